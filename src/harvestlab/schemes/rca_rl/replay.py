"""The replay buffer: the latest transitions, first in, first out."""

from dataclasses import dataclass

from numpy.random import Generator

from harvestlab.compiled.jit import kernel


@dataclass
class Transition:
    """(B, R, B'). Channel lookahead also uses the gains, and Markov arrivals the contexts."""

    level: float = 0.0
    gain: float = 0.0
    context: float = 0.0
    next_level: float = 0.0
    next_gain: float = 0.0
    next_context: float = 0.0
    reward: float = 0.0


@dataclass
class ReplayBuffer:
    ring: list[Transition]
    pushed: int = 0


@kernel
def push(replay: ReplayBuffer) -> Transition:
    """The entry to fill in. Once the buffer is full, that is its oldest."""
    replay.pushed += 1
    return replay.ring[(replay.pushed - 1) % len(replay.ring)]


@kernel
def sample(replay: ReplayBuffer, rng: Generator) -> Transition:
    return replay.ring[int(rng.random() * min(replay.pushed, len(replay.ring)))]
