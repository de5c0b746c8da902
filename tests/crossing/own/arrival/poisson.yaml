# Whole quanta
_target_: scipy.stats.poisson
mu: 1
