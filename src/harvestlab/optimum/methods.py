"""The two ways to find the best action, and what each needs of a solver.

`WaterFilling` is for the paper's world, where the values are concave. `Searching` suits any world.
`method_for` is the one place where a solver asks which world it is in.
"""

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np
import scipy  # its parts load on first use, and a command that solves nothing needs none

from harvestlab.compiled.records import pack
from harvestlab.model.discrete import DiscreteDistribution
from harvestlab.model.settings import Floats
from harvestlab.optimum.backward import Day, Stage, day_back_by_filling, day_back_by_search
from harvestlab.optimum.bellman import Landings, improve_by_filling, improve_by_search
from harvestlab.optimum.grid import Grid
from harvestlab.optimum.link import Link
from harvestlab.optimum.policy import PolicyTable, Rows, tabulate, tabulate_values, thresholds
from harvestlab.optimum.problem import Branches

FEW_STATES = 4000  # up to so many, elimination is cheap


class Method(ABC):
    # Whether values are concave, so that iterations settle and errors fall evenly with the grid.
    is_smooth: ClassVar[bool]
    # Slight discounts keep the equation of a multichain policy solvable: by GMRES, by elimination.
    discounts: ClassVar[tuple[float, float]]

    def __init__(self, link: Link) -> None:
        self.link = link

    @abstractmethod
    def grid(self, arrivals: DiscreteDistribution, points: int, foreseen: bool = False) -> Grid:
        """The battery levels to solve on. The arguments are those of `Grid.fitted`."""

    @abstractmethod
    def first_values(self, grid: Grid) -> Floats:
        """A guess at h in one context."""

    @abstractmethod
    def improve(self, grid: Grid, future: Floats, branches: Branches, landings: Landings) -> Floats:
        """One Bellman step from W[row, node], for the states that are up. Fills `landings`."""

    @abstractmethod
    def normalised(self, grid: Grid, values: Floats) -> Floats:
        """The relative values in the form that the next Bellman step needs."""

    @abstractmethod
    def day_back(self, values: Floats, day: Day, stage: Stage, futures: Floats) -> Floats:
        """Sweep h from one midnight back to the one before.

        Fills each period's W into `futures`.
        """

    @abstractmethod
    def table(self, grid: Grid, rows: Rows, future: Floats) -> PolicyTable:
        """The policy that is best for W[row, node]."""

    @abstractmethod
    def gmres_steps(self, states: int) -> int:
        """The steps of plain GMRES after which a policy is evaluated by stronger means."""


class WaterFilling(Method):
    is_smooth, discounts = True, (1 - 1e-7, 1 - 1e-11)

    def grid(self, arrivals: DiscreteDistribution, points: int, foreseen: bool = False) -> Grid:
        return Grid.plain(self.link.battery, points)

    def first_values(self, grid: Grid) -> Floats:
        return np.log1p(grid.levels)

    def improve(self, grid: Grid, future: Floats, branches: Branches, landings: Landings) -> Floats:
        water, max_spend = thresholds(grid.levels, future), self.link.battery.max_spend
        return improve_by_filling(grid.levels, future, water, branches, max_spend, landings)

    def normalised(self, grid: Grid, values: Floats) -> Floats:
        """The values with each row made increasing and concave, as water-filling needs them."""
        width = np.diff(grid.levels)
        slopes = [
            scipy.optimize.isotonic_regression(row, weights=width, increasing=False).x
            for row in np.diff(values) / width
        ]
        rise = np.cumsum(np.maximum(slopes, 0) * width, axis=1)
        return np.hstack([values[:, :1], values[:, :1] + rise]) - values[0, 0]

    def day_back(self, values: Floats, day: Day, stage: Stage, futures: Floats) -> Floats:
        return day_back_by_filling(values, day, stage, futures)

    def table(self, grid: Grid, rows: Rows, future: Floats) -> PolicyTable:
        return tabulate(rows, self.link.battery.max_spend, grid.levels, future)

    def gmres_steps(self, states: int) -> int:
        return 60 if states <= FEW_STATES else 400


class Searching(Method):
    is_smooth, discounts = False, (1 - 1e-10, 1 - 1e-10)

    def __init__(self, link: Link) -> None:
        super().__init__(link)
        self._reward = pack(link.curves)

    def grid(self, arrivals: DiscreteDistribution, points: int, foreseen: bool = False) -> Grid:
        return Grid.fitted(self.link, arrivals, points, foreseen)

    def first_values(self, grid: Grid) -> Floats:
        return np.zeros(grid.states)

    def improve(self, grid: Grid, future: Floats, branches: Branches, landings: Landings) -> Floats:
        return improve_by_search(grid, future, branches, self.link.battery, self._reward, landings)

    def normalised(self, grid: Grid, values: Floats) -> Floats:
        return values - values.mean()

    def day_back(self, values: Floats, day: Day, stage: Stage, futures: Floats) -> Floats:
        return day_back_by_search(values, day, stage, futures)

    def table(self, grid: Grid, rows: Rows, future: Floats) -> PolicyTable:
        return tabulate_values(rows, self.link, grid.post_decision, future)

    def gmres_steps(self, states: int) -> int:
        return 40


def method_for(link: Link) -> Method:
    return WaterFilling(link) if link.curves is None else Searching(link)
