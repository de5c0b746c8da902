"""The engine for devices other than the processor."""

import functools
from typing import Any

import torch
from numpy.typing import NDArray

from harvestlab.compiled.checking import python_of
from harvestlab.errors import InputError
from harvestlab.schemes.deep.engines import Array, Engine, layers_of
from harvestlab.schemes.deep.kernels import Sizes
from harvestlab.schemes.deep.per_sample import Formula


def checked_device(name: str) -> str:
    try:
        torch.zeros(1, device=name)
    except (RuntimeError, AssertionError) as error:
        raise InputError(f"scheme.device={name}: torch cannot use this device here") from error
    return name


class Torch(Engine):
    xp = torch

    def __init__(self, device: str) -> None:
        self.device = checked_device(device)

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
    def slopes(
        self, sizes: Sizes, flat: Array, inputs: Array, by_output: Array, copies: int
    ) -> Array:
        inputs = inputs[:, : sizes[0]].detach().requires_grad_()
        rows = []
        for output in self.outputs(sizes, flat, inputs, copies).split(1, dim=1):
            (by_input,) = torch.autograd.grad(output, inputs, by_output, retain_graph=True)
            rows += [output.detach(), by_input[:, -1:]]
        return torch.cat(rows, dim=1)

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
        first.lerp_(gradient, 0.1)
        second.lerp_(gradient * gradient, 0.001)
        flat -= rates[:, None] * factor * (first / (second.sqrt() + floor))

    def follow(self, target: Array, online: Array, tau: float) -> None:
        target.lerp_(online, tau)

    def for_all(self, formula: Formula) -> Formula:
        return functools.partial(python_of(formula), slice(None), slice(None))
