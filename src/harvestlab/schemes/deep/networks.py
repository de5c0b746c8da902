"""Many small independent networks as one, and Adam.

All weights of a seed are one row of an array. Arrays are [seed, row, sample].
"""

import math
from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np
from numpy.random import Generator

from harvestlab.model.settings import Floats
from harvestlab.schemes.deep.engines import Array, Engine, layers_of
from harvestlab.schemes.deep.kernels import Sizes

LARGEST_STEP = 3e38  # in single precision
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
    """For each seed, `copies` ReLU networks that read the same inputs, and `extra` parameters."""

    def __init__(
        self, engine: Engine, seeds: int, sizes: Sizes, copies: int = 1, extra: int = 0
    ) -> None:
        self.engine = engine
        self.sizes = sizes
        self.copies = copies
        self.size = sum(outputs * (1 + inputs) for inputs, outputs in pairwise(sizes))  # of a copy
        weights = copies * self.size
        self.flat = engine.array(np.zeros((seeds, weights + extra), np.float32))
        self.gradient = engine.xp.zeros_like(self.flat)
        self.extra, self.extra_gradient = self.flat[:, weights:], self.gradient[:, weights:]

    def weights(self, seed: int, copy: int = 0) -> list[Array]:
        """Views of one network's layers, each [output, bias and inputs]."""
        return [layer[seed] for layer in layers_of(self.flat, self.sizes, copy)]

    def initialise(self, rngs: Sequence[Generator], *initialisers: Initialiser) -> None:
        """Draw each seed's first weights, with an initialiser for each copy."""
        for seed, rng in enumerate(rngs):
            for copy, initialiser in enumerate(initialisers):
                layers = self.weights(seed, copy)
                for layer in layers:
                    values = initialiser(rng, layer.shape[1] - 1, len(layer), layer is layers[-1])
                    layer[:] = self.engine.array(values.astype(np.float32))

    def clone(self) -> "Networks":
        twin = Networks(self.engine, len(self.flat), self.sizes, self.copies, self.extra.shape[1])
        twin.flat[:] = self.flat
        return twin

    def __call__(self, inputs: Array) -> Array:
        """The linear outputs of each copy in turn. Surplus rows of `inputs` are ignored."""
        return self.engine.outputs(self.sizes, self.flat, inputs, self.copies)

    def first(self, inputs: Array) -> Array:
        """The outputs of the first copy alone."""
        return self.engine.outputs(self.sizes, self.flat, inputs, 1)

    def backward(self, inputs: Array, by_output: Array) -> None:
        """Set the gradient, given the loss's derivatives by the outputs."""
        self.engine.gradients(self.sizes, self.flat, inputs, by_output, self.gradient)

    def fit(self, inputs: Array, wanted: Array) -> None:
        """Set the gradient of each copy's mean squared error, for networks with one output."""
        self.engine.fit(self.sizes, self.flat, inputs, wanted, self.copies, self.gradient)

    def slopes(self, inputs: Array, by_output: Array, copies: int = 1) -> Array:
        """Two rows for each copy: its one output, and the loss's derivative by its last input."""
        return self.engine.slopes(self.sizes, self.flat, inputs, by_output, copies)

    def clip_gradient(self, max_norm: float) -> None:
        """Limit the norm of each seed's whole gradient."""
        norm = self.engine.xp.sqrt((self.gradient * self.gradient).sum(axis=1, keepdims=True))
        self.gradient *= (max_norm / (norm + 1e-6)).clip(0, 1)

    def follow(self, online: "Networks", tau: float) -> None:
        self.engine.follow(self.flat, online.flat, tau)


class Adam:
    """torch.optim.Adam's update, with a learning rate for each seed."""

    def __init__(self, networks: Networks, rates: Floats, epsilon: float = 1e-8) -> None:
        self.networks = networks
        self.epsilon = epsilon
        self.steps = 0
        engine = networks.engine
        self._rates = engine.array(np.minimum(rates, LARGEST_STEP).astype(np.float32))
        self._first, self._second = (engine.xp.zeros_like(networks.flat) for _ in range(2))

    def step(self) -> None:
        self.steps += 1
        networks = self.networks
        root = math.sqrt(1 - 0.999**self.steps)
        factor = root / (1 - 0.9**self.steps)
        arrays = networks.flat, networks.gradient, self._first, self._second, self._rates
        networks.engine.adam(*arrays, factor, self.epsilon * root)
