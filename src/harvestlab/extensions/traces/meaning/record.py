"""Readings on a clock: what the steps of this stage pass on."""

from dataclasses import dataclass, replace

import numpy as np

from harvestlab.errors import InputError
from harvestlab.extensions.traces.time.stamps import SECOND_US, Times
from harvestlab.model.durations import seconds_of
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
