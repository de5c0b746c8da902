# Rician fading
_target_: harvestlab.Rician
k_factor: 3.0  # direct over scattered power, linear
correlation: 0.0  # of the complex amplitude from one slot to the next, up to 0.999
