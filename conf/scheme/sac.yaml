# Soft actor-critic
_target_: harvestlab.Sac
label: SAC
hidden: 18  # units in each of two layers; this and the others are TD3's
lr: null  # null is 0.003, the best of five in docs/results.md
discount: 0.99
last_arrival: null  # null observes it on correlated arrivals
clock: false  # true observes the time of day
backend: native  # or sb3
device: cpu
buffer_size: 10000
batch_size: 128
warmup: 500
tau: 0.005
target_entropy: -1.0  # the temperature is steered towards it
search:
  lr: {low: 1.0e-4, high: 3.0e-2, log: true}
