"""The decision problem for each kind of information, in the one form that the solver takes.

A state is a context and a battery level. In a context, chance picks a branch: the gain to transmit
on, energy known to be arriving, and a row of continuation values W. The transmitter maximises
r(gain u) + W_row(min(b - u + known, c)), and W is a linear map of the relative values h.

| information       | contexts    | branches                | W                                  |
|-------------------|-------------|-------------------------|------------------------------------|
| none              | one         | gain                    | E h(min(x + E, c))                 |
| energy lookahead  | one         | gain, arrival           | h                                  |
| noisy lookahead   | one         | gain, forecast          | E[h(min(x + E, c)) given forecast] |
| last arrival      | its levels  | gain                    | E[h(min(x + E, c)) given level]    |
| channel lookahead | this gain   | next gain, as above     | as above, a row for each next gain |
"""

import math
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy
from numpy.typing import NDArray

from harvestlab.model.arrivals import Markov
from harvestlab.model.atoms import Atoms
from harvestlab.model.battery import Battery
from harvestlab.model.observation import CHANNEL_LOOKAHEAD, CLOCK, ENERGY_LOOKAHEAD, LAST_ARRIVAL
from harvestlab.model.scenario import Scenario
from harvestlab.model.settings import Floats
from harvestlab.optimum.forecast import Forecasts, forecasts
from harvestlab.optimum.policy import Clue

DENSE = 0.15  # the share of entries from which a full matrix multiplies faster


class Outlook(NamedTuple):
    """What is known about the slot's arrival: its law given each value of a clue."""

    clue: Clue
    signals: Floats  # values of the clue, increasing
    signal_odds: Floats  # [context, signal]
    arrivals: Floats  # possible amounts, beyond what is known for sure
    arrival_odds: Floats  # [signal, amount]
    next_context: NDArray[np.int64]  # [amount]
    known: Atoms = Atoms(np.zeros(1), np.ones(1))


def independent(law: Atoms) -> Outlook:
    stay = np.zeros(len(law.values), dtype=np.int64)
    return Outlook(Clue.NONE, np.zeros(1), np.ones((1, 1)), law.values, law.weights[None], stay)


def foreseen(law: Atoms) -> Outlook:
    return independent(Atoms(np.zeros(1), np.ones(1)))._replace(clue=Clue.ARRIVAL, known=law)


def noisy(model: Forecasts) -> Outlook:
    amounts = np.concatenate([law.values for law in model.posteriors])
    odds = scipy.linalg.block_diag(*(law.weights for law in model.posteriors))
    stay = np.zeros(len(amounts), dtype=np.int64)
    return Outlook(Clue.FORECAST, model.signals, model.odds[None], amounts, odds, stay)


def chain(
    levels: Floats, arrivals: Floats, odds: Floats, next_context: NDArray[np.int64]
) -> Outlook:
    """Arrivals whose law `odds[k]` depends on the level k of the previous one."""
    return Outlook(Clue.LAST_ARRIVAL, levels, np.eye(len(levels)), arrivals, odds, next_context)


class Branches(NamedTuple):
    """Arrays of shape [context, branch]."""

    odds: Floats
    gain: Floats
    known: Floats
    row: NDArray[np.int64]


def battery_grid(battery: Battery, points: int) -> Floats:
    """Levels crowd towards zero, where h bends most, and more so at high SNR."""
    power = np.clip(np.log10(battery.capacity) / 2, 1.5, 3.0)
    return battery.capacity * np.linspace(0, 1, points) ** power


@dataclass(frozen=True)
class Problem:
    battery: Battery
    outlook: Outlook
    gains: Atoms
    channel_lookahead: bool = False

    def branches(self) -> Branches:
        outlook, gains = self.outlook, self.gains
        per_context = []
        for current in gains.values if self.channel_lookahead else [None]:
            for signal_odds in outlook.signal_odds:
                odds = np.einsum("g,s,k->gsk", gains.weights, signal_odds, outlook.known.weights)
                drawn, signal, known = np.nonzero(odds)
                if current is None:
                    gain, row = gains.values[drawn], signal
                else:
                    gain, row = np.full(len(drawn), current), drawn * len(signal_odds) + signal
                per_context.append(
                    (odds[drawn, signal, known], gain, outlook.known.values[known], row)
                )
        return Branches(*(np.stack(column) for column in zip(*per_context, strict=True)))

    def expectation(self, grid: Floats) -> Any:
        """The matrix that takes h to W, for h linear between grid points."""
        outlook, n = self.outlook, len(grid)
        landing = np.minimum(outlook.arrivals[:, None] + grid, grid[-1])
        left = np.minimum(np.searchsorted(grid, landing, side="right") - 1, n - 2)
        share = (landing - grid[left]) / np.diff(grid)[left]
        signal, amount = np.nonzero(outlook.arrival_odds)
        odds = outlook.arrival_odds[signal, amount, None]
        rows = signal[:, None] * n + np.arange(n)
        columns = (outlook.next_context[:, None] * n + left)[amount]
        weights = np.append(odds * (1 - share[amount]), odds * share[amount])
        places = np.append(rows, rows), np.append(columns, columns + 1)
        shape = len(outlook.arrival_odds) * n, len(outlook.signal_odds) * n
        matrix = scipy.sparse.coo_array((weights, places), shape)
        if matrix.nnz < DENSE * math.prod(shape):
            return matrix.tocsr()
        summed = matrix.toarray()  # many arrivals may land in one cell, which leaves it sparse
        is_dense = np.count_nonzero(summed) > DENSE * summed.size
        return summed if is_dense else scipy.sparse.csr_array(summed)


class Cells(NamedTuple):
    """How finely the laws are cut."""

    gains: int
    arrivals: int


def usual_sizes(sees: Collection[str]) -> tuple[int, Cells]:
    """Battery levels and cells. They shrink as branches multiply, keeping the error near 0.01%."""
    energy, channel = ENERGY_LOOKAHEAD in sees, CHANNEL_LOOKAHEAD in sees
    if CLOCK in sees:
        return 300, Cells(gains=40, arrivals=0)
    if energy and channel:
        return 300, Cells(gains=24, arrivals=32)
    if energy:
        return 500, Cells(gains=48, arrivals=64)
    if channel:
        return 500, Cells(gains=40, arrivals=256)
    return 1000, Cells(gains=96, arrivals=256)


def pose(scenario: Scenario, sees: Collection[str], cells: Cells | None = None) -> Problem:
    """The scenario's problem for a transmitter that sees `sees`."""
    cells, battery, noise = cells or usual_sizes(sees)[1], scenario.battery, scenario.forecast_noise
    if LAST_ARRIVAL in sees and isinstance(scenario.arrival, Markov):
        levels = battery.usable(scenario.arrival.values(scenario.nmcr) * scenario.capacity)
        outlook = chain(levels, levels, scenario.arrival.transition(), np.arange(len(levels)))
    elif ENERGY_LOOKAHEAD not in sees:
        outlook = independent(scenario.usable_arrivals(cells.arrivals))
    elif noise > 0:
        law = scenario.usable_arrivals(16 * cells.arrivals, headroom=6 * noise)
        outlook = noisy(forecasts(law, noise, battery.capacity, cells.arrivals))
    else:
        outlook = foreseen(scenario.usable_arrivals(cells.arrivals))
    return Problem(battery, outlook, scenario.channel.atoms(cells.gains), CHANNEL_LOOKAHEAD in sees)
