# The paper's main loss table: 63 scenarios, 1,000 episodes or more each
common:
  - protocol=episodes
  - arrival=bernoulli,exponential,uniform
  - nmcr=0.1,0.5,0.9
  - nsnr_db=0,5,10,15,20,25,30
blocks:
  # Ten seeds of 100 episodes
  - - scheme=oca_ol,rca_ol,oca_ol_sa,rca_ol_sa,rca_ola_a,dp_learn
  # Ten trained policies, each scored on 1,000 episodes
  - - scheme=rca_rl
    - protocol.episodes=1000
  - - scheme=lyapunov
    - scheme.max_charge=0.2
    - scheme.max_discharge=0.2
    - arrival=uniform
    - nmcr=0.1
