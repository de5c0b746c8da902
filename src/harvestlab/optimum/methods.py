"""The two ways to find the best action, and what each needs of a solver.

`Searching` suits any world. `WaterFilling` is for the paper's, where the values are concave.
`method_for` is the one place where a solver asks which world it is in.
"""

import numpy as np
import scipy  # its parts load on first use, and a command that solves nothing needs none

from harvestlab.compiled.records import pack
from harvestlab.model.distributions import DiscreteDistribution
from harvestlab.model.settings import Floats
from harvestlab.optimum.bellman import Landings, improve_by_filling, improve_by_search
from harvestlab.optimum.grid import Grid
from harvestlab.optimum.link import Link
from harvestlab.optimum.policy import PolicyTable, Rows, tabulate, tabulate_values, thresholds
from harvestlab.optimum.problem import Branches

FEW_STATES = 4000  # up to so many, elimination is cheap


class Searching:
    # Whether values are concave, so that iterations settle and errors fall evenly with the grid.
    is_smooth = False
    # Slight discounts keep the equation of a multichain policy solvable: by GMRES, by elimination.
    discounts = 1 - 1e-10, 1 - 1e-10

    def __init__(self, link: Link) -> None:
        self.link = link

    def grid(self, arrivals: DiscreteDistribution, points: int, foreseen: bool = False) -> Grid:
        """The battery levels to solve on. The arguments are those of `Grid.fitted`."""
        return Grid.fitted(self.link, arrivals, points, foreseen)

    def first_values(self, grid: Grid) -> Floats:
        """A guess at h in one context."""
        return np.zeros(grid.states)

    def improve(self, grid: Grid, future: Floats, branches: Branches, landings: Landings) -> Floats:
        """One Bellman step from W[row, node], for the states that are up. Fills `landings`."""
        reward = pack(self.link.curves)
        return improve_by_search(grid, future, branches, self.link.battery, reward, landings)

    def normalised(self, grid: Grid, values: Floats) -> Floats:
        """The relative values in the form that the next Bellman step needs."""
        return values - values.mean()

    def table(self, grid: Grid, rows: Rows, future: Floats) -> PolicyTable:
        """The policy that is best for W[row, node]."""
        return tabulate_values(rows, self.link, grid.post_decision, future)

    def gmres_steps(self, states: int) -> int:
        """The steps of plain GMRES after which a policy is evaluated by stronger means."""
        return 40


class WaterFilling(Searching):
    is_smooth = True
    discounts = (1 - 1e-7, 1 - 1e-11)

    def grid(self, arrivals: DiscreteDistribution, points: int, foreseen: bool = False) -> Grid:
        return Grid.plain(self.link.battery, points)

    def first_values(self, grid: Grid) -> Floats:
        return np.log1p(grid.levels)

    def improve(self, grid: Grid, future: Floats, branches: Branches, landings: Landings) -> Floats:
        water = thresholds(grid.levels, future)
        max_spend = self.link.battery.max_spend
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

    def table(self, grid: Grid, rows: Rows, future: Floats) -> PolicyTable:
        return tabulate(rows, self.link.battery.max_spend, grid.levels, future)

    def gmres_steps(self, states: int) -> int:
        return 60 if states <= FEW_STATES else 400


def method_for(link: Link) -> Searching:
    return WaterFilling(link) if link.curves is None else Searching(link)
