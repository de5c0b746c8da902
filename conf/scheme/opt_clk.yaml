# The optimum with channel lookahead
_target_: harvestlab.schemes.optimal.OptClk
label: OPT-CLK
