# For a node: a reading at a fixed interval, as most firmware sends them
_target_: harvestlab.FixedInterval
label: Fixed interval
every: null  # such as 5min; null takes the best for this node and log
