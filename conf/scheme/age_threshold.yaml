# With traffic: waits for an age, then sends as soon as it can
_target_: harvestlab.AgeThreshold
label: Age threshold
age: null  # null is the best for the distributions of the harvest and the gain
search:
  age: {low: 1, high: 100, log: true}
