# The solar benchmark for two more baselines with refitted constants
common:
  - arrival=solar
  - arrival.site=greensboro,sand_point,miami,system_50,system_15
  - protocol=continual
  - battery=2h,6h,24h
  - seeds=3
blocks:
  - [scheme=ewma_mpc, "scheme.label='EWMA-MPC refitted'", scheme.weight=0.2]
  - [scheme=lq_tracker, "scheme.label='LQ tracker refitted'", scheme.target=0.3, scheme.beta=0.5, scheme.mu=0]
