# DP-Learn-Daily against the exact optimum of a synthetic year
common: [arrival=sunlight, protocol=continual, "battery=2h,6h,24h", seeds=3, scheme=dp_learn_daily]
