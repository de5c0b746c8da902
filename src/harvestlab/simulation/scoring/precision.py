"""How many seeds a job needs for an interval of a given width.

Only the width decides, never where the interval lies, so no verdict is fished for. Each round adds
at least a quarter, since looking after every seed would stop on a lucky small spread.
"""

import math

import numpy as np

from harvestlab.model.settings import Floats
from harvestlab.simulation.scoring.statistics import across_seeds

LEAST_GROWTH, MOST_GROWTH = 1.25, 2.0


def half_width(losses: Floats) -> float:
    """The longer side of the losses' interval: infinite for one seed, zero if all are equal."""
    return math.inf if len(losses) < 2 else float(np.nan_to_num(across_seeds(losses).margin))


def seeds_wanted(losses: Floats, precision: float, most: int) -> int:
    """The seeds that a precision needs: as many as there are, if that is enough or the most."""
    if len(losses) >= most or (ratio := half_width(losses) / precision) <= 1:
        return len(losses)
    growth = min(max(ratio * ratio, LEAST_GROWTH), MOST_GROWTH)
    return min(math.ceil(growth * len(losses)), most)
