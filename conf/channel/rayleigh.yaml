# Rayleigh fading
_target_: harvestlab.model.channels.Rayleigh
