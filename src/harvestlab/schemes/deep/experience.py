"""Random draws and replay memory for a batch of seeds that share nothing."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import torch
from numpy.random import Generator
from numpy.typing import NDArray
from torch import Tensor

BLOCK = 128


def draws(
    rngs: Sequence[Generator], draw: Callable[[Generator, tuple[int, int]], NDArray[Any]], size: int
) -> Iterator[NDArray[Any]]:
    """Arrays [seed, size], each row from its seed's own generator, drawn many at a time."""
    while True:
        yield from np.stack([draw(rng, (BLOCK, size)) for rng in rngs], axis=1)


def uniform(rng: Generator, shape: tuple[int, int]) -> NDArray[Any]:
    return rng.random(shape)


def normal(rng: Generator, shape: tuple[int, int]) -> NDArray[Any]:
    return rng.standard_normal(shape, dtype=np.float32)


class Transitions:
    """A first-in first-out memory. A row is 1, obs, action, 1, next obs, reward."""

    def __init__(self, seeds: int, inputs: int, size: int) -> None:
        self.rows = np.ones((seeds, size, 2 * inputs + 4), dtype=np.float32)
        self.size, self.added = size, 0
        self.obs, self.action = slice(1, inputs + 1), inputs + 1
        self.after, self.reward = slice(inputs + 3, -1), -1

    def add(self) -> NDArray[np.float32]:
        """The rows to fill next, [seed, column]."""
        self.added += 1
        return self.rows[:, (self.added - 1) % self.size]

    def pick(self, indices: NDArray[Any], device: str) -> Tensor:
        """The rows at indices[seed, sample], as [seed, column, sample]."""
        seeds, _, columns = self.rows.shape
        flat = indices + self.size * np.arange(seeds)[:, None]
        return torch.from_numpy(self.rows.reshape(-1, columns).take(flat, axis=0)).to(device).mT

    def sample(self, uniforms: NDArray[Any], device: str) -> Tensor:
        return self.pick((uniforms * min(self.added, self.size)).astype(np.int64), device)
