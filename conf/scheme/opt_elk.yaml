# The optimum with energy lookahead
_target_: harvestlab.schemes.optimal.OptElk
label: OPT-ELK
