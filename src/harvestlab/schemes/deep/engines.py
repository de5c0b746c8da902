"""What computes the networks: fused kernels on the processor, and torch on any other device.

The learners are written once, in operations that NumPy and torch share. An engine supplies the
module `xp` for those, and the passes through the networks. Inputs are [seed, row, sample], of
which a network reads the leading rows, and `flat` is [seed, weight].
"""

from abc import ABC, abstractmethod
from itertools import accumulate, pairwise
from types import ModuleType
from typing import Any

import numpy as np
from numpy.typing import NDArray

from harvestlab.schemes.deep import kernels
from harvestlab.schemes.deep.kernels import Singles, Sizes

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
    def slopes(self, sizes: Sizes, flat: Array, inputs: Array, by_output: Array) -> Array:
        """The loss's derivatives by the first copy's inputs."""

    @abstractmethod
    def adam(
        self, flat: Array, gradient: Array, first: Array, second: Array, sizes: Array, floor: float
    ) -> None:
        """Update both moments, and move by sizes[seed] x first / (sqrt(second) + floor)."""


class Fused(Engine):
    xp = np

    def __init__(self) -> None:
        self._memories: dict[tuple[Sizes, int], Singles] = {}

    def _memory(self, sizes: Sizes, inputs: Singles) -> Singles:
        key = (sizes, inputs.shape[2])
        if key not in self._memories:
            self._memories[key] = kernels.new_memory(*key)
        return self._memories[key]

    def array(self, values: NDArray[Any]) -> Array:
        return values

    def numpy(self, array: Array) -> NDArray[Any]:
        return array

    def outputs(self, sizes: Sizes, flat: Array, inputs: Array, copies: int) -> Array:
        out = np.empty((len(flat), copies * sizes[-1], inputs.shape[2]), np.float32)
        kernels.outputs(self._memory(sizes, inputs), sizes, flat, inputs, out)
        return out

    def gradients(
        self, sizes: Sizes, flat: Array, inputs: Array, by_output: Array, out: Array
    ) -> None:
        kernels.gradients(self._memory(sizes, inputs), sizes, flat, inputs, by_output, out)

    def fit(
        self, sizes: Sizes, flat: Array, inputs: Array, wanted: Array, copies: int, out: Array
    ) -> None:
        kernels.fit(self._memory(sizes, inputs), sizes, flat, inputs, wanted, copies, out)

    def slopes(self, sizes: Sizes, flat: Array, inputs: Array, by_output: Array) -> Array:
        out = np.empty((len(flat), sizes[0], inputs.shape[2]), np.float32)
        kernels.slopes(self._memory(sizes, inputs), sizes, flat, inputs, by_output, out)
        return out

    def adam(
        self, flat: Array, gradient: Array, first: Array, second: Array, sizes: Array, floor: float
    ) -> None:
        kernels.adam(flat, gradient, first, second, sizes, floor)
