# For a node: readings that slow down in steps as the charge falls
_target_: harvestlab.Thresholds
label: Thresholds
every: null  # above the highest level; null takes the best for this node and log
levels: null  # shares of the storage, such as [0.75, 0.5, 0.25]; null takes the best
slowest: null  # below the lowest level; null is node.interval
