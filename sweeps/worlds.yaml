# Where do the paper's schemes hold? Five schemes in eight worlds, each against its exact optimum
common:
  - scheme=rca_rl,rca_ola_a,dp_learn,ppo,greedy
  - nmcr=0.1
  - nsnr_db=0
blocks:
  - [reward=shannon]
  - [env.leakage=0.02]
  - [env.gain_known=false]
  - [env.base_load=0.5]
  - [channel.correlation=0.95]
  - [env.wake_cost=1]
  - [reward=packet]
  - [env.leakage=0.005, env.base_load=0.5, env.wake_cost=1, channel.correlation=0.95]
