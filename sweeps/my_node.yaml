# Which panel, storage and firmware to buy, and whether your node survives your log (needs arrival.path)
open: true
size_parts: true
common:
  - node=lora_supercap
  - arrival=trace
  - seeds=1  # on a log they hardly differ; on synthetic light the best scheme gets more
blocks:
  - - scheme=fixed_interval,thresholds,reserve,dp_learn_light,dp_learn_daily,wcma_mpc,rca_rl
