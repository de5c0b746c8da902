# With traffic: spends the least energy that carries all that it can
_target_: harvestlab.BestEffort
label: Best effort
