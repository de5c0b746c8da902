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
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy
from numpy.typing import NDArray

from harvestlab.model.channels import Gaussian
from harvestlab.model.discrete import DiscreteDistribution
from harvestlab.model.observation import CHANNEL_LOOKAHEAD, CLOCK, ENERGY_LOOKAHEAD, LAST_ARRIVAL
from harvestlab.model.scenario import Scenario
from harvestlab.model.settings import Floats
from harvestlab.model.sunlight import Sunlight
from harvestlab.model.waiting import CELLS_WITH_MEMORY, MOST_TRAFFIC_CONTEXTS
from harvestlab.optimum.forecast import Forecasts, forecasts
from harvestlab.optimum.grid import Grid, next_states
from harvestlab.optimum.link import Link, link_of
from harvestlab.optimum.policy import SideInformation

DENSE = 0.15  # the share of entries from which a full matrix multiplies faster
FEW_TRAFFIC_STATES = 32
MOST_CONTEXTS, MOST_DAILY_CONTEXTS = 1500, 12_000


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
    chance, nodes = probabilities[row, amount, None], states.shape[1]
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
        arrival_model, gains = self.arrival_model, self.link.gains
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
                gain, row = gains.values[drawn], signal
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


class Cells(NamedTuple):
    """How finely the distributions are cut."""

    gains: int
    arrivals: int


def usual_sizes(scenario: Scenario, sees: Collection[str]) -> tuple[int, Cells]:
    """Battery levels and cells. They shrink as branches multiply, keeping the error near 0.01%."""
    energy, channel = ENERGY_LOOKAHEAD in sees, CHANNEL_LOOKAHEAD in sees
    if scenario.has_traffic:  # each of its states multiplies the work
        fineness = 2 if scenario.world.traffic_table.states <= FEW_TRAFFIC_STATES else 1
        gains = CELLS_WITH_MEMORY if scenario.channel.has_memory else 128
        return 80 * fineness, Cells(gains=gains * fineness, arrivals=512)
    if CLOCK in sees:
        points, cells = 300, Cells(gains=40, arrivals=0)
    elif energy and channel:
        points, cells = 300, Cells(gains=24, arrivals=32)
    elif energy:
        points, cells = 500, Cells(gains=48, arrivals=64)
    elif channel:
        points, cells = 500, Cells(gains=40, arrivals=256)
    else:
        points, cells = 1000, Cells(gains=96, arrivals=256)
    if scenario.is_papers_world:
        return points, cells
    if LAST_ARRIVAL in sees and not scenario.channel.has_memory:  # each context is searched apart
        points = min(points, 500)
        cells = cells._replace(gains=3 * cells.gains // 5 if CLOCK in sees else cells.gains // 3)
    if scenario.channel.has_memory:
        cells = cells._replace(gains=min(cells.gains, 40))
    if not energy:  # each arrival makes a step in W where values jump
        cells = cells._replace(arrivals=4 * cells.arrivals)
    return 2 * points // 5, cells


def _traffic_contexts(scenario: Scenario, sees: Collection[str]) -> int:
    contexts = scenario.world.traffic_table.states
    if LAST_ARRIVAL in sees:
        contexts *= len(scenario.usable_chain().amounts)
    if scenario.channel.has_memory:
        contexts *= len(scenario.channel.cells(usual_sizes(scenario, sees)[1].gains).values)
    return contexts


def link_in(scenario: Scenario, cells: int) -> Link:
    """A scenario's link on so many cells of the gain. With traffic, its reward counts packets."""
    world = scenario.world
    return link_of(world.in_packets() if scenario.has_traffic else world, scenario.channel, cells)


def fits(scenario: Scenario, sees: Collection[str]) -> bool:
    """Whether the states are few enough. Only gains with memory, or traffic, make them too many."""
    arrival, channel = scenario.arrival, scenario.channel
    if scenario.has_traffic:
        return CLOCK not in sees and _traffic_contexts(scenario, sees) <= MOST_TRAFFIC_CONTEXTS
    if LAST_ARRIVAL not in sees or not (channel.has_memory and scenario.env.gain_known):
        return True
    gains = len(channel.cells(usual_sizes(scenario, sees)[1].gains).values)
    if isinstance(arrival, Sunlight):
        assert isinstance(channel, Gaussian)
        slots = max(arrival.slots_per_day, 1 / (4 - 4 * channel.correlation))  # to sweep through
        return gains * arrival.levels * slots <= MOST_DAILY_CONTEXTS
    return not arrival.is_chain or gains * len(scenario.usable_chain().amounts) <= MOST_CONTEXTS


def pose(scenario: Scenario, sees: Collection[str], cells: Cells | None = None) -> Problem:
    """The scenario's problem for a transmitter that sees `sees`."""
    cells = cells or usual_sizes(scenario, sees)[1]
    battery, noise = scenario.battery, scenario.forecast_noise
    if LAST_ARRIVAL in sees and scenario.arrival.is_chain:
        levels, transition = scenario.usable_chain()
        arrival_model = chain(levels, levels, transition, np.arange(len(levels)))
    elif ENERGY_LOOKAHEAD not in sees:
        arrival_model = independent(scenario.usable_arrivals(cells.arrivals))
    elif noise > 0:
        distribution = scenario.usable_arrivals(16 * cells.arrivals, headroom=6 * noise)
        arrival_model = noisy(
            forecasts(distribution, noise, battery.filling_arrival, cells.arrivals)
        )
    else:
        arrival_model = foreseen(scenario.usable_arrivals(cells.arrivals))
    link = link_in(scenario, cells.gains)
    return Problem(link, arrival_model, CHANNEL_LOOKAHEAD in sees and scenario.env.gain_known)
