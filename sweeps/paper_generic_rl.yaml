# The paper's table of RCA-RL against DQN, PPO and TD3, in both sizes
common:
  - seeds=100
  - nmcr=0.5,0.1
blocks:
  - - scheme=rca_rl,opt
  - - scheme=dqn,ppo
    - scheme.hidden=6,24
  - - scheme=td3
    - scheme.hidden=18,72
