# The paper's loss table under charge and discharge limits: 21 scenarios
common:
  - protocol=episodes
  - env=limited
  - env.max_charge=0.04,0.05,0.06
  - nmcr=0.1
  - nsnr_db=0,5,10,15,20,25,30
blocks:
  - - scheme=rca_ola_a,rca_rl,lyapunov
