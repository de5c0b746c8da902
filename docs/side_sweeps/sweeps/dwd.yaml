# The best solar schemes on a ten-minute file of the Deutscher Wetterdienst (needs arrival.path)
common: [arrival=trace, arrival.column=GS_10, protocol=continual, "battery=2h,6h,24h", seeds=5]
blocks:
  - ["scheme=dp_learn_daily,dp_learn_light,wcma_mpc"]
  - [scheme=wcma_mpc, "scheme.label='WCMA-MPC refitted'", scheme.persistence=0, scheme.days=10]
