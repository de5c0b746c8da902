# An indoor Bluetooth beacon on a supercapacitor, after the Pible node
defaults: [lora_supercap, _self_]
storage: 1.5F  # these five are from Pible's simulator
full: 5.5V
empty: 3.0V
sleep: 3.2uA
panel: 46.5uW@200lux
leakage: 8d  # in proportion to the 25 F part in shepherd's fixtures, which leaks 55 uA at 3 V
wake: 20uJ  # the processor and a temperature sensor; an example
reading: 28.7uJ  # an advertisement of an nRF52832 at 0 dBm, by the BlueJoule benchmark
spreading_factor: null  # no LoRa, and so no duty cycle
interval: 1min
