# A fixed suite on five real series of sunlight (needs the solar extra)
open: true
common:
  - arrival=solar
  - arrival.site=greensboro,sand_point,miami,system_50,system_15
  - protocol=continual
  - battery=2h,6h,24h
  - seeds=3
blocks:
  - - scheme=dp_learn_daily,dp_learn_light,wcma_mpc,ewma_mpc,dp_learn_m,water_level,lq_tracker,q_learning,rca_rl,rca_rl_m,rca_ola_a,greedy
  # Each baseline again, with the settings that suited other sunlight best
  - [scheme=wcma_mpc, "scheme.label='WCMA-MPC refitted'", scheme.persistence=0, scheme.days=10]
  - [scheme=ewma_mpc, "scheme.label='EWMA-MPC refitted'", scheme.weight=0.2]
  - [scheme=water_level, "scheme.label='Water level guarded'", scheme.guard=true]
  - [scheme=q_learning, "scheme.label='Q-learning guarded'", scheme.guard=true]
  - [scheme=lq_tracker, "scheme.label='LQ tracker refitted'", scheme.guard=true, scheme.target=0.3, scheme.beta=0.5, scheme.mu=0]
