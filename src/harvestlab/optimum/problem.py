"""The decision problem for each kind of information, in the one form that the solver takes.

A state is a context and a battery level. In a context, chance picks a branch: the gain to transmit
on, energy known to be arriving, and a row of continuation values W. The transmitter maximises
r(gain, u) + W_row(min(b - u + known, c)), and W is a linear map of the relative values h.

| information       | contexts    | branches                | W                                  |
|-------------------|-------------|-------------------------|------------------------------------|
| none              | one         | gain                    | E h(min(x + E, c))                 |
| energy lookahead  | one         | gain, arrival           | h                                  |
| noisy lookahead   | one         | gain, forecast          | E[h(min(x + E, c)) given forecast] |
| last arrival      | its levels  | gain                    | E[h(min(x + E, c)) given level]    |
| channel lookahead | this gain   | next gain, as above     | as above, a row for each next gain |
| gains with memory | this gain   | as above, but no gain   | as above, given this gain          |

The table shows the paper's battery; `grid.landings` applies the scenario's own.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy
from numpy.typing import NDArray
from scipy import special

from harvestlab.model.distributions import DiscreteDistribution, from_cells
from harvestlab.model.settings import Floats
from harvestlab.optimum.grid import Grid, next_states
from harvestlab.optimum.link import Link
from harvestlab.optimum.policy import SideInformation

DENSE = 0.15  # the share of entries from which a full matrix multiplies faster


class ArrivalModel(NamedTuple):
    """The distribution of a slot's arrival, given each value of the side information."""

    side_information: SideInformation
    signals: Floats  # values of the side information, increasing
    signal_probabilities: Floats  # [context, signal]
    arrivals: Floats  # possible amounts, beyond what is known for sure
    arrival_probabilities: Floats  # [signal, amount]
    next_context: NDArray[np.int64]  # [amount]
    known: DiscreteDistribution = DiscreteDistribution(np.zeros(1), np.ones(1))

    def amounts(self) -> tuple[Floats, Floats]:
        """Each amount that may arrive, and its probability [context, amount] given no signal."""
        probabilities: Any = np.kron(
            self.signal_probabilities @ self.arrival_probabilities, self.known.weights
        )
        return np.add.outer(self.arrivals, self.known.values).ravel(), probabilities

    def likeliest(self) -> DiscreteDistribution:
        """Each amount that may arrive, with the highest probability that it ever has."""
        amounts, probabilities = self.amounts()
        return DiscreteDistribution(amounts, probabilities.max(axis=0))


class Forecasts(NamedTuple):
    signals: Floats  # increasing
    probabilities: Floats
    posteriors: list[DiscreteDistribution]  # the distribution of min(E, capacity) given each signal


def independent(distribution: DiscreteDistribution) -> ArrivalModel:
    stay = np.zeros(len(distribution.values), dtype=np.int64)
    return ArrivalModel(
        SideInformation.NONE,
        np.zeros(1),
        np.ones((1, 1)),
        distribution.values,
        distribution.weights[None],
        stay,
    )


def foreseen(distribution: DiscreteDistribution) -> ArrivalModel:
    return independent(DiscreteDistribution(np.zeros(1), np.ones(1)))._replace(
        side_information=SideInformation.ARRIVAL, known=distribution
    )


def noisy(model: Forecasts) -> ArrivalModel:
    amounts = np.concatenate([distribution.values for distribution in model.posteriors])
    probabilities = scipy.linalg.block_diag(
        *(distribution.weights for distribution in model.posteriors)
    )
    stay = np.zeros(len(amounts), dtype=np.int64)
    return ArrivalModel(
        SideInformation.FORECAST,
        model.signals,
        model.probabilities[None],
        amounts,
        probabilities,
        stay,
    )


def chain(
    levels: Floats, arrivals: Floats, probabilities: Floats, next_context: NDArray[np.int64]
) -> ArrivalModel:
    """Arrivals whose distribution `probabilities[k]` depends on the level k of the previous one."""
    return ArrivalModel(
        SideInformation.LAST_ARRIVAL,
        levels,
        np.eye(len(levels)),
        arrivals,
        probabilities,
        next_context,
    )


