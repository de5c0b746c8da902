# log(1 + gain x energy), in nats/s/Hz
_target_: harvestlab.Shannon
