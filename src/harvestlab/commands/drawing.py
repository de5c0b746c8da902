"""Lets a command's workers draw its figures, since they are idle by then."""

from collections.abc import Sequence

from harvestlab.cluster.pool import Pool
from harvestlab.cluster.worker import Done
from harvestlab.report.output.pictures import Drawing, draw_here

FEWEST_SHARED = 3  # figures


def draw_on(pool: Pool, drawings: Sequence[Drawing]) -> list[list[bytes]]:
    """Draw figures on this machine's workers, which have the user's fonts.

    What fails there is drawn in the driver.
    """
    if len(drawings) < FEWEST_SHARED or pool.local_workers() < 2:
        return draw_here(drawings)
    largest_first = sorted(drawings, key=lambda drawing: -len(drawing.chart.panels))
    drawn = {
        id(drawing): outcome.result
        for drawing, outcome in pool.run(largest_first)
        if isinstance(outcome, Done)
    }
    return [drawn.get(id(drawing)) or drawing.compute() for drawing in drawings]
