# For a node: the readings that are owed first, and extras only from the charge above a reserve
_target_: harvestlab.Reserve
label: Reserve
every: null  # the wait between the readings that are owed; null is node.interval
reserve: null  # a share of the storage; for this and the next two, null takes the best
when_full: null  # the wait between readings when the storage is full
low: null  # the share of the storage below which it slows down; 0 never does
slowest: null  # its longest wait then; null is eight times every, within half of node.silence
