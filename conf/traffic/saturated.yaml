# There is always data, and throughput counts
_target_: harvestlab.Saturated
