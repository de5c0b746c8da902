# With traffic: waits for an age, then sends as soon as it can
_target_: harvestlab.AgeThreshold
label: Age threshold
age: null  # null is the age at which the mean harvest has paid for an update
search:
  age: {low: 1, high: 100, log: true}
