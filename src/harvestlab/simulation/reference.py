"""Checks a reference as it is used: an optimal policy must earn what its solver promised.

Let g be the promised throughput and h the relative values. Over one episode, the policy's total
reward is g x slots, plus h at its start, less h at its end, plus a sum of uncorrelated surprises.
With R the solution's `swing`, which bounds both a change of h and one surprise, the mean over N
slots in E episodes may differ from g by

    the solver's error  +  R E / N  +  t s  +  R ln(1 / FALSE_ALARM) / N.

The second term is the starting charge. The third is the noise: s is a standard error from batches
of slots, and t is Student's quantile. The last allows for events too rare to show in s, as in
Bernstein's inequality.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from harvestlab.model.objective import Objective
from harvestlab.model.scenario import Scenario
from harvestlab.model.settings import Floats
from harvestlab.optimum.bellman import Solution, is_closed
from harvestlab.schemes.optimal import MarkovOpt, Opt, OptEclk, OptElk, Optimum
from harvestlab.simulation.statistics import Estimate

BATCHES = 20  # of each seed's scored slots
FALSE_ALARM = 1e-6  # the chance of one, in a job
LARGEST_ERROR = 0.02  # of the optimum; against a rougher one, a loss would mean little


class Promise(NamedTuple):
    """A `Solution` without its policy. Formats 1 to 3 did not keep the swing, which is then NaN."""

    throughput: float
    bracket: tuple[float, float]
    grid_error: float
    swing: float

    @classmethod
    def of(cls, solution: Solution) -> "Promise":
        return cls(solution.throughput, solution.bracket, solution.grid_error, solution.swing)

    def as_judged(self, objective: Objective) -> Estimate:
        """The optimum's throughput or cost, between the limits of the solver's error."""
        low, high = sorted(objective.sign * end for end in self.bracket)
        mean = objective.sign * self.throughput + 0.0  # never minus zero
        return Estimate(mean, low - self.grid_error, high + self.grid_error)


class Replay(NamedTuple):
    """What an optimal policy earned on one seed's scored slots."""

    throughput: float
    variance: float  # of that mean, as its batches tell it
    batches: int
    episodes: int
    slots: int


def allowance(promise: Promise, replays: Sequence[Replay]) -> float:
    """How far the mean of a sound reference's replays may lie from the promise."""
    throughputs, variances, batches, episodes, slots = np.array(replays).T
    between_seeds = np.var(throughputs, ddof=1) if len(replays) > 1 else 0.0
    error = math.sqrt(max(variances.mean(), between_seeds) / len(replays))
    quantile = special.stdtrit(max(batches.sum() - 1, 1), 1 - FALSE_ALARM / 2)
    swings = episodes.sum() - math.log(FALSE_ALARM)
    return float(promise.grid_error + quantile * error + promise.swing * swings / slots.sum())


def reference_fault(
    promise: Promise, replays: Sequence[Replay], objective: Objective
) -> str | None:
    """Why no loss can be measured against an optimum, if that is so. There may be no replays."""
    promised = objective.sign * promise.throughput
    if not is_closed(*promise.bracket, 1e-5):
        low, high = sorted(objective.sign * end for end in promise.bracket)
        return (
            f"the solver can only place the optimum between {low:.4g} and {high:.4g}. A node that "
            f"can hardly restart, for one, has no single long-run {objective.score}"
        )
    if math.isnan(promise.swing):  # stored before references were checked, and shown as it was
        return None
    if 0 < promised < promise.grid_error / LARGEST_ERROR:
        share = promise.grid_error / promised
        return f"the optimum and its policy are accurate only to {share:.1%}"
    if not replays:
        return None
    earned = float(np.mean([replay.throughput for replay in replays]))
    if abs(earned - promise.throughput) <= (allowed := allowance(promise, replays)):
        return None
    return (
        f"its policy has a {objective.score} of {objective.sign * earned:.5g} where the solver "
        f"promised {promised:.5g}, and noise and the starting charge explain at most "
        f"{allowed:.2g} of that"
    )


def at_fault(label: str, fault: str) -> str:
    return f"the reference, {label}, is at fault: {fault}"


def certain_lead(losses: Floats, error: float) -> float | None:
    """The percent by which a scheme beats its bound, if noise and `error` cannot explain that."""
    lead = -float(losses.mean())
    seeds = len(losses)
    if seeds < 2:
        return None
    noise = float(np.std(losses, ddof=1)) / math.sqrt(seeds)
    return lead if lead - special.stdtrit(seeds - 1, 1 - FALSE_ALARM) * noise > error else None


def optima_for(reference: Optimum, scenario: Scenario) -> dict[str, Optimum]:
    """Every optimum that is reported beside this reference, by role."""
    if scenario.beyond_solver:
        return {}
    roles = {"reference": reference, "online": reference if scenario.arrival.correlated else Opt()}
    if isinstance(reference, OptEclk):  # the paper compares with this one
        roles["energy"] = OptElk()
    if isinstance(reference, MarkovOpt) and scenario.objective.score == "throughput":
        roles["markov"] = reference
    return roles
