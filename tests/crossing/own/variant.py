"""RCA-RL with both of its formulas replaced."""

import math

import harvestlab as hl


class Variant(hl.RcaRl):
    least_gain: float = 0.1

    @staticmethod
    def policy(s, obs):
        return hl.RcaRl.policy(s, obs) if obs.gain > s.least_gain else 0.0

    @staticmethod
    def value(s, level, q, gamma_hat):
        return 2 * (math.sqrt(1 + gamma_hat * q * level) - 1) / q
