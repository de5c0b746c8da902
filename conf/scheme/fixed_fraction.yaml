# Spends the fraction p of the battery
_target_: harvestlab.schemes.classical.FixedFraction
label: Fixed fraction
p: null  # null is the mean-to-capacity ratio
