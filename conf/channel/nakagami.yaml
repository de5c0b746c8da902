# Nakagami-m fading
_target_: harvestlab.model.channels.Nakagami
m: 2.0
