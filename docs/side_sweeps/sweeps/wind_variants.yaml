# RCA-RL-M and -MP on wind, with q held near its start, or with 1/t counting all slots
common: [seeds=100, arrival=wind, "scheme=rca_rl_m,rca_rl_mp"]
blocks:
  - [scheme.eta3=1e-4]
  - [scheme.rate_per_bin=false]
