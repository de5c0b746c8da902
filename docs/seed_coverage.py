"""How often intervals hold the truth: on real seeds, and where they stop on their width."""

from typing import NamedTuple

import numpy as np
from scipy import stats

from harvestlab.simulation.comparison import paired_losses
from harvestlab.simulation.statistics import across_seeds, median_of, seeds_wanted

FIRST, MOST = 10, 200  # the defaults of seeds and max_seeds
# Losses in percent, as mixtures of normal distributions: (share, mean, deviation). The second
# follows TD3 at NMCR 0.1, where a quarter of the seeds are poor and one in a hundred is trapped.
LAWS = {
    "Normal": [(1.0, 0.5, 0.1)],
    "Like TD3": [(0.72, 4.2, 1.3), (0.27, 9.5, 1.5), (0.01, 70.0, 5.0)],
}


class Coverage(NamedTuple):
    precision: float
    seeds: float  # the median at the stop
    stopped: float  # the share of intervals that hold the mean
    fixed: float  # the same, for that many seeds fixed beforehand


def coverage(distribution, ratio, runs=10_000):
    """`ratio` is the precision over the deviation of one seed's loss."""
    shares, means, deviations = np.array(LAWS[distribution]).T
    mean = shares @ means
    precision = ratio * np.sqrt(shares @ (deviations**2 + means**2) - mean**2)
    rng = np.random.default_rng(0)
    kinds = rng.choice(len(shares), (runs, MOST), p=shares)
    losses = rng.normal(means[kinds], deviations[kinds])

    def stop(row):
        seeds = FIRST
        while (wanted := seeds_wanted(row[:seeds], precision, MOST)) > seeds:
            seeds = wanted
        return seeds

    def covered(counts):
        found = [across_seeds(row[:seeds]) for row, seeds in zip(losses, counts, strict=True)]
        return np.mean([estimate.low <= mean <= estimate.high for estimate in found])

    stops = list(map(stop, losses))
    usual = int(np.median(stops))
    return Coverage(precision, usual, covered(stops), covered([usual] * runs))


def rows():
    for distribution, ratios in {
        "Normal": (1, 0.6, 0.4, 0.2),
        "Like TD3": (0.3, 0.15, 0.07, 0.015),
    }.items():
        for precision, seeds, stopped, fixed in (coverage(distribution, ratio) for ratio in ratios):
            yield [distribution, f"{precision:.2g}", seeds, f"{stopped:.1%}", f"{fixed:.1%}"]


def real_rows(seeds, samples=10_000):
    """The truth is the loss over all of a job's seeds, from which each sample is drawn."""
    for (scheme, nmcr), job in seeds.groupby(["scheme", "nmcr"], sort=False):
        own, best = job["throughput"].to_numpy(), job["reference_throughput"].to_numpy()
        each = 100 * (1 - own / best)
        mean, median = 100 * (1 - own.mean() / best.mean()), np.median(each)
        drawn = np.random.default_rng(0).integers(len(job), size=(samples, 30))
        ten, thirty = (
            np.array([paired_losses(own[row], best[row], 1) for row in rows])
            for rows in (drawn[:, :10], drawn)
        )
        students = np.transpose(stats.ttest_1samp(ten, 0, axis=1).confidence_interval())
        of_mean = [[across_seeds(row)[1:3] for row in losses] for losses in (ten, thirty)]
        of_median = [[median_of(row)[1:3] for row in each[drawn[:, :n]]] for n in (6, 10, 30)]
        shares = [_held(mean, ends) for ends in (students, *of_mean)]
        shares += [_held(median, ends) for ends in of_median]
        yield [f"`{scheme}`", nmcr, *(f"{share:.1%}" for share in shares)]


def _held(truth, intervals):
    return np.mean([low <= truth <= high for low, high in intervals])
