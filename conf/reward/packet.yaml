# One packet if gain x energy reaches a threshold
_target_: harvestlab.Packet
snr_db: 5.0
