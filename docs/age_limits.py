"""The least mean age in continuous time, when quanta of energy arrive at the Poisson rate 1.

The best policy sends once the age has reached a threshold that falls as the battery fills
(Bacinoglu, Sun, Uysal-Biyikoglu and Mutlu, arXiv 1802.04724). This finds the best thresholds, and
prints the figures that src/harvestlab/report/published.yaml holds.
"""

import numpy as np
from scipy import integrate, optimize, stats


def mean_age(thresholds):
    """thresholds[k] is for a battery with k + 1 quanta. They must not rise."""
    capacity = len(thresholds)
    left = np.arange(capacity)  # the quanta that an update may leave
    edges = [np.inf, *thresholds]

    # Until the next update, the battery has too few quanta for the present age.
    waits = np.full(capacity, edges[-1])
    areas = np.full(capacity, edges[-1] ** 2 / 2)
    for needed in range(1, capacity + 1):

        def still_waiting(age, needed=needed):
            return np.outer([1, age], stats.poisson.cdf(needed - 1 - left, age))

        more = integrate.quad_vec(still_waiting, edges[needed], edges[needed - 1])[0]
        waits, areas = waits + more[0], areas + more[1]

    # An update leaves at least k if the battery had k + 1 before the threshold for k.
    at_least = [stats.poisson.sf(k - left, edges[k]) for k in range(1, capacity)]
    moves = -np.diff([np.ones(capacity), *at_least, np.zeros(capacity)], axis=0)  # [to, from]
    shares = np.linalg.matrix_power(moves, 1024)[:, 0]
    return shares @ areas / (shares @ waits)


def least_age(capacity):
    def age_at(steps):
        return mean_age(np.cumsum(steps)[::-1])

    return optimize.minimize(age_at, np.full(capacity, 0.5), bounds=[(0.01, 3)] * capacity).fun


if __name__ == "__main__":
    print({capacity: round(float(least_age(capacity)), 4) for capacity in range(1, 6)})
