# Spends all that it may
_target_: harvestlab.schemes.classical.Greedy
label: Greedy
