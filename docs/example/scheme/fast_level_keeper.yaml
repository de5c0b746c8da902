# The level keeper, compiled
_target_: fast_level_keeper.FastLevelKeeper
pull: 0.3
