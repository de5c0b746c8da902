# RCA-RL-ELK as its energy forecast gets noisier
common:
  - protocol=episodes
blocks:
  - - scheme=rca_rl_elk,opt_elk
    - env.lookahead_noise=0,0.05,0.1,0.15,0.2,0.25,0.3
  - - scheme=opt
