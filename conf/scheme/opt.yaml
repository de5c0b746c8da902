# The optimal online policy
_target_: harvestlab.schemes.optimal.Opt
label: OPT
