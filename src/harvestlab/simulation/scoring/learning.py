"""How fast a scheme learns: its loss against the optimum on the same paths, over time.

Early slots need narrow windows and late ones wide, since the differences shrink. So each window
ends half as late again as the one before it.
"""

from typing import NamedTuple

import numpy as np

from harvestlab.model.settings import Floats
from harvestlab.simulation.scoring.score import as_scale

WIDENING = 1.5


class LossCurve(NamedTuple):
    edges: Floats  # in slots, from 0; one more than there are windows
    losses: Floats  # [seed, window], in percent

    @classmethod
    def of(cls, ends: Floats, rates: Floats, references: Floats, sign: int = 1) -> "LossCurve":
        """The curve of mean rates [seed, window], in the narrow windows that close at `ends`.

        `sign` is -1 if the rates are costs.
        """
        firsts = [0]
        while (following := max(firsts[-1] + 1, round(WIDENING * firsts[-1]))) < len(ends):
            firsts.append(following)
        edges = np.append(0, ends)[[*firsts, len(ends)]]
        if len(firsts) > 1 and edges[-1] - edges[-2] < edges[-2] - edges[-3]:
            firsts, edges = firsts[:-1], np.delete(edges, -2)  # a short last one would be noisy
        widths = np.diff(ends, prepend=0)
        shortfall = np.add.reduceat((references - rates) * widths, firsts, axis=1) / np.diff(edges)
        scale = float(np.average(references.mean(axis=0), weights=widths))
        return cls(edges, 100 * sign * shortfall / as_scale(scale))

    def slots_until_within(self, percent: float) -> int | None:
        """The start of the window from which the mean loss stays within `percent`, if any."""
        outside = np.flatnonzero(~(self.losses.mean(axis=0) <= percent))
        first = outside[-1] + 1 if len(outside) else 0
        return int(self.edges[first]) if first < self.losses.shape[1] else None
