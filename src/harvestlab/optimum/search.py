"""The best spending for any reward and any worth W of what is kept. Neither need be concave.

Both are polylines, so their sum is highest at a knot of one of them. The sum of their concave hulls
is concave and nowhere lower. So a walk from any start may stop, on each side, once that bound has
fallen below the best found. From a good start on concave lines it takes a step or two.

Near an empty battery W may fall, since going down saves the base load. That would lift the hull far
and wide, so the part below the last fall has a hull and a walk of its own.
"""

import math
from typing import NamedTuple

import numpy as np

from harvestlab.compiled.jit import jit, kernel, routine
from harvestlab.model.curves import Curve, reward_at
from harvestlab.model.knots import cell_from, cell_of, concave_hull, interpolated
from harvestlab.model.settings import Floats

NOISE = 1e-13  # relative, in a sum of two values
MARGIN = 1e-12  # relative, by which a threshold is passed


class Future(NamedTuple):
    """W. Its nodes start at 0, and cover all that can be kept."""

    post_decision: Floats
    values: Floats
    hull: Floats
    split: int  # the node from which it no longer falls


@jit
def hulls_of(post_decision: Floats, rows: Floats) -> tuple[Floats, int]:
    """The concave hull of each row of W[row, node], and one split that suits all rows."""
    hulls = np.empty_like(rows)
    split = 0
    for row in rows:
        lowest = row[-1]
        slack = 1e-10 * abs(row[-1] - row[0])
        for node in range(len(post_decision) - 2, split - 1, -1):
            if row[node] > lowest + slack:
                split = node + 1
                break
            lowest = min(lowest, row[node])
    for i in range(len(rows)):
        concave_hull(post_decision[: split + 1], rows[i, : split + 1], hulls[i, : split + 1])
        concave_hull(post_decision[split:], rows[i, split:], hulls[i, split:])
    return hulls, split


class Place(NamedTuple):
    """An energy, with the reward's segment and the future's cell that it lies in."""

    energy: float
    segment: int
    cell: int


@kernel
def _along(line: Floats, node: int, share: float) -> float:
    value: float = line[node] + share * (line[node + 1] - line[node])
    return value


@kernel
def _share(nodes: Floats, node: int, at: float) -> float:
    share: float = (at - nodes[node]) / (nodes[node + 1] - nodes[node])
    return min(max(share, 0.0), 1.0)


@routine
def _walk(
    curve: Curve, future: Future, is_upper: bool, budget: float, most: float, start: Place
) -> tuple[float, Place, Place]:
    """Maximises reward(e) + W(budget - e), for e up to `most` and one part of W.

    Returns that value, its place, and where the bound peaks.
    """
    knots = curve.knots
    post_decision = future.post_decision
    scale = curve.scale
    first, last = (future.split, len(post_decision) - 1) if is_upper else (0, future.split)
    least = max(budget - post_decision[last], 0.0)
    most = min(most, budget - post_decision[first])
    if first == last or most < least:
        return -math.inf, start, start
    energy = min(max(start.energy, least), most)
    i = cell_from(knots, start.segment, energy * scale)
    j = min(max(cell_from(post_decision, start.cell, budget - energy), first), last - 1)
    origin = chosen = summit = Place(energy, i, j)
    x = _share(knots, i, energy * scale)
    y = _share(post_decision, j, budget - energy)
    best = _along(curve.values, i, x) + _along(future.values, j, y)
    peak = _along(curve.hull, i, x) + _along(future.hull, j, y)
    noise = NOISE * (abs(curve.hull[i]) + abs(future.hull[j]))
    per_knot = 1 / scale
    for up in range(2):
        (energy, i, j) = origin
        step = 2 * up - 1
        end = most if up else least
        while energy != end and 0 <= i < len(knots) - 1 and first <= j < last:
            at_knot = knots[i + up] * per_knot
            at_node = budget - post_decision[j + 1 - up]
            # Where more energy earns no more and W rises, no node can beat the segment's start.
            leaps = is_upper and curve.values[i + 1] <= curve.values[i]
            next_node = end if leaps else at_node
            energy = min(at_knot, next_node, end) if up else max(at_knot, next_node, end)
            if leaps:
                j = max(cell_of(post_decision, budget - energy), first)
                at_node = -1.0
            x = up if energy == at_knot else _share(knots, i, energy * scale)
            y = 1 - up if energy == at_node else _share(post_decision, j, budget - energy)
            bound = _along(curve.hull, i, x) + _along(future.hull, j, y)
            if bound < best - noise:
                break
            value = _along(curve.values, i, x) + _along(future.values, j, y)
            if value > best:
                best = value
                chosen = Place(energy, i, j)
            if bound > peak:
                peak = bound
                summit = Place(energy, i, j)
            i = i + step * (energy == at_knot)
            j = j - step * (energy == at_node)
    return best, chosen, summit


