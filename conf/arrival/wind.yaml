# @package _global_
# The paper's wind series, from the file that you download (arrival.path)
defaults:
  - trace@arrival
  - _self_
nmcr: 0.2
arrival:
  _target_: harvestlab.Wind
  column: Power
  max_gap: 30min
  min_episode: 100
  max_loss: 1.0  # the paper drops its short episodes
  train_fraction: null  # the paper fixes the split
