"""Algorithm 3 in plain Python, with the paper's settings: the peer of the compiled loop."""

import math


def rca_rl_rates(arrivals, gains, level, capacity, rng):
    """The rate of each slot, learning throughout."""
    p = g = 0.0
    theta = [0.0, math.log(math.e - 1)]
    first, second = [0.0, 0.0], [0.0, 0.0]
    q, gamma, target_q, target_gamma = 0.5, 1.0, 1.0, 1.0
    memory, rates = [None] * 16, []

    def target(b):
        return math.log1p(target_gamma * target_q * b) / target_q

    for t, (arrival, gain) in enumerate(zip(arrivals, gains, strict=True), 1):
        spent = min(max((q * level - (1 - p) / gain + 1 / gamma) / (1 - p + q), 0), level)
        rate, after = math.log1p(gain * spent), min(level - spent + arrival, capacity)
        rates.append(rate)
        memory[(t - 1) % 16] = (level, rate, after)
        eta, room = max(1 / t, 1e-4), capacity - (level - spent)
        if room > 0:
            p += eta * ((after - level + spent) / room - p)
        g += eta * (rate - g + target(after) - target(level))
        if t == 100:
            q = p
            theta[0] = math.log(p / (1 - p))
        elif t > 100:
            b, r, b_next = memory[int(rng.random() * 16)]
            value = math.log1p(gamma * q * b) / q
            by_value = 2 * (value - (r - g + target(b_next))) / g**2
            share = b / (1 + gamma * q * b)
            gradient = (
                by_value * (gamma * share - value) * (1 - q),
                by_value * share / (1 + math.exp(-theta[1])),
            )
            for i in range(2):
                first[i] = 0.9 * first[i] + 0.1 * gradient[i]
                second[i] = 0.999 * second[i] + 0.001 * gradient[i] ** 2
                spread = math.sqrt(second[i] / (1 - 0.999 ** (t - 100))) + 1e-8
                theta[i] -= 1e-3 * first[i] / (1 - 0.9 ** (t - 100)) / spread
            q, gamma = 1 / (1 + math.exp(-theta[0])), math.log1p(math.exp(theta[1]))
            if (t - 100) % 500 == 0:
                target_q, target_gamma = q, gamma
        level = after
    return rates
