# Whether your node survives your log, and the smallest parts that would (needs arrival.path)
open: true
size_parts: true
common:
  - node=lora_supercap
  - arrival=trace
  - seeds=2  # a node's link does not fade, so on a log they differ little
blocks:
  - - scheme=fixed_interval,thresholds,dp_learn_light,dp_learn_daily,wcma_mpc,rca_rl
