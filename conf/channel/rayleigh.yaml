# Rayleigh fading
_target_: harvestlab.Rayleigh
correlation: 0.0  # of the complex amplitude from one slot to the next, up to 0.999
