defaults: [rca_rl, _self_]
_target_: variant.Variant
label: Variant
