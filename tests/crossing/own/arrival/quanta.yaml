# One quantum or nothing
_target_: scipy.stats.bernoulli
p: 0.1
