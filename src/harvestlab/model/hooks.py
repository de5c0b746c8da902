"""The points at which arrivals may change how a scenario is solved, played and recorded.

The defaults suit arrivals that are drawn without end and have no clock, as the paper's are.
"""

from collections.abc import Collection
from typing import Any, ClassVar, NamedTuple

import numpy as np

from harvestlab.model.durations import Kind
from harvestlab.model.settings import Floats, Part

NOON = 12.0


class Rhythm(NamedTuple):
    kind: Kind
    lack: str = ""  # why it is not daily


class ArrivalHooks(Part):
    starting_charge: ClassVar[float | None] = None  # a share of the capacity; None: a random one

    @property
    def slot_seconds(self) -> float | None:
        """The length of a slot. None for arrivals without a clock."""
        return None

    def hours(self, first: int, count: int) -> Floats:
        """The time of day of some slots, where there is a clock."""
        raise NotImplementedError

    @property
    def rhythm(self) -> Rhythm:
        return Rhythm("other", "it has no time stamps")

    @property
    def recording(self) -> str | None:
        """A hash of arrivals that are the same for every seed."""
        return None

    @property
    def is_scored_whole(self) -> bool:
        """Whether the default protocol is `Continual`."""
        return False

    def typical_span(self, slots: int) -> int:
        """At least so many first slots, and enough to show the usual harvest."""
        return slots

    def morning(self, scenario: Any) -> tuple[Floats, Floats]:
        """The time of day and the mean usable arrival of some slots, up to the one at noon."""
        return np.full(2, NOON), np.full(2, scenario.usable_arrivals(16).mean)

    def adapted(self, protocol: Any) -> Any:
        """The `Protocol`, in the form that can play these arrivals."""
        return protocol

    def solver(self, scenario: Any, sees: Collection[str]) -> Any:
        """A `Solver` that takes the place of the usual one, if any does."""
        return None

    def ceiling(self, scenario: Any) -> Any:
        """A scheme that bounds all others, and is run beside them, if any is."""
        return None

    def tallies(self, player: Any) -> dict[str, Any]:
        """By role, each `Tally` that joins or replaces the usual ones."""
        return {}

    def caveats(self, scheme: Any, scenario: Any, protocol: Any) -> list[Any]:
        return []

    def recorded(self, scenario: Any, protocol: Any) -> dict[str, Any]:
        """More fields of a `JobRecord`."""
        return {}

    def keep(self, workspace: Any) -> None:
        """Store whatever a job's settings do not say of them."""
