# What does not explain RCA-RL-CLK's published row
common:
  - protocol=episodes
  - protocol.episodes=10
  - seeds=5
  - arrival=bernoulli,exponential,uniform
  - nmcr=0.1,0.5,0.9
  - nsnr_db=0,5,10,15,20,25,30
  - scheme=rca_rl_clk
blocks:
  - [protocol.train_steps=100000, "scheme.alpha=0.1,0.99"]
  - [protocol.train_steps=20000]
