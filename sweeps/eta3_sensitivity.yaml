# RCA-RL's learning rate: the paper's three values within a finer grid
common:
  - seeds=100
  - nmcr=0.1
  - nsnr_db=5
blocks:
  - - scheme=rca_rl
    - scheme.eta3=1e-5,3e-5,1e-4,3e-4,1e-3,3e-3,1e-2,3e-2,1e-1
