# Optimal for Bernoulli arrivals on a static channel
_target_: harvestlab.schemes.classical.Maximin
label: Maximin
p: null  # null is the mean-to-capacity ratio
