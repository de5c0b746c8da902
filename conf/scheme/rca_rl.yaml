# RCA with q and gamma-hat learnt by temporal differences
_target_: harvestlab.RcaRl
label: RCA-RL
eta1: 1.0e-4  # floor of p's learning rate max(1/t, eta1)
eta2: 1.0e-4  # the same for the throughput estimate
eta3: 1.0e-3  # learning rate of q and gamma-hat
replay_size: 16
batch_size: 1
epsilon: 0.0  # chance of a uniform random action
warmup: null  # slots; null is the paper's 100, or at least a day under a daily cycle
target_interval: 500
optimizer: adam  # or sgd
adapt: false  # true keeps p adapting on the scored slots; q and gamma-hat stay frozen
search:
  eta3: {low: 1.0e-5, high: 1.0e-1, log: true}
