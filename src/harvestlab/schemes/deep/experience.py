"""Random draws and replay memory for a batch of seeds that share nothing."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from harvestlab.compiled.jit import routine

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


@routine
def _gather(rows: NDArray[np.float32], picks: NDArray[np.int64], out: NDArray[np.float32]) -> None:
    for seed in range(len(rows)):
        for part in range(rows.shape[2]):
            for column in range(rows.shape[3]):
                for sample in range(picks.shape[1]):
                    slot = np.uint64(picks[seed, sample])  # unsigned, which spares a check
                    out[part, seed, column, sample] = rows[seed, slot, part, column]


def picked(rows: NDArray[np.float32], picks: NDArray[np.int64]) -> NDArray[np.float32]:
    """rows[seed, slot, part, column] at picks[seed, sample], as [part, seed, column, sample]."""
    seeds, _, parts, columns = rows.shape
    out = np.empty((parts, seeds, columns, picks.shape[1]), np.float32)
    _gather(rows, np.ascontiguousarray(picks), out)
    return out


class Transitions:
    """A first-in first-out memory. A slot has two parts: (obs, action) and (next obs, reward)."""

    def __init__(self, seeds: int, inputs: int, size: int) -> None:
        self.rows = np.zeros((seeds, size, 2, inputs + 1), dtype=np.float32)
        self.size, self.added = size, 0

    def add(self) -> NDArray[np.float32]:
        """The rows to fill next, [seed, part, column]."""
        self.added += 1
        return self.rows[:, (self.added - 1) % self.size]

    def sample(self, uniforms: NDArray[Any]) -> NDArray[np.float32]:
        return picked(self.rows, (uniforms * min(self.added, self.size)).astype(np.int64))
