# At most 5% of the capacity in or out in a slot
defaults: [ideal, _self_]
max_charge: 0.05
max_discharge: 0.05
