"""What a grid says, in words: the setting to use, what matters, and whether the grid sufficed."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from harvestlab.report.claims import corrected, lead, placed
from harvestlab.report.settings.grid import SettingsGrid
from harvestlab.report.standings import with_marks

NEAR = 0.2  # points of loss
HIDDEN = 0.5  # points: an effect that the intervals must rule out, for a key to hardly matter
NAMED_TIES = 3


def _nearness(grid: SettingsGrid, axis: int) -> list[bool]:
    return [grid.loss(cell) <= grid.loss(grid.best) + NEAR for cell in grid.along(axis)]


def _matters(grid: SettingsGrid, axis: int) -> bool:
    """Whether a key moves the loss in any scenario. Opposite effects would cancel in the mean."""
    if not all(_nearness(grid, axis)):
        return True
    losses = [[result.score.loss_pct for result in grid.whole[cell]] for cell in grid.along(axis)]
    return bool(np.ptp(losses, axis=0).max() > NEAR)


def _hardly_matters(grid: SettingsGrid, axis: int) -> bool:
    """Whether no effect was seen, and the seeds were enough to have shown a large one."""
    if _matters(grid, axis):
        return False
    claims = [grid.leads[cell] for cell in grid.along(axis) if cell != grid.best]
    return all(claim.seeds > 1 and not claim.estimate.high > HIDDEN for claim in claims)


def _near_values(grid: SettingsGrid, axis: int) -> str:
    """Words for the values of a key that are nearly as good, with the other keys at their best."""
    name = grid.names[axis]
    values = grid.axes[axis]
    is_near = _nearness(grid, axis)
    if _hardly_matters(grid, axis):
        return f"{name} hardly matters"
    if not _matters(grid, axis):
        return f"{name} showed no effect above {NEAR:g} points, but so few seeds could hide one"
    within = f"within {NEAR:g} points of the best"
    if sum(is_near) == 1:
        return f"{name} has no other value {within}"
    near = list(itertools.compress(values, is_near))
    is_range = all(is_near[values.index(near[0]) : values.index(near[-1])])
    if is_range and grid.is_ordered(axis):
        return f"{name} from {near[0]} to {near[-1]} is {within}"
    return f"{name} of {' or '.join(near)} is {within}"


def _edge(grid: SettingsGrid) -> Iterator[str]:
    beyond = grid.beyond(grid.best)
    worth_trying = [text for axis, text in beyond.items() if not _hardly_matters(grid, axis)]
    if worth_trying:
        yield f"The best lies at the grid's edge, so try {' and '.join(worth_trying)}."
    elif beyond:
        names = " and ".join(grid.names[axis] for axis in beyond)
        yield f"The best lies at the grid's edge only in {names}, where that hardly matters."
    elif any(map(grid.is_ordered, range(len(grid.keys)))):
        yield "The best lies inside the grid."


def _ties(grid: SettingsGrid) -> str:
    if not grid.leads:
        return "No other setting finished."
    if max(claim.seeds for claim in grid.leads.values()) < 2:
        return "One seed cannot tell the settings apart."
    ties = sorted(grid.ties, key=grid.loss)
    if not ties:
        least = min(claim.estimate.mean for claim in grid.leads.values())
        if least > NEAR:
            return "Every other setting is measurably worse."
        return f"Even the smallest difference, {least:.2g} points, is more than noise."
    if len(ties) > NAMED_TIES:
        return f"{len(ties)} other settings cannot be told from the best."
    return f"The best cannot be told from {' or '.join(f'({grid.named(cell)})' for cell in ties)}."


def _moves(grid: SettingsGrid) -> Iterator[str]:
    if len(grid.scenarios) < 2:
        return
    rivals = [(cell, where) for cell, where in grid.results if cell != grid.best]
    pairs = [(grid.results[key], grid.results[grid.best, key[1]]) for key in rivals]
    cells = math.prod(map(len, grid.axes))
    claims = corrected([lead([pair]) for pair in pairs], len(grid.scenarios) * math.comb(cells, 2))
    better = {
        key: claim.estimate.mean
        for key, claim in zip(rivals, claims, strict=True)
        if claim.is_certain and claim.estimate.mean > 0
    }
    if not better and max((claim.seeds for claim in claims), default=0) < 2:
        yield "It takes more seeds to tell whether the best moves with the scenario."
        return
    if not better:
        yield "The best does not measurably move with the scenario."
        return
    cell, where = key = max(better, key=better.__getitem__)
    share = f"{len({where for _, where in better})} of {len(grid.scenarios)}"
    yield (
        f"The best moves with the scenario: another setting is better in {share}, most of all "
        f"{grid.named(cell)} at {where}, by {better[key]:.3f} points."
    )


def sensitivity(grid: SettingsGrid) -> Iterator[str]:
    results = grid.whole[grid.best]
    name = with_marks(grid.label, results)
    place = placed(results)
    place += f" on average over {len(results)} scenarios" if len(results) > 1 else ""
    yield f"Use {grid.named(grid.best)}: {name} is then {place}."
    yield f"{'; '.join(_near_values(grid, axis) for axis in range(len(grid.keys)))}."
    yield _ties(grid)
    yield from _edge(grid)
    yield from _moves(grid)
