# The paper's main loss table: 63 scenarios, 1,000 episodes each
common:
  - protocol=episodes  # ten seeds of 100 episodes
  - arrival=bernoulli,exponential,uniform
  - nmcr=0.1,0.5,0.9
  - nsnr_db=0,5,10,15,20,25,30
blocks:
  - - scheme=oca_ol,rca_ol,oca_ol_sa,rca_ol_sa,rca_ola_a,rca_rl,dp_learn
  - - scheme=lyapunov
    - scheme.max_charge=0.2
    - scheme.max_discharge=0.2
    - arrival=uniform
    - nmcr=0.1
