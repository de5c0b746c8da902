# Baseline: a constant water level, at which spending equals the mean harvest
_target_: harvestlab.WaterLevel
label: Water level
eta: 1.0e-3  # floor of the mean's learning rate max(1/t, eta)
scale: 1.0  # the budget over the mean harvest
guard: false  # true spends at least what another arrival like the last would spill
search:
  eta: {low: 1.0e-5, high: 0.3, log: true}
  scale: {low: 0.5, high: 2.0, log: true}
