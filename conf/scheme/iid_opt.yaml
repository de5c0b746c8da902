# The optimum that takes correlated arrivals to be independent
_target_: harvestlab.schemes.optimal.IidOpt
label: IID-OPT
