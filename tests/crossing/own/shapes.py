"""Rewards of every shape that a user might bring."""

import numpy as np

SHAPES = {
    "linear": lambda g, e: g * e,
    "piecewise_linear": lambda g, e: np.interp(g * e, [0, 3, 10, 30], [0, 1, 2, 3]),
    "convex": lambda g, e: np.minimum(g * e, 6) ** 2,
    "stepped": lambda g, e: np.floor(np.log2(1 + g * e)),
    "whole_energy": lambda g, e: (e >= 1) * np.minimum(g, 2),
    "falling": lambda g, e: np.where(g * e <= 2, np.log1p(g * e), 0) - 0.01 * e,
    "window": lambda g, e: 1.0 * ((g * e >= 1) & (g * e <= 1.02)),
    "moving_threshold": lambda g, e: 1.0 * (g * e**2 >= 2),
    "priced": lambda g, e: np.log1p(g * e) - 0.3 * e,
    "negative": lambda g, e: np.log1p(g * e) - 1.5,
}


def reward(gain, energy, shape):
    return SHAPES[shape](gain, energy)
