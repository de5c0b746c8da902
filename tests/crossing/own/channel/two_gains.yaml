# A good gain or a bad one
_target_: scipy.stats.bernoulli
p: 0.4
loc: 0.5
