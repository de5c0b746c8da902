"""The distribution of a hidden gain, from the range of gains that each slot's reward allows.

A packet that arrives says only that the gain was above some threshold, and one that is lost says
that it was below. So the counts n_r are of ranges r, and the probabilities p of the gains maximise

    sum_r n_r log(sum of p over r)  -  smoothing x |third differences of log p|^2 / 2.

Without the second term this is Turnbull's estimate, which says nothing between two thresholds that
were tried, and is noisy at those that were tried seldom. The term is zero for a lognormal gain. The
smoothing is eased only as far as the counts plainly demand.
"""

import numpy as np
import scipy

from harvestlab.model.distributions import DiscreteDistribution, merged
from harvestlab.model.settings import Floats

SMOOTHINGS = (3000.0, 10.0, 0.01)
PLAINLY_BETTER = 30  # in the log-likelihood; fitting noise gains a half for each gain that is tried
PULL = 1e-4  # towards a broad distribution about 1, which stays where the rewards say nothing
TURNBULL_STEPS = 300
NEGLIGIBLE = 1e-7  # a probability


class _Likelihood:
    """The likelihood of log p, given the ranges in which the gain lay, up to a constant.

    The total of p enters as one more range, counted negatively.
    """

    def __init__(self, ranges: Floats) -> None:
        (lowest, highest) = np.nonzero(ranges)
        cells = np.arange(len(ranges))
        is_inside = (lowest[:, None] <= cells) & (cells <= highest[:, None])
        self._masks = np.vstack([np.where(is_inside, 0.0, -np.inf), np.zeros(len(cells))])
        self._counts = np.append(ranges[lowest, highest], -ranges.sum())

    def logarithm(self, logs: Floats) -> float:
        return float(self._counts @ np.logaddexp.reduce(logs + self._masks, axis=1))

    def highest(self, logs: Floats) -> float:
        """Nearly the most that it can be, by Turnbull's iteration from that start."""
        is_inside = np.exp(self._masks[:-1])
        counts = self._counts[:-1]
        weights = np.exp(logs)
        for _ in range(TURNBULL_STEPS):
            weights = weights * ((counts / (is_inside @ weights)) @ is_inside)
        return float(counts @ np.log(is_inside @ weights / weights.sum()))

    def gradient(self, logs: Floats) -> Floats:
        gradient: Floats = self._counts @ scipy.special.softmax(logs + self._masks, axis=1)
        return gradient

    def hessian(self, logs: Floats) -> Floats:
        shares = scipy.special.softmax(logs + self._masks, axis=1)
        hessian: Floats = np.diag(self._counts @ shares) - (self._counts * shares.T) @ shares
        return hessian


def _fitted(likelihood: _Likelihood, smoothing: float, guess: Floats, start: Floats) -> Floats:
    """The log p that maximises the penalised likelihood."""
    differences = np.diff(np.eye(len(guess)), 3, axis=0)
    penalty = smoothing * differences.T @ differences + PULL * np.eye(len(guess))
    found = scipy.optimize.minimize(
        lambda logs: (logs - guess) @ penalty @ (logs - guess) / 2 - likelihood.logarithm(logs),
        start,
        jac=lambda logs: penalty @ (logs - guess) - likelihood.gradient(logs),
        hess=lambda logs: penalty - likelihood.hessian(logs),
        method="trust-exact",
        options={"gtol": 1e-2, "maxiter": 60, "initial_trust_radius": 10},
    )
    return np.asarray(found.x, dtype=float)


def hidden_distribution(gains: Floats, ranges: Floats) -> DiscreteDistribution:
    """Estimate a hidden gain's distribution on `gains`, which are evenly spaced in the logarithm.

    `ranges` counts the slots by the [lowest gain, highest] that they allow.
    """
    likelihood = _Likelihood(ranges)
    guess = -(np.log(gains) ** 2) / 4
    best = _fitted(likelihood, SMOOTHINGS[0], guess, guess)
    highest = likelihood.highest(guess)
    for smoothing in SMOOTHINGS[1:]:
        if likelihood.logarithm(best) >= highest - PLAINLY_BETTER:
            break
        best = _fitted(likelihood, smoothing, guess, best)
    weights = scipy.special.softmax(best)
    return merged(gains, np.where(weights > NEGLIGIBLE, weights, 0.0))
