"""RCA-RL and its variants. Start with `algorithm`, which follows the paper's Algorithm 3.

The action is the RCA formula in p, q and gamma-hat. p is a running mean of the share of the free
room that arrivals fill. q and gamma-hat are fitted to the relative value function h by
average-reward TD learning. `variants` has what lookahead and a Markov context change, `schemes` the
settings and the initial `state`, and `own_formulas` what a user's subclass needs.
"""
