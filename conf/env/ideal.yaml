# No per-slot limits and no losses
_target_: harvestlab.Env
max_charge: null  # limits and noise are fractions of the capacity
max_discharge: null
charge_efficiency: 1.0
discharge_efficiency: 1.0
lookahead_noise: 0.0  # standard deviation of the energy forecast's error
leakage: 0.0  # the share of the kept energy that is lost in a slot
base_load: 0.0  # drawn in every slot, as a share of the mean arrival
wake_cost: 0.0  # the part of any spending that earns nothing, as a share of the mean arrival
restart: 0.1  # the share of the capacity at which a node that went down is up again
gain_known: true  # false shows schemes a gain of 1
gain_error_db: 0.0  # standard deviation of the error in the gain that a scheme sees
battery_error: 0.0  # and of that in the level, as a share of the capacity
