# RCA-RL that sees the energy about to arrive
defaults: [rca_rl, _self_]
_target_: harvestlab.schemes.rca_rl.RcaRlElk
label: RCA-RL-ELK
