# The optimum with energy and channel lookahead
_target_: harvestlab.schemes.optimal.OptEclk
label: OPT-ECLK
