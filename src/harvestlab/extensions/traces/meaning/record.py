"""Readings on a clock, and the balance of their energy from the file to the slots."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from harvestlab.errors import InputError
from harvestlab.extensions.traces.options import TOLERATED_LOSS, TraceOptions
from harvestlab.extensions.traces.time.stamps import HOUR_US, SECOND_US, Times
from harvestlab.model.durations import in_words, seconds_of
from harvestlab.model.settings import Floats


@dataclass(frozen=True)
class Record:
    times: Times  # increasing; row numbers if it is not `timed`
    values: Floats  # NaN where missing
    step: int
    timed: bool
    is_energy: bool = False  # each value is its step's energy, and not a mean power
    merged_away: float = 0.0  # what rows with one time held beyond the value that stands for them

    @property
    def energy(self) -> float:
        """The record's total energy, if each value stands for one step."""
        total = float(self.present().values.sum())
        return total if self.is_energy else total * self.step

    def present(self) -> "Record":
        missing = np.isnan(self.values)
        if not missing.any():
            return self
        return replace(self, times=self.times[~missing], values=self.values[~missing])

    def length(self, span: float | str, key: str) -> float:
        """A setting, given in steps or as a duration, in the unit of `times`."""
        if not isinstance(span, str):
            return span * self.step
        if not self.timed:
            raise InputError(f"arrival.{key}={span} should be a number of steps (no time column)")
        return seconds_of(span, f"arrival.{key}") * SECOND_US

    def width(self, resample: float | str | None) -> int:
        """The length of a slot."""
        if resample is None:
            return self.step
        return max(round(min(self.length(resample, "resample"), 2.0**62)), 1)

    def shown(self, length: float) -> str:
        return f"{length / SECOND_US:g} s" if self.timed else f"{length:g} rows"


SHOWN = 5e-4  # the least share that is worth a word
WARNING = "WARNING about the energy"


class Change(NamedTuple):
    share: float
    cause: str
    cure: str | None  # the setting that keeps the energy; None if its loss is no reason to refuse


def _share(change: Change) -> float:
    return change.share


def _compared(file: str, slots: str, changes: list[Change]) -> str:
    causes = ", ".join(f"{c.share:+.1%} {c.cause}" for c in changes if abs(c.share) >= SHOWN)
    return f"{file} in the file, {slots} in the slots" + (f" ({causes})" if causes else "")


def _figure(value: float) -> str:
    return f"{value:,.0f}" if value >= 1e4 else f"{value:,.5g}"


class Balance:
    """A trace's energy balance. Each step from rows to slots says what it has left, and why."""

    def __init__(self, energy: float, span: int) -> None:
        if not energy > 0:
            raise InputError(
                "its readings add up to no energy; see arrival.reading and arrival.duplicates"
            )
        self._energy = energy
        self._left = energy
        self._span = span
        self._changes: list[Change] = []

    def note(self, left: float, cause: str, cure: str | None = None) -> None:
        self._changes.append(Change((left - self._left) / self._energy, cause, cure))
        self._left = left

    def note_earlier(self, lost: float, cause: str) -> None:
        """The file held that much more than the balance began with."""
        whole = self._energy + lost
        later = [c._replace(share=c.share * self._energy / whole) for c in self._changes]
        self._energy = whole
        self._changes = [Change(-lost / whole, cause, None), *later]

    def note_slots(self, slots: Record) -> None:
        """A slot at the edge of a gap is scaled up to its full length, or left out."""
        self.note(slots.energy, "in part-filled slots (see arrival.resample)")

    def require_kept(self, options: TraceOptions) -> None:
        """A loss counts only as far as no later step has made it good."""
        avoidable = [change for change in self._changes if change.cure and change.share < 0]
        lost = min(-sum(change.share for change in avoidable), 1 - self._left / self._energy)
        if lost > options.max_loss + 1e-9:
            worst = min(avoidable, key=_share)
            raise InputError(
                f"{lost:.1%} of its energy would be lost {worst.cause}: set {worst.cure} to keep "
                f"it, or arrival.max_loss={min(lost + 0.01, 1):.2f} to accept the loss"
            )

    def lines(self, uncut: Record, slots: Record) -> dict[str, Any]:
        """The balance as lines for the account. `uncut` still has the short episodes."""
        is_power = slots.timed and not slots.is_energy
        file, left = (_figure(e / (HOUR_US if is_power else 1)) for e in (self._energy, self._left))
        filled, kept = (len(record.times) * record.step for record in (uncut, slots))
        unfilled = (
            "in gaps" if filled < self._span else "from slots that are longer than their rows"
        )
        times = [
            Change(filled / self._span - 1, unfilled, None),
            Change((kept - filled) / self._span, "in short episodes", None),
        ]
        spans = (
            in_words(length / SECOND_US) if slots.timed else f"{length:,.0f} rows"
            for length in (self._span, kept)
        )
        lines = {
            "energy": _compared(file, left, self._changes) + ", as reading x hours" * is_power,
            "time span": _compared(next(spans), next(spans), times),
        }
        lost = 1 - self._left / self._energy
        if lost > TOLERATED_LOSS:
            worst = min(self._changes, key=_share)
            lines[WARNING] = f"{lost:.1%} of its energy is lost, most of it {worst.cause}"
        return lines
