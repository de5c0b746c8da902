"""Random draws and replay memory for a batch of seeds that share nothing."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from harvestlab.compiled.jit import jit

BLOCK = 128


def draws(
    rngs: Sequence[Generator], fill: Callable[[Generator, NDArray[Any]], None], size: int
) -> Iterator[NDArray[Any]]:
    """Arrays [seed, size], each row from its seed's own generator, drawn many at a time.

    An array is valid until the next is taken.
    """
    block = np.empty((len(rngs), BLOCK, size), np.float32 if fill is normal else float)
    while True:
        for rng, own in zip(rngs, block, strict=True):
            fill(rng, own)
        yield from block.swapaxes(0, 1)


def uniform(rng: Generator, out: NDArray[Any]) -> None:
    rng.random(out=out)


def normal(rng: Generator, out: NDArray[Any]) -> None:
    rng.standard_normal(dtype=np.float32, out=out)


@jit
def picked(rows: NDArray[np.float32], picks: NDArray[Any], scale: int) -> NDArray[np.float32]:
    """rows[seed, slot, part, column] at scale x picks[seed, sample], rounded down.

    The result is [part, seed, column, sample].
    """
    (seeds, _, parts, columns) = rows.shape
    samples = picks.shape[1]
    out = np.empty((parts, seeds, columns, samples), np.float32)
    for seed in range(seeds):
        for sample in range(samples):
            slot = np.uint64(np.int64(scale * picks[seed, sample]))  # unsigned, to spare a check
            for part in range(parts):
                for column in range(columns):
                    out[part, seed, column, sample] = rows[seed, slot, part, column]
    return out


class Transitions:
    """A first-in first-out memory. A slot has two parts: (obs, action) and (next obs, reward)."""

    def __init__(self, seeds: int, inputs: int, size: int) -> None:
        self.rows = np.zeros((seeds, size, 2, inputs + 1), dtype=np.float32)
        self.size = size
        self.added = 0

    def add(self) -> NDArray[np.float32]:
        """The rows to fill next, [seed, part, column]."""
        self.added += 1
        return self.rows[:, (self.added - 1) % self.size]

    def sample(self, uniforms: NDArray[Any]) -> NDArray[np.float32]:
        return picked(self.rows, uniforms, min(self.added, self.size))
