# Lognormal shadowing
_target_: harvestlab.Lognormal
sigma_db: 4.0
correlation: 0.0  # of the gain in dB from one slot to the next, up to 0.999
