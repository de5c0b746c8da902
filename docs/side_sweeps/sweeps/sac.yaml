# SAC at its chosen rate, beside RCA-RL and the paper's generic schemes on the same seeds
common:
  - seeds=100
  - nmcr=0.5,0.1
blocks:
  - - scheme=rca_rl,sac,ppo,td3,dqn
