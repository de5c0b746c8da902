"""Many small independent networks as one, with backpropagation and Adam written out.

At these sizes the cost is the number of torch calls, so each layer is a single batched product:
activations are [network, unit, sample], and unit 0 of every input and hidden layer is the constant
1, which folds the biases into the weights. All weights share one flat tensor.
"""

import math
from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor

from harvestlab.model.settings import Floats

Initialiser = Callable[[Generator, int, int, bool], Floats]  # -> [output, bias and inputs]


def torch_default(rng: Generator, inputs: int, outputs: int, last: bool) -> Floats:
    return rng.uniform(-1, 1, (outputs, inputs + 1)) / math.sqrt(inputs)


def orthogonal(last_gain: float) -> Initialiser:
    def initialise(rng: Generator, inputs: int, outputs: int, last: bool) -> Floats:
        q, r = np.linalg.qr(rng.standard_normal((max(inputs, outputs), min(inputs, outputs))))
        q = q * np.sign(np.diag(r)) * (last_gain if last else math.sqrt(2))
        return np.hstack([np.zeros((outputs, 1)), q.T if outputs < inputs else q])

    return initialise


class Networks:
    """`count` ReLU networks with the given layer sizes, and `extra` free parameters."""

    def __init__(self, count: int, sizes: Sequence[int], device: str, extra: int = 0) -> None:
        self.count, self.sizes = count, tuple(sizes)
        rows = [size + 1 for size in sizes[:-1]] + [sizes[-1]]
        self._shapes = [(count, out, into) for into, out in pairwise(rows)] + [(extra,)]
        self.flat = torch.zeros(sum(map(math.prod, self._shapes)), device=device)
        self.gradient, self._trainable = torch.zeros_like(self.flat), torch.ones_like(self.flat)
        *self.layers, self.extra = self._split(self.flat)
        *self.layer_gradients, self.extra_gradient = self._split(self.gradient)
        for layer, trainable in zip(self.layers[:-1], self._split(self._trainable), strict=False):
            layer[:, 0, 0] = 1  # passes the constant on
            trainable[:, 0] = 0

    def _split(self, flat: Tensor) -> list[Tensor]:
        parts = flat.split([math.prod(shape) for shape in self._shapes])
        views = [part.view(shape) for part, shape in zip(parts, self._shapes, strict=True)]
        # The output layer is stored transposed: with many outputs, products run along those.
        views[-2] = parts[-2].view(self.count, -1, self.sizes[-1]).mT
        return views

    def weights(self, index: int) -> list[Tensor]:
        """Views of one network's layers, each [output, bias and inputs]."""
        return [layer[index, 1:] for layer in self.layers[:-1]] + [self.layers[-1][index]]

    def initialise(self, index: int, rng: Generator, initialiser: Initialiser) -> None:
        for depth, layer in enumerate(self.weights(index), 1):
            last = depth == len(self.layers)
            layer.copy_(torch.from_numpy(initialiser(rng, layer.shape[1] - 1, len(layer), last)))

    def clone(self) -> "Networks":
        twin = Networks(self.count, self.sizes, str(self.flat.device), len(self.extra))
        twin.flat.copy_(self.flat)
        return twin

    def backward(self, activations: Sequence[Tensor], delta: Tensor) -> None:
        """Set the layers' gradient, given the loss's derivative by the output of `forward`."""
        last = len(self.layers) - 1
        torch.bmm(activations[last], delta.mT, out=self.layer_gradients[last].mT)
        for depth in range(last, 0, -1):
            delta = _through(self.layers[depth], activations[depth], delta)
            torch.bmm(delta, activations[depth - 1].mT, out=self.layer_gradients[depth - 1])
        self.gradient.mul_(self._trainable)

    def clip_gradient(self, seeds: int, max_norm: float) -> None:
        """Limit each seed's gradient norm. Network i and extra i belong to seed i mod `seeds`."""
        stored = [*self.layer_gradients[:-1], self.layer_gradients[-1].mT]
        parts = [part.view(self.count // seeds, seeds, -1) for part in stored]
        if len(self.extra):
            parts.append(self.extra_gradient.view(1, seeds, 1))
        squares = torch.cat([torch.linalg.vector_norm(part, dim=2) for part in parts]).square_()
        scale = (max_norm / squares.sum(0).sqrt_().add_(1e-6)).clamp_(max=1).view(1, seeds, 1)
        for part in parts:
            part.mul_(scale)


def forward(layers: Sequence[Tensor], inputs: Tensor) -> list[Tensor]:
    """The activations of every layer, from the inputs to the linear output."""
    activations = [inputs]
    for layer in layers[:-1]:
        activations.append(torch.bmm(layer, activations[-1]).relu_())
    if layers[-1].shape[1] > 1:
        return [*activations, torch.bmm(activations[-1].mT, layers[-1].mT).mT]
    return [*activations, torch.bmm(layers[-1], activations[-1])]


def _through(layer: Tensor, activation: Tensor, delta: Tensor) -> Tensor:
    back = layer.mT * delta if layer.shape[1] == 1 else torch.bmm(layer.mT, delta)
    return _relu_backward(back, activation, 0, grad_input=back)


_relu_backward = torch.ops.aten.threshold_backward.grad_input


def last_input_gradient(
    layers: Sequence[Tensor], activations: Sequence[Tensor], delta: Tensor
) -> Tensor:
    """The loss's derivative by the last input unit."""
    for depth in range(len(layers) - 1, 0, -1):
        delta = _through(layers[depth], activations[depth], delta)
    return torch.bmm(layers[0][:, :, -1:].mT.contiguous(), delta)


class Adam:
    """torch.optim.Adam's update, without its per-call overhead."""

    def __init__(self, networks: Networks, lr: float, epsilon: float = 1e-8) -> None:
        self.networks, self.lr, self.epsilon, self.steps = networks, lr, epsilon, 0
        self.first, self.second = torch.zeros_like(networks.flat), torch.zeros_like(networks.flat)

    def step(self) -> None:
        self.steps += 1
        gradient = self.networks.gradient
        self.first.lerp_(gradient, 0.1)
        self.second.mul_(0.999).addcmul_(gradient, gradient, value=0.001)
        root = math.sqrt(1 - 0.999**self.steps)
        size = min(self.lr * root / (1 - 0.9**self.steps), 3e38)  # must fit single precision
        spread = self.second.clamp_min(1e-36).sqrt_().add_(self.epsilon * root)
        self.networks.flat.addcdiv_(self.first, spread, value=-size)
        if self.steps % 100 == 0:  # a dead unit's moments would decay into slow denormals
            self.first.masked_fill_(self.first.abs() < 1e-30, 0)
