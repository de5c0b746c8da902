# The cost is the age of the last update that was delivered
_target_: harvestlab.Age
cap: null  # slots at which the age stops rising; null counts the true age
erasure: 0.0  # the probability that a carried update is lost
size: 1.0  # of an update, in the reward's unit
