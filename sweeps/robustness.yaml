# Does one setting serve everywhere? RCA-RL against DQN, PPO and TD3, in eight scenarios
common:
  - seeds=16  # half choose a setting, and half score it
  - arrival=uniform,bernoulli
  - nmcr=0.1,0.5
  - nsnr_db=0,20
blocks:  # the defaults, then five learning rates each
  - - scheme=rca_rl,dqn,ppo,td3
  - - scheme=rca_rl
    - scheme.eta3=3e-4,1e-3,3e-3,1e-2,3e-2
  - - scheme=dqn,ppo,td3
    - scheme.lr=3e-4,1e-3,3e-3,1e-2,3e-2
