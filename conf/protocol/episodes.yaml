# Learn, freeze, then score fresh episodes
_target_: harvestlab.Episodes
train_steps: null  # null is 20000
episodes: null  # for each seed; null is 100, or fewer longer ones
episode_steps: null  # null is 10000, or more if the starting charge would matter
