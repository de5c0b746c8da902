# No fading
_target_: harvestlab.model.channels.Static
