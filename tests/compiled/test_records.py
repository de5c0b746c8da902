from dataclasses import dataclass

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from harvestlab.compiled.records import IndexMatrix, Vector, pack, unpack, viewer

pytestmark = pytest.mark.quick


@dataclass
class Point:
    is_marked: bool
    x: float


@dataclass
class Inner:
    points: list[Point]
    count: int


@dataclass
class Outer:
    total: float
    values: Vector
    inner: Inner
    cells: IndexMatrix


as_outer = viewer(Outer)


@numba.njit
def add_up(flat):
    s = as_outer(flat)
    s.total = s.values.sum() + s.cells[1, 2]
    for point in s.inner.points:
        if point.is_marked:
            s.total += point.x
            s.inner.count -= 1
        point.is_marked = not point.is_marked
    s.cells[1, 0] = -7


whole = st.integers(-1000, 1000).map(float)


@given(st.lists(whole), st.lists(st.builds(Point, st.booleans(), whole)), st.integers(0, 3))
def test_compiled_code_reads_and_writes_the_fields_whatever_their_sizes(values, points, repeats):
    points = [point for point in points for _ in range(repeats)]
    flat = pack(Outer(0.0, np.array(values), Inner(points, 0), np.arange(6).reshape(2, 3)))
    add_up(flat)
    found, marked = unpack(Outer, flat), [point.x for point in points if point.is_marked]
    assert found.total == sum(values) + 5 + sum(marked)
    assert found.inner == Inner([Point(not p.is_marked, p.x) for p in points], -len(marked))
    assert (found.values.tolist(), found.cells.tolist()) == (values, [[0, 1, 2], [-7, 4, 5]])
