# Baseline: an adaptive controller that steers the battery to a set level
_target_: harvestlab.LqTracker
label: LQ tracker
target: 0.5  # of the capacity
mu: 0.01  # step of the fit
alpha: 0.041666666666666664  # step of the mean duty cycle, 1/24
beta: 0.25  # weight of the newest duty cycle beside that mean
peak: 2.0  # the budget at a duty cycle of 1, over the mean harvest
guard: false  # true spends at least what another arrival like the last would spill
search:
  target: {low: 0.1, high: 0.9}
  mu: {low: 1.0e-5, high: 0.1, log: true}
  beta: {low: 0.0, high: 1.0}
  peak: {low: 1.0, high: 8.0, log: true}
