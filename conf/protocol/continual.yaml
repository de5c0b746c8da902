# One run that never stops learning; all slots after the warm-up are scored
_target_: harvestlab.Continual
warmup: null  # slots, or a duration such as 7d; null is 28 days, or a fifth of the slots if less
steps: null  # in all; null is a whole trace, a year of sunlight, or 30000
keep_charge: true  # false empties the battery at each gap of a trace
