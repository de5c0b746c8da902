# One run: learn, then score the slots that follow
_target_: harvestlab.Online
train_steps: null  # null is 20000, or a trace's training part
score_steps: null  # null is 9520 from the next multiple of 2048, or the rest of a trace
keep_charge: null  # across a trace's gaps; null keeps it, but for arrival=wind, as in the paper
