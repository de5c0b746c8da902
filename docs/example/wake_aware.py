"""RCA-RL that sleeps through a slot when waking does not pay."""

import math

import harvestlab as hl


class WakeAware(hl.RcaRl):
    margin: float = 0.0  # the least that waking must gain, in nats

    @staticmethod
    def policy(s, obs):
        level = obs.battery - s.wake_cost  # what is left once it is awake
        if level <= 0:
            return 0.0
        sent = hl.rca(level, obs.gain, s.p, s.q, s.gamma_hat)
        worth_kept = hl.relative_value(obs.battery, s.q, s.gamma_hat)
        worth_left = hl.relative_value(level - sent, s.q, s.gamma_hat)
        profit = math.log1p(obs.gain * sent) - (1 - s.p) * (worth_kept - worth_left)
        return sent + s.wake_cost if profit > s.margin else 0.0
