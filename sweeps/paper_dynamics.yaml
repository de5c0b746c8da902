# How p settles under fixed q and gamma-hat, and RCA-RL under the three laws
common:
  - seeds=100
  - nsnr_db=5
blocks:
  - - scheme=rca_rl
    - arrival=bernoulli,exponential,uniform
  - - scheme=rca_ol_sa
    - arrival=uniform
    - scheme.q=0.3,0.7
    - scheme.gamma_hat=0.5,1.5
