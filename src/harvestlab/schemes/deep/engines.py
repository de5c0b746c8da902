"""What computes the networks: fused kernels on the processor, and torch on any other device.

The learners are written once, in operations that NumPy and torch share. An engine supplies the
module `xp` for those, and the passes through the networks. Inputs are [seed, row, sample], of
which a network reads the leading rows, and `flat` is [seed, weight].
"""

from abc import ABC, abstractmethod
from itertools import pairwise
from types import ModuleType
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from harvestlab.errors import InputError
from harvestlab.schemes.deep import kernels
from harvestlab.schemes.deep.kernels import Singles, Sizes

Array = Any  # of the engine's own kind


def layers_of(flat: Tensor, sizes: Sizes, copy: int) -> list[Tensor]:
    """Views of one copy's layers, each [seed, output, bias and inputs]."""
    shapes = [(outputs, 1 + inputs) for inputs, outputs in pairwise(sizes)]
    counts = [rows * columns for rows, columns in shapes]
    parts = flat.narrow(1, copy * sum(counts), sum(counts)).split(counts, dim=1)
    return [part.unflatten(1, shape) for part, shape in zip(parts, shapes, strict=True)]


def checked_device(name: str) -> str:
    try:
        torch.zeros(1, device=name)
    except (RuntimeError, AssertionError) as error:
        raise InputError(f"scheme.device={name}: torch cannot use this device here") from error
    return name


class Engine(ABC):
    xp: ModuleType

    def __init__(self, device: str) -> None:
        self.device = device

    @abstractmethod
    def view(self, tensor: Tensor) -> Array:
        """It shares the tensor's memory."""

    @abstractmethod
    def array(self, values: NDArray[Any]) -> Array: ...

    @abstractmethod
    def numpy(self, array: Array) -> NDArray[Any]: ...

    @abstractmethod
    def outputs(self, sizes: Sizes, flat: Array, inputs: Array, copies: int) -> Array:
        """[seed, each copy's outputs, sample]"""

    @abstractmethod
    def gradients(
        self, sizes: Sizes, flat: Array, inputs: Array, by_output: Array, out: Array
    ) -> None:
        """The loss's derivatives by the weights, given those by the outputs."""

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

    def __init__(self, device: str) -> None:
        super().__init__(device)
        self._memories: dict[tuple[Sizes, int], Singles] = {}

    def _memory(self, sizes: Sizes, inputs: Singles) -> Singles:
        if (key := (sizes, inputs.shape[2])) not in self._memories:
            self._memories[key] = kernels.new_memory(*key)
        return self._memories[key]

    def view(self, tensor: Tensor) -> Array:
        return tensor.numpy()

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

    def slopes(self, sizes: Sizes, flat: Array, inputs: Array, by_output: Array) -> Array:
        out = np.empty((len(flat), sizes[0], inputs.shape[2]), np.float32)
        kernels.slopes(self._memory(sizes, inputs), sizes, flat, inputs, by_output, out)
        return out

    def adam(
        self, flat: Array, gradient: Array, first: Array, second: Array, sizes: Array, floor: float
    ) -> None:
        kernels.adam(flat, gradient, first, second, sizes, floor)


class Torch(Engine):
    xp = torch

    def view(self, tensor: Tensor) -> Array:
        return tensor

    def array(self, values: NDArray[Any]) -> Array:
        return torch.from_numpy(values).to(self.device)

    def numpy(self, array: Array) -> NDArray[Any]:
        return array.cpu().numpy()

    def outputs(self, sizes: Sizes, flat: Array, inputs: Array, copies: int) -> Array:
        found = []
        for copy in range(copies):
            units = inputs[:, : sizes[0]]
            for depth, layer in enumerate(layers_of(flat, sizes, copy)):
                units = layer[:, :, :1].baddbmm(layer[:, :, 1:], units.relu() if depth else units)
            found.append(units)
        return torch.cat(found, dim=1)

    @torch.enable_grad()
    def gradients(
        self, sizes: Sizes, flat: Array, inputs: Array, by_output: Array, out: Array
    ) -> None:
        weights = flat.detach().requires_grad_()
        outputs = self.outputs(sizes, weights, inputs, by_output.shape[1] // sizes[-1])
        out.copy_(torch.autograd.grad(outputs, weights, by_output)[0])

    @torch.enable_grad()
    def slopes(self, sizes: Sizes, flat: Array, inputs: Array, by_output: Array) -> Array:
        inputs = inputs[:, : sizes[0]].detach().requires_grad_()
        return torch.autograd.grad(self.outputs(sizes, flat, inputs, 1), inputs, by_output)[0]

    def adam(
        self, flat: Array, gradient: Array, first: Array, second: Array, sizes: Array, floor: float
    ) -> None:
        first.lerp_(gradient, 0.1)
        second.lerp_(gradient * gradient, 0.001)
        flat -= sizes[:, None] * (first / (second.sqrt() + floor))


def engine_for(device: str) -> Engine:
    return Fused(device) if device == "cpu" else Torch(checked_device(device))
