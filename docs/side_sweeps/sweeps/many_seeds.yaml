# Real seeds, from which seed_coverage.py draws samples
common: [seeds=300]
blocks:
  - ["scheme=rca_rl,dqn,ppo,td3", "nmcr=0.1,0.5"]