class Branches(NamedTuple):
    """What the transmitter may learn before it decides, as arrays [context, branch]."""

    probabilities: Floats
    gain: Floats
    known: Floats  # the energy that is known to be arriving
    row: NDArray[np.int64]  # of W


def _matrix(
    states: NDArray[np.int64],
    shares: Floats,
    probabilities: Floats,
    next_context: NDArray[np.int64],
    shape: tuple[int, int],
) -> Any:
    """The sparse matrix from h[context, state] to its mean under probabilities[row, arrival]."""
    row, amount = np.nonzero(probabilities)
    chance = probabilities[row, amount, None]
    nodes = states.shape[1]
    rows = row[:, None] * nodes + np.arange(nodes)
    columns = (next_context[:, None] * shape[1] + states)[amount]
    weights = np.append(chance * (1 - shares[amount]), chance * shares[amount])
    places = np.append(rows, rows), np.append(columns, columns + 1)
    matrix = scipy.sparse.coo_array(
        (weights, places), (len(probabilities) * nodes, math.prod(shape))
    )
    if matrix.nnz < DENSE * math.prod(matrix.shape):
        return matrix.tocsr()
    summed = matrix.toarray()  # many arrivals may land in one cell, which leaves it sparse
    is_dense = np.count_nonzero(summed) > DENSE * summed.size
    return summed if is_dense else scipy.sparse.csr_array(summed)


@dataclass(frozen=True)
class Problem:
    link: Link
    arrival_model: ArrivalModel
    channel_lookahead: bool = False

    @property
    def gain_is_context(self) -> bool:
        return self.channel_lookahead or self.link.memory is not None

    def branches(self) -> Branches:
        """A context with fewer than the others is filled up with some that have no chance."""
        arrival_model = self.arrival_model
        gains = self.link.gains
        picks = gains.weights[None]  # [context, the gain that its branch draws]
        if self.gain_is_context:
            picks = self.link.chain if self.channel_lookahead else np.eye(len(gains.values))
        per_context = []
        for current, pick in enumerate(picks):
            for signal_probabilities in arrival_model.signal_probabilities:
                probabilities = np.einsum(
                    "g,s,k->gsk", pick, signal_probabilities, arrival_model.known.weights
                )
                drawn, signal, known = np.nonzero(probabilities)
                gain = gains.values[drawn]
                row = signal
                if self.gain_is_context:
                    gain = np.full(len(drawn), gains.values[current])
                    row = drawn * len(signal_probabilities) + signal
                per_context.append(
                    (
                        probabilities[drawn, signal, known],
                        gain,
                        arrival_model.known.values[known],
                        row,
                    )
                )
        most = max(len(probabilities) for probabilities, *_ in per_context)
        columns = zip(*per_context, strict=True)
        return Branches(
            *(np.stack([np.pad(own, (0, most - len(own))) for own in c]) for c in columns)
        )

    def expectation(self, grid: Grid) -> Any:
        """The matrix that takes h to W, for h linear between grid points."""
        arrival_model = self.arrival_model
        landed = next_states(
            grid.post_decision, False, arrival_model.arrivals, self.link.battery, grid
        )
        shape = len(arrival_model.signal_probabilities), grid.states
        return _matrix(
            *landed, arrival_model.arrival_probabilities, arrival_model.next_context, shape
        )

    def expectation_when_down(self, grid: Grid) -> Any:
        """The matrix that takes h to its mean a slot later, for each context and down level."""
        arrival_model = self.arrival_model
        arrivals, probabilities = arrival_model.amounts()
        landed = next_states(grid.down_levels, True, arrivals, self.link.battery, grid)
        next_context = np.repeat(arrival_model.next_context, len(arrival_model.known.values))
        return _matrix(*landed, probabilities, next_context, (len(probabilities), grid.states))


