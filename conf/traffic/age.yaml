# The cost is the age of the last update that was delivered
_target_: harvestlab.Age
cap: 100  # slots; the age rises no further
erasure: 0.0  # the probability that a carried update is lost
size: 1.0  # of an update, in the reward's unit
