# The best of a radio's modes that the energy pays for and the gain carries
_target_: harvestlab.Modes
table:  # an example; at nsnr_db=0 a slot's mean arrival is about 1
  - {energy: 1.0, gain: 1.0, value: 1.0}
  - {energy: 4.0, gain: 0.25, value: 1.0}
  - {energy: 4.0, gain: 1.0, value: 2.0}
  - {energy: 16.0, gain: 0.25, value: 2.0}
  - {energy: 16.0, gain: 1.0, value: 4.0}
