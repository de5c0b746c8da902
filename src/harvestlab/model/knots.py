"""Any function as a polyline, with each of its jumps between two neighbouring floats."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from harvestlab.compiled.jit import jit, kernel
from harvestlab.model.settings import Floats

Indices = NDArray[np.int64]
RowFunction = Callable[[Indices, Floats], Floats]
SPLITS = np.array([[0.37], [0.69]])  # uneven, so that even steps do not pass for a straight line
MOST_ROUNDS = 60
MOST_OPEN = 8192  # intervals; beyond these, a staircase's highest steps are taken as a slope
JUMP_WIDTH = 1e-12  # relative
PLAINLY_WRONG, MOST_MISSED = 0.01, 64  # a relative error; stretches with one, in a row


class Polylines(NamedTuple):
    rows: Indices  # which line each knot belongs to, in order
    knots: Floats
    values: Floats

    def jumps(self) -> Indices:
        """The knots that come just after a jump."""
        is_narrow = np.diff(self.knots) <= JUMP_WIDTH * self.knots[1:]
        return 1 + np.flatnonzero(is_narrow & (np.diff(self.rows) == 0))

    def only(self, knots: Any) -> "Polylines":
        """These polylines with only the knots that an index or a mask selects."""
        return Polylines(self.rows[knots], self.knots[knots], self.values[knots])

    def simplified(self, tolerance: float, floor: float) -> "Polylines":
        """These polylines with fewer knots, at a quarter of the error that `polylines` allows."""
        return self.only(_needed(*self, tolerance / 4 * (np.abs(self.values) + floor)))


@kernel
def between(nodes: Floats, value: float) -> tuple[int, float]:
    """The last node at or below `value`, else the first; and the share of the way to the next."""
    node = 0
    count = len(nodes)
    while count > 1:
        half = count // 2
        node = node + half if nodes[node + half] <= value else node
        count -= half
    if node == len(nodes) - 1 or value <= nodes[node]:
        return node, 0.0
    return node, (value - nodes[node]) / (nodes[node + 1] - nodes[node])


@kernel
def cell_from(nodes: Floats, node: int, at: float) -> int:
    """The cell that holds `at`, found by walking from `node`."""
    while node < len(nodes) - 2 and nodes[node + 1] <= at:
        node += 1
    while node > 0 and nodes[node] > at:
        node -= 1
    return node


@kernel
def cell_of(nodes: Floats, at: float) -> int:
    """The cell that holds `at`. The last node belongs to the last cell."""
    return min(between(nodes, at)[0], len(nodes) - 2)


@kernel
def interpolated(nodes: Floats, values: Floats, at: float) -> float:
    node, share = between(nodes, at)
    value: float = values[node]
    return value + share * (values[node + 1] - value) if share > 0 else value


@jit
def concave_hull(nodes: Floats, values: Floats, hull: Floats) -> None:
    """Fills in the lowest concave function that is nowhere below the values."""
    corners = np.empty(len(nodes), np.int64)
    count = 0
    for i in range(len(nodes)):
        while count > 1:
            a = corners[count - 2]
            b = corners[count - 1]
            chord = (values[i] - values[a]) * (nodes[b] - nodes[a]) / (nodes[i] - nodes[a])
            if values[b] - values[a] > chord:
                break
            count -= 1
        corners[count] = i
        hull[i] = values[i]
        count += 1
    for k in range(count - 1):
        a = corners[k]
        b = corners[k + 1]
        for i in range(a + 1, b):
            share = (nodes[i] - nodes[a]) / (nodes[b] - nodes[a])
            hull[i] = max(values[i], values[a] + share * (values[b] - values[a]))


@jit
def _needed(rows: Indices, knots: Floats, values: Floats, slack: Floats) -> NDArray[np.bool_]:
    """Drops the knots that a straight line between two others passes within their slack."""
    needed = np.ones(len(knots), np.bool_)
    anchor = 0
    low = -np.inf
    high = np.inf
    for i in range(1, len(knots) - 1):
        if rows[i - 1] == rows[i + 1]:
            run = knots[i] - knots[anchor]
            rise = values[i] - values[anchor]
            low = max(low, (rise - slack[i]) / run)
            high = min(high, (rise + slack[i]) / run)
            onward = (values[i + 1] - values[anchor]) / (knots[i + 1] - knots[anchor])
            needed[i] = not low <= onward <= high
        if needed[i]:
            anchor = i
            low = -np.inf
            high = np.inf
    return needed


def _in_order(rows: Indices, knots: Floats) -> Indices:
    """The indices that sort by row and then by place, without repeats."""
    order = np.lexsort((knots, rows))
    return order[np.append(True, (np.diff(knots[order]) > 0) | (np.diff(rows[order]) > 0))]


def _traced(
    function: RowFunction, rows: Indices, knots: Floats, tolerance: float, floor: float
) -> Polylines:
    """Splits the intervals between the given knots until each is straight, or a jump."""
    values = function(rows, knots)
    most_open = MOST_OPEN + 512 * (rows[-1] + 1)
    found = [(rows, knots, values)]
    left = np.flatnonzero(np.diff(rows) == 0)
    rows = rows[left]
    ends = knots[[left, left + 1]]
    heights = values[[left, left + 1]]
    for _ in range(MOST_ROUNDS):
        inner = ends[0] + SPLITS * (ends[1] - ends[0])
        actual = function(np.tile(rows, 2), inner.ravel()).reshape(inner.shape)
        error = np.abs(actual - heights[0] - SPLITS * (heights[1] - heights[0]))
        is_split = (error > tolerance * (np.abs(actual) + floor)).any(axis=0)
        is_split &= np.nextafter(ends[0], np.inf) < ends[1]
        split = np.flatnonzero(is_split)
        split = split[np.argsort(ends[0, split], kind="stable")[:most_open]]
        if not len(split):
            break
        found.append((np.tile(rows[split], 2), inner[:, split].ravel(), actual[:, split].ravel()))
        x, y = (
            np.vstack([outer[0], middle, outer[1]])[:, split]
            for outer, middle in ((ends, inner), (heights, actual))
        )
        rows = np.tile(rows[split], 3)
        ends, heights = (np.array([part[:-1].ravel(), part[1:].ravel()]) for part in (x, y))

    rows, knots, values = (np.concatenate(parts) for parts in zip(*found, strict=True))
    order = _in_order(rows, knots)
    lines = Polylines(rows[order], knots[order], values[order]).simplified(tolerance, floor)
    # Rounding can make a function flicker beside a jump. The outermost knots stand for all.
    flickers = lines.jumps()[:-1][np.diff(lines.jumps()) == 1]
    return lines.only(np.delete(np.arange(len(lines.knots)), flickers))


def _missed(
    function: RowFunction, lines: Polylines, probes: Floats, floor: float
) -> tuple[Indices, Floats]:
    """The row and place of the first probe in each stretch where the lines are plainly wrong."""
    starts = np.searchsorted(lines.rows, np.arange(len(probes) + 1))
    rows = []
    places = []
    for row, own in enumerate(map(slice, starts[:-1], starts[1:])):
        actual = function(np.full(probes.shape[1], row), probes[row])
        error = np.abs(actual - np.interp(probes[row], lines.knots[own], lines.values[own]))
        is_wrong = error > PLAINLY_WRONG * (np.abs(actual) + floor)
        firsts = np.flatnonzero(is_wrong[1:] & ~is_wrong[:-1])[:MOST_MISSED] + 1
        rows.append(np.full(len(firsts), row))
        places.append(probes[row, firsts])
    return np.concatenate(rows), np.concatenate(places)


def polylines(
    function: RowFunction,
    start: Floats,
    tolerance: float,
    floor: float,
    probes: Floats | None = None,
) -> Polylines:
    """A line for each row of `function(row, x)`, traced from the places start[row, place].

    The error is within about `tolerance` x (|value| + `floor`). A narrow peak can hide between
    the places of `start`; it is found if one of probes[row, place] lies on it.
    """
    rows = np.repeat(np.arange(len(start)), start.shape[1])
    knots = start.ravel()
    lines = _traced(function, rows, knots, tolerance, floor)
    if probes is None:
        return lines
    more_rows, more_knots = _missed(function, lines, probes, floor)
    if not len(more_rows):
        return lines
    rows = np.append(rows, more_rows)
    knots = np.append(knots, more_knots)
    order = _in_order(rows, knots)
    return _traced(function, rows[order], knots[order], tolerance, floor)


def jumps_of(function: Callable[[Floats], Floats], start: Floats) -> Floats:
    """The places just before and after each jump, as [2, jump]. `start` must be above zero."""
    floor = 1e-3 * float(np.abs(function(start[len(start) // 2 :][:1]))[0])
    line = polylines(lambda _, x: function(x), start[None], 1e-4, floor)
    return line.knots[[line.jumps() - 1, line.jumps()]]
