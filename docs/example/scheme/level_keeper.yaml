# Keeps the battery near half full
_target_: level_keeper.LevelKeeper
label: Level keeper
pull: 0.3
search:
  pull: {low: 0.01, high: 1.0}
