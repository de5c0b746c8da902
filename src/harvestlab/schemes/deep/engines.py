"""What computes the networks: fused kernels on the processor, and torch on any other device.

The learners are written once, in operations that NumPy and torch share. An engine supplies the
module `xp` for those, and the passes through the networks. Inputs are [seed, row, sample], of
which a network reads the leading rows, and `flat` is [seed, weight].
"""

import functools
from abc import ABC, abstractmethod
from itertools import accumulate, pairwise
from types import ModuleType
from typing import Any

import numpy as np
from numpy.typing import NDArray

from harvestlab.schemes.deep import kernels
from harvestlab.schemes.deep.kernels import Sizes
from harvestlab.schemes.deep.per_sample import Formula, looped

Array = Any  # of the engine's own kind


def layers_of(flat: Array, sizes: Sizes, copy: int) -> list[Array]:
    """Views of one copy's layers, each [seed, output, bias and inputs]."""
    shapes = [(outputs, 1 + inputs) for inputs, outputs in pairwise(sizes)]
    counts = [rows * columns for rows, columns in shapes]
    spans = pairwise(accumulate(counts, initial=copy * sum(counts)))
    return [
        flat[:, start:end].reshape(len(flat), *shape)
        for (start, end), shape in zip(spans, shapes, strict=True)
    ]


class Engine(ABC):
    xp: ModuleType

    @abstractmethod
    def array(self, values: NDArray[Any]) -> Array: ...

    @abstractmethod
    def numpy(self, array: Array) -> NDArray[Any]: ...

    @abstractmethod
    def outputs(self, sizes: Sizes, flat: Array, inputs: Array, copies: int) -> Array:
        """The networks' outputs, as [seed, each copy's outputs, sample]."""

    @abstractmethod
    def gradients(
        self, sizes: Sizes, flat: Array, inputs: Array, by_output: Array, out: Array
    ) -> None:
        """The loss's derivatives by the weights, given those by the outputs."""

    def fit(
        self, sizes: Sizes, flat: Array, inputs: Array, wanted: Array, copies: int, out: Array
    ) -> None:
        """Like `gradients`, where each copy's loss is its mean squared distance from `wanted`."""
        errors = self.outputs(sizes, flat, inputs, copies) - wanted
        self.gradients(sizes, flat, inputs, 2 / inputs.shape[2] * errors, out)

    @abstractmethod
    def slopes(
        self, sizes: Sizes, flat: Array, inputs: Array, by_output: Array, copies: int
    ) -> Array:
        """Two rows for each copy: its one output, and the loss's derivative by its last input."""

    @abstractmethod
    def adam(
        self,
        flat: Array,
        gradient: Array,
        first: Array,
        second: Array,
        rates: Array,
        factor: float,
        floor: float,
    ) -> None:
        """Update both moments, and step by rates x factor x first / (sqrt(second) + floor)."""

    @abstractmethod
    def follow(self, target: Array, online: Array, tau: float) -> None:
        """Move the target's weights that share of the way."""

    @abstractmethod
    def for_all(self, formula: Formula) -> Formula:
        """A formula of `per_sample` for all seeds and samples, and so without its two indices."""


class Fused(Engine):
    xp = np
    adam = staticmethod(kernels.adam)
    follow = staticmethod(kernels.follow)

    def __init__(self) -> None:
        self._memory = functools.cache(kernels.new_memory)

    def array(self, values: NDArray[Any]) -> Array:
        return values

    def numpy(self, array: Array) -> NDArray[Any]:
        return array

    def outputs(self, sizes: Sizes, flat: Array, inputs: Array, copies: int) -> Array:
        out = np.empty((len(flat), copies * sizes[-1], inputs.shape[2]), np.float32)
        kernels.outputs(self._memory(sizes, inputs.shape[2]), sizes, flat, inputs, out)
        return out

    def gradients(
        self, sizes: Sizes, flat: Array, inputs: Array, by_output: Array, out: Array
    ) -> None:
        kernels.gradients(self._memory(sizes, inputs.shape[2]), sizes, flat, inputs, by_output, out)

    def fit(
        self, sizes: Sizes, flat: Array, inputs: Array, wanted: Array, copies: int, out: Array
    ) -> None:
        kernels.fit(self._memory(sizes, inputs.shape[2]), sizes, flat, inputs, wanted, copies, out)

    def slopes(
        self, sizes: Sizes, flat: Array, inputs: Array, by_output: Array, copies: int
    ) -> Array:
        out = np.empty((len(flat), 2 * copies, inputs.shape[2]), np.float32)
        kernels.slopes(self._memory(sizes, inputs.shape[2]), sizes, flat, inputs, by_output, out)
        return out

    def for_all(self, formula: Formula) -> Formula:
        return looped(formula)
