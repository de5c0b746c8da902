# RCA-RL-M for strongly persistent arrivals
defaults: [rca_rl_m, _self_]
_target_: harvestlab.schemes.rca_rl.RcaRlMp
label: RCA-RL-MP
