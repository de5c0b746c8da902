"""Formulas for one sample of one seed, written once for both engines.

A formula starts with the indices `s` and `i`, and reads and writes arrays as x[s, row, i]. The
fused engine compiles it into a loop, which takes the place of several of NumPy's calls. Torch calls
it once, with a whole slice for each index. Its constants must be single-precision numbers.
"""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from numba.extending import overload

from harvestlab.compiled.jit import around

ZERO, HALF, ONE, TWO = map(np.float32, (0, 0.5, 1, 2))
Formula = Callable[..., None]


@functools.cache
def looped(formula: Formula) -> Formula:
    """The formula for all seeds and samples of its first array."""

    def loop(*arguments: Any) -> None:
        seeds, _, samples = arguments[0].shape
        for s in range(seeds):
            for i in range(samples):
                formula(s, i, *arguments)

    return around(loop, formula)


# Each of these is for tensors, and its overload for compiled code's numbers. Both pass a NaN on.


def clip(x: Any, low: Any, high: Any) -> Any:
    return x.clip(low, high)


def minimum(a: Any, b: Any) -> Any:
    return a.minimum(b)


def where(condition: Any, a: Any, b: Any) -> Any:
    return a.where(condition, b)


def of_seed(numbers: Any, s: Any) -> Any:
    """From numbers[seed, 1]."""
    return numbers[s]


overload(clip)(lambda x, low, high: lambda x, low, high: np.minimum(np.maximum(x, low), high))
overload(minimum)(lambda a, b: lambda a, b: np.minimum(a, b))
overload(where)(lambda condition, a, b: lambda condition, a, b: a if condition else b)
overload(of_seed)(lambda numbers, s: lambda numbers, s: numbers[s, 0])