# A noisy forecast is max(E + Z, 0), and is cut into cells. Knowing only the cell would be a noise
# of its own, and a first-order error. So each cell stands for one exact forecast within it, the one
# whose posterior has the cell's own mean arrival. That keeps the mean exact, and leaves an error of
# second order in the cell's width.


def _edges(distribution: DiscreteDistribution, noise: float, count: int) -> Floats:
    """The edges of the forecast's cells.

    Zero is a cell of its own, and cells are narrower where arrivals are likelier.
    """
    even = np.linspace(0, distribution.values[-1] + 3 * noise, 16 * count)
    below = special.ndtr((even[:, None] - distribution.values) / noise) @ distribution.weights
    progress = below - below[0] + even / even[-1]
    return np.interp(np.linspace(0, progress[-1], count, endpoint=False), progress, even)


def _posteriors(distribution: DiscreteDistribution, noise: float, signals: Floats) -> Floats:
    """The probability [signal, amount] of each arrival, given each noisy forecast."""
    distance = (signals[:, None] - distribution.values) / noise
    return special.softmax(np.log(distribution.weights) - distance**2 / 2, axis=1)


def _with_mean(
    distribution: DiscreteDistribution, noise: float, means: Floats, signals: Floats, edges: Floats
) -> Floats:
    """Moves each signal within its cell, by bisection, until its posterior has the wanted mean."""
    low = edges[0].copy()
    high = edges[1].copy()
    signals = signals.copy()
    unmet = np.arange(len(signals))
    for _ in range(50):
        excess = (
            _posteriors(distribution, noise, signals[unmet]) @ distribution.values - means[unmet]
        )
        too_high = unmet[excess > 1e-7 * distribution.mean]
        too_low = unmet[excess < -1e-7 * distribution.mean]
        high[too_high] = signals[too_high]
        low[too_low] = signals[too_low]
        unmet = np.union1d(too_high, too_low)
        if not len(unmet):
            break
        signals[unmet] = (low[unmet] + high[unmet]) / 2
    return signals


def _coarse(values: Floats, weights: Floats, count: int) -> DiscreteDistribution:
    """A distribution on at most count + 1 points with the same mean. The largest stays apart."""
    values = values[weights > 1e-12]
    weights = weights[weights > 1e-12]
    cell = np.searchsorted(np.linspace(values[0], values[-1], count + 1)[1:], values, "right")
    mass, moment = (np.bincount(cell, w).astype(float) for w in (weights, weights * values))
    return from_cells(mass, moment)


def forecasts(
    distribution: DiscreteDistribution, noise: float, capacity: float, count: int
) -> Forecasts:
    """The noisy forecast in `count` cells, with what each says of the arrival.

    `distribution` should have far more points than that.
    """
    noise = max(noise, 1e-9 * distribution.mean)
    edges = np.append(_edges(distribution, noise, count), distribution.values[-1] + 10 * noise)
    scores = (edges[:, None] - distribution.values) / noise
    at_zero = special.ndtr(scores[0]) * distribution.weights
    joint = np.diff(special.ndtr(scores), axis=0) * distribution.weights  # [cell, amount]
    noise_sum = (
        -np.diff(np.exp(-(scores**2) / 2), axis=0)
        @ distribution.weights
        * noise
        / np.sqrt(2 * np.pi)
    )

    met = joint.sum(axis=1) > 1e-9
    probabilities = joint[met].sum(axis=1)
    bounds = np.array([edges[:-1][met], edges[1:][met]])
    means = joint[met] @ distribution.values / probabilities
    signals = _with_mean(distribution, noise, means, means + noise_sum[met] / probabilities, bounds)
    rows = list(_posteriors(distribution, noise, signals))
    if at_zero.sum() > 1e-9:
        signals = np.append(0, signals)
        probabilities = np.append(at_zero.sum(), probabilities)
        rows.insert(0, at_zero / at_zero.sum())
    stored = np.minimum(distribution.values, capacity)
    return Forecasts(
        signals, probabilities / probabilities.sum(), [_coarse(stored, row, count) for row in rows]
    )
