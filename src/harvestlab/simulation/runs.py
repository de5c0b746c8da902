"""What is kept of a run: an entry for each seed, as the store holds it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from harvestlab.model.settings import Floats

Kept = dict[str, Any]  # by name; an array has the seed as its first axis


class Entry(NamedTuple):
    facts: dict[str, Any]
    arrays: Mapping[str, Any]


def entry_of(kept: Kept, row: int) -> Entry:
    """One seed's part. It keeps the seed's axis, since entries of format 1 hold several."""
    facts = {}
    arrays = {}
    for name, value in kept.items():
        if not isinstance(value, np.ndarray):
            facts[name] = value
        elif value.ndim == 1:
            facts[name] = [value[row].item()]
        else:
            arrays[name] = value[row : row + 1]
    return Entry(facts, arrays)


def over_seeds(runs: Sequence[Kept]) -> Kept:
    """The arrays of several runs, with each one's seeds together."""
    return {name: np.concatenate([run[name] for run in runs]) for name in runs[0]}


@dataclass(frozen=True)
class Runs:
    """The entries of one scheme's seeds, read as arrays with the seed as their first axis."""

    entries: Sequence[Entry]
    prefix: str = ""  # of the names, for what was played beside the scheme, such as "ceiling_"

    def get(self, name: str) -> Floats | None:
        """None if the runs did not keep it."""
        name = self.prefix + name
        parts: Any = [arrays.get(name, facts.get(name)) for facts, arrays in self.entries]
        return np.concatenate(parts, dtype=float) if parts and parts[0] is not None else None

    def __getitem__(self, name: str) -> Floats:
        """NaN if the runs did not keep it."""
        found = self.get(name)
        return np.full(max(len(self), 1), math.nan) if found is None else found

    def __len__(self) -> int:
        return len(self.seeds)

    @property
    def seeds(self) -> list[int]:
        return [seed for entry in self.entries for seed in entry.facts["seeds"]]

    def fact(self, name: str) -> Any:
        """One that all seeds share. None if it was not kept."""
        return self.entries[0].facts.get(name)

    def beside(self, prefix: str) -> "Runs":
        return Runs(self.entries, prefix)
