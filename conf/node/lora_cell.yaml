# That LoRa node on a small lithium titanate cell
defaults: [lora_supercap, _self_]
storage: 40mAh  # an example
full: null
empty: null
voltage: 2.4V  # as in Permamote
leakage: 4300d  # 0.7% a month, by shepherd's and Permamote's figures
panel: 10mW  # an example