@kernel
def _best_idle(future: Future, budget: float, most: float) -> tuple[float, float]:
    """W at its best, and the spending, for one that is too little to wake."""
    last = cell_of(future.post_decision, budget)
    best = _along(future.values, last, _share(future.post_decision, last, budget))
    spent = 0.0
    for j in range(min(last, future.split - 1), -1, -1):
        if future.post_decision[j + 1] < budget - most:
            break
        post_decision = max(future.post_decision[j], budget - most)
        value = _along(future.values, j, _share(future.post_decision, j, post_decision))
        if value > best:
            best = value
            spent = budget - post_decision
    return best, spent


@kernel
def best_split(
    curve: Curve, future: Future, budget: float, allowed: float, wake_cost: float, start: Place
) -> tuple[float, float, Place, Place]:
    """The best reward + W(budget - spent), that spending, its place, and the next start."""
    best = -math.inf
    spent = 0.0
    chosen = Place(0.0, 0, 0)
    summit = start
    if wake_cost > 0:
        best, spent = _best_idle(future, budget, min(allowed, wake_cost))
        best += curve.values[0]
    budget = budget - wake_cost
    most = allowed - wake_cost
    for part in range(1 + (future.split > 0)):
        if part:
            start = Place(most, cell_of(curve.knots, most * curve.scale), 0)
        value, place, peak = _walk(curve, future, part == 0, budget, most, start)
        summit = summit if part else peak
        if value > best:
            best = value
            spent = wake_cost + place.energy
            chosen = place
    return best, spent, chosen, summit


@kernel
def _slope(nodes: Floats, values: Floats, node: int) -> float:
    slope: float = (values[node + 1] - values[node]) / (nodes[node + 1] - nodes[node])
    return slope


@kernel
def _near_summit(curve: Curve, future: Future, budget: float, most: float) -> Place:
    """A place near the best spending, by bisection on the bound's slope.

    It bisects in the cube root of the energy.
    """
    root = 0.5
    step = 0.25
    place = Place(0.0, 0, 0)
    for _ in range(9):
        energy = most * root**3
        i = cell_of(curve.knots, energy * curve.scale)
        j = cell_of(future.post_decision, budget - energy)
        rises = curve.scale * _slope(curve.knots, curve.hull, i) > _slope(
            future.post_decision, future.hull, j
        )
        root = root + (step if rises else -step)
        step = step / 2
        place = Place(energy, i, j)
    return place


@routine
def best_spending(
    curve: Curve, future: Future, budget: float, allowed: float, wake_cost: float
) -> float:
    """The best spending in one decision, with a margin so that rounding misses no threshold."""
    start = _near_summit(
        curve,
        future,
        budget - wake_cost,
        max(min(allowed, budget - future.post_decision[future.split]) - wake_cost, 0.0),
    )
    best, spent, place, _ = best_split(curve, future, budget, allowed, wake_cost, start)
    if allowed > wake_cost:  # all that is allowed may be short of a threshold only by rounding
        continuation = interpolated(future.post_decision, future.values, budget - allowed)
        if reward_at(curve, allowed - wake_cost) + continuation > best + 1e-9 * abs(best):
            return allowed
    if place.energy > 0 and (curve.scale != 1 or spent - wake_cost != place.energy):
        less = spent * (1 - MARGIN)
        more = spent * (1 + MARGIN)
        below = interpolated(curve.knots, curve.values, curve.scale * (less - wake_cost))
        above = interpolated(curve.knots, curve.values, curve.scale * (more - wake_cost))
        spent = less if above < below else more
    return min(max(spent, 0.0), allowed)
