"""A learner's random numbers, and its memory of slots."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from harvestlab.compiled.jit import jit, routine
from harvestlab.model.settings import Floats
from harvestlab.schemes.deep.kernels import Singles

BLOCK = 128


def draws(
    rngs: Sequence[Generator], fill: Callable[[Generator, NDArray[Any]], None], *shape: int
) -> Iterator[NDArray[Any]]:
    """Arrays [seed, *shape], each seed's from its own generator, drawn many at a time.

    An array is valid until the next is taken.
    """
    kind = np.float32 if fill is normal else float
    own = np.empty((BLOCK, *shape), kind)
    block = np.empty((BLOCK, len(rngs), *shape), kind)
    while True:
        for seed, rng in enumerate(rngs):
            fill(rng, own)
            block[:, seed] = own
        yield from block


def uniform(rng: Generator, out: NDArray[Any]) -> None:
    rng.random(out=out)


def normal(rng: Generator, out: NDArray[Any]) -> None:
    rng.standard_normal(dtype=np.float32, out=out)


@jit
def picked(rows: NDArray[np.float32], picks: NDArray[Any], scale: int) -> NDArray[np.float32]:
    """rows[seed, slot, part, column] at scale x picks[seed, sample], rounded down.

    The result is [part, seed, column, sample].
    """
    seeds, _, parts, columns = rows.shape
    samples = picks.shape[1]
    out = np.empty((parts, seeds, columns, samples), np.float32)
    starts = np.empty(samples, np.uint64)  # unsigned, to spare a check
    for seed in range(seeds):
        numbers = rows[seed].reshape(-1)
        for sample in range(samples):
            starts[sample] = np.int64(scale * picks[seed, sample]) * parts * columns
        # With the samples innermost, the processor waits for many slots' memory at once.
        for part in range(parts):
            for column in range(columns):
                source = numbers[part * columns + column :]
                target = out[part, seed, column]
                for sample in range(samples):
                    target[sample] = source[starts[sample]]
    return out


@routine
def _store(
    rows: Singles, slot: int, now: Singles, action: Any, after: Singles, reward: Floats
) -> None:
    for seed in range(len(rows)):
        for column in range(now.shape[1]):
            rows[seed, slot, 0, column] = now[seed, column]
            rows[seed, slot, 1, column] = after[seed, column]
        rows[seed, slot, 0, -1] = action[seed]
        rows[seed, slot, 1, -1] = reward[seed]


class ReplayMemory:
    """A first-in first-out memory. A slot has two parts: (obs, action) and (next obs, reward)."""

    def __init__(self, seeds: int, inputs: int, size: int) -> None:
        self.rows = np.zeros((seeds, size, 2, inputs + 1), dtype=np.float32)
        self.size = size
        self.added = 0

    def add(self, now: Singles, action: NDArray[Any], after: Singles, reward: Floats) -> None:
        """The observations are [seed, input]."""
        _store(self.rows, self.added % self.size, now, action, after, reward)
        self.added += 1

    def sample(self, uniforms: NDArray[Any]) -> NDArray[np.float32]:
        return picked(self.rows, uniforms, min(self.added, self.size))
