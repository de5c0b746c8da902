# RCA-RL that sleeps through a slot when waking does not pay
defaults: [rca_rl, _self_]
_target_: wake_aware.WakeAware
label: Wake-aware
margin: 0.0
search:
  margin: {low: 0.0, high: 0.5}
