"""A recorded series as arrivals."""

import hashlib
from functools import cached_property, lru_cache
from typing import Any, ClassVar, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from harvestlab.errors import InputError
from harvestlab.extensions.sunlight.arrival import Clocked
from harvestlab.extensions.traces.account import account_in
from harvestlab.extensions.traces.ceiling import Offline, can_plan
from harvestlab.extensions.traces.earnings import TraceEarnings
from harvestlab.extensions.traces.protocols import TraceContinual, TraceOnline
from harvestlab.hashing import digest
from harvestlab.model.distributions import DiscreteDistribution, Sampler, from_cells
from harvestlab.model.durations import DAY, HOUR
from harvestlab.model.hooks import Rhythm
from harvestlab.model.observation import LAWS
from harvestlab.model.scenario import LEAST_NMCR, Scenario
from harvestlab.model.settings import Floats
from harvestlab.schemes.base import Caveat, sight
from harvestlab.simulation.players import Player
from harvestlab.simulation.protocols import Continual, Episodes, Online, Protocol
from harvestlab.simulation.runs import Entry
from harvestlab.simulation.tallies import Tally

# What a trace's times tell: dates, dates without a year, the time of day, or only its passing.
Calendar = Literal["dated", "yearless", "clock", "elapsed", "unitless"]


class Measured(Clocked):
    """A recorded series, cut into episodes by its gaps."""

    starting_charge: ClassVar[float] = 0.0

    readings: Floats = Field(repr=False)  # in the file's own unit
    episode_starts: NDArray[np.int64] = Field(repr=False)
    train_slots: int
    score_start: int
    # Where the file has times: each slot's in microseconds, without daylight saving.
    times: NDArray[np.int64] | None = Field(default=None, repr=False)
    step: float | None = None  # seconds
    calendar: Calendar | None = None
    unit: str | None = None  # of the readings, where it is known
    summed_over: float | None = None  # the seconds that a reading is for, if that is an energy
    is_split_chosen: bool = False  # its user, or the paper, has said which part is for training
    is_papers: bool = False  # the wind series, on which each episode starts with an empty battery
    place: str | None = None  # of its file
    account: dict[str, Any] = Field(default_factory=dict, repr=False)  # what was read

    @cached_property
    def recording(self) -> str:
        return hashlib.sha256(self.readings.tobytes() + self.episode_starts.tobytes()).hexdigest()

    @cached_property
    def _times_digest(self) -> str | None:
        return None if self.times is None else hashlib.sha256(self.times.tobytes()).hexdigest()

    def store_keys(self) -> tuple[str, str | None]:
        """Where its readings and its times are stored."""
        split = {"train_slots": self.train_slots, "score_start": self.score_start}
        readings = digest("trace", {"type": "Measured", "digest": self.recording, **split})
        times = self._times_digest
        return readings, times and digest("timeline", times, self.step, self.calendar)

    def identity(self) -> dict[str, Any]:
        rest = self._times_digest, self.step, self.calendar, self.unit, self.summed_over
        return {
            "digest": self.recording,
            "split": (self.train_slots, self.score_start),
            "rest": rest,
        }

    @property
    def optimum_sees(self) -> None:
        return None

    @property
    def has_daily_cycle(self) -> bool:
        """Whether or not a scheme could learn it."""
        return self.slot_seconds is not None and _explained_by_hour(self) >= DAILY_SHARE

    @property
    def lasts_for_days(self) -> bool:
        seconds = (self.step or 0) * len(self.readings)
        return seconds >= FEWEST_DAYS * DAY and self.has_daily_cycle

    @property
    def is_scored_whole(self) -> bool:
        """Under a daily cycle, the last part alone may be one season."""
        return self.lasts_for_days and not self.is_split_chosen

    @property
    def rhythm(self) -> Rhythm:
        step = self.slot_seconds
        if step is None:
            return super().rhythm
        if step > LONGEST_STEP:
            return Rhythm("other", f"its slots are longer than {LONGEST_STEP // HOUR} hours")
        if step * len(self.readings) < FEWEST_DAYS * DAY:
            return Rhythm("other", f"it is shorter than {FEWEST_DAYS} days")
        if step / DAY < LEAST_NMCR:
            return Rhythm("other", "a day has too many slots without arrival.resample=1min")
        share = _explained_by_hour(self)
        if share < DAILY_SHARE:
            return Rhythm("timed", f"the time of day explains only {share:.0%} of its variance")
        return Rhythm("daily")

    def typical_span(self, slots: int) -> int:
        slots = super().typical_span(slots)
        while self.readings[:slots].mean() < DARK * self.given_mean and not self.is_papers:
            slots *= 2
        return slots

    @property
    def slot_seconds(self) -> float | None:
        """None where the step is only a guess, so that no duration can depend on it."""
        return None if self.calendar == "unitless" else self.step

    def hours(self, first: int, count: int) -> Floats:
        assert self.times is not None and self.step is not None
        slots = np.arange(first, first + count)
        beyond = np.maximum(slots - len(self.times) + 1, 0) * round(self.step * 1e6)
        return (self.times.take(slots, mode="clip") + beyond) % (DAY * 10**6) / (HOUR * 1e6)

    def day_numbers(self, first: int, count: int) -> Floats:
        assert self.times is not None
        return (self.times[first : first + count] // (DAY * 10**6)).astype(float)

    def scored_dates(self) -> NDArray[np.datetime64] | None:
        if self.times is None or self.calendar not in ("dated", "yearless"):
            return None
        return self.times[self.score_start :].view("datetime64[us]")

    def typical_start(self, slots: int) -> int:
        return _median_midnight(self, slots)

    def amounts(self, nmcr: float) -> Floats:
        """The arrivals as [slot, 1], in the shape that sunlight gives for its skies."""
        return self.readings[:, None] * self.scale(nmcr)

    @property
    def given_mean(self) -> float:
        return float(self.readings.mean())

    def scale(self, nmcr: float) -> float:
        """Capacities per unit of the readings."""
        return nmcr / self.given_mean

    def training_part(self) -> "Measured":
        """The training slots alone, split 80/20 again, for choosing settings."""
        readings = self.readings[: self.train_slots]
        split = int(0.8 * self.train_slots)
        if split < 1 or not readings[split:-1].any():
            raise InputError("arrival.path: the last fifth of the training slots holds no energy")
        starts = self.episode_starts[self.episode_starts < self.train_slots]
        return Measured(
            readings=readings,
            episode_starts=starts,
            train_slots=split,
            score_start=split,
            times=None if self.times is None else self.times[: self.train_slots],
            step=self.step,
            calendar=self.calendar,
            is_papers=self.is_papers,
        )

    def atoms(self, nmcr: float, cap: float, count: int) -> DiscreteDistribution:
        return from_samples(np.minimum(self.readings * self.scale(nmcr), cap), count)

    def sampler(self, nmcr: float, rng: np.random.Generator) -> Sampler:
        scale = self.scale(nmcr)
        position = -1

        def sample(n: int) -> Floats:
            nonlocal position
            slots = np.arange(position, position + n)
            position += n
            recorded = (slots >= 0) & (slots < len(self.readings))
            return np.where(recorded, scale * self.readings.take(slots, mode="clip"), 0.0)

        return sample

    def adapted(self, protocol: Protocol) -> Protocol:
        if isinstance(protocol, Episodes):
            raise InputError(
                "protocol=episodes draws fresh arrivals, which a recorded trace cannot supply: "
                "use protocol=online or protocol=continual"
            )
        return (TraceOnline if isinstance(protocol, Online) else TraceContinual)(
            **protocol.fields()
        )

    def ceiling(self, scenario: Scenario) -> Offline | None:
        """There is none with traffic, or where it is too much to plan."""
        is_solved = not (scenario.beyond_solver or scenario.world.traffic_states)
        return Offline() if is_solved and can_plan(scenario, len(self.readings)) else None

    def tallies(self, player: Player) -> dict[str, Tally]:
        return super().tallies(player) | {"earnings": TraceEarnings(player, self)}

    def caveats(self, scheme: Any, scenario: Scenario, protocol: Protocol) -> list[Caveat]:
        found = []
        if isinstance(protocol, Continual) and LAWS in sight(scheme):
            text = (
                "the arrival law that it sees is that of the whole trace, so it knows more than "
                "the schemes that learn from the past only"
            )
            found.append(Caveat(text, "knows the whole trace's law"))
        slots = len(self.readings)
        if not (can_plan(scenario, slots) or scenario.world.traffic_states):
            found.append(Caveat(f"there is no ceiling, since {slots:,} slots are too many"))
        return found

    def recorded(self, scenario: Scenario, protocol: Protocol) -> dict[str, Any]:
        trace, timeline = self.store_keys()
        account = account_in(self, scenario, isinstance(protocol, Continual))
        return {"trace": trace, "timeline": timeline, "account": account, "log": self.place}

    def keep(self, workspace: Any) -> None:
        """With its results, so that its policies and figures need no file."""
        split = {"train_slots": self.train_slots, "score_start": self.score_start}
        readings = Entry(split, {"readings": self.readings, "episode_starts": self.episode_starts})
        timeline = Entry({"step": self.step, "calendar": self.calendar}, {"times": self.times})
        for key, entry in zip(self.store_keys(), (readings, timeline), strict=True):
            if key and not workspace.has(key):
                workspace.put(key, entry)

    @classmethod
    def restored(cls, workspace: Any, job: Any) -> "Measured | None":
        """A stored job's trace, unless that is no longer in the store."""
        if not workspace.has(job.trace):
            return None
        fields: dict[str, Any] = {}
        for facts, arrays in filter(
            None, map(workspace.get, filter(None, [job.trace, job.timeline]))
        ):
            fields |= {
                name: value
                for name, value in {**facts, **arrays}.items()
                if name in cls.model_fields
            }
        return cls(**fields)


@lru_cache(maxsize=4)  # each seed asks
def _median_midnight(trace: Measured, slots: int) -> int:
    """Among the scored slots, the midnight from which `slots` of them have the median harvest."""
    readings = trace.readings[trace.score_start :]
    starts = np.flatnonzero(np.diff(trace.hours(trace.score_start, len(readings))) < 0) + 1
    episode = np.searchsorted(
        trace.episode_starts - trace.score_start, [starts, starts + slots - 1], "right"
    )
    starts = starts[(episode[0] == episode[1]) & (starts + slots <= len(readings))]
    if not len(starts):
        return 0
    totals = np.append(0, np.cumsum(readings))
    return int(starts[np.argsort(totals[starts + slots] - totals[starts])[len(starts) // 2]])


DARK = 0.1  # of the mean harvest; a winter has more
FEWEST_DAYS = 3
LONGEST_STEP = 3 * HOUR
DAILY_SHARE = 0.1  # of the variance; the hour explains about 0.6 of sunlight's


@lru_cache(maxsize=4)  # each seed asks
def _explained_by_hour(trace: Measured) -> float:
    hours = trace.hours(0, len(trace.readings)).astype(int)
    means = np.bincount(hours, trace.readings) / np.maximum(np.bincount(hours), 1)
    return float(means[hours].var() / (trace.readings.var() or 1))


def from_samples(samples: Floats, count: int) -> DiscreteDistribution:
    """The empirical distribution in at most 2 x count cells, each at its own mean.

    Edges are both evenly spaced and at quantiles, so neither a dense nor a sparse region is coarse.
    """
    levels = np.linspace(0, 1, count + 1)[1:-1]
    edges = np.union1d(np.quantile(samples, levels), levels * samples.max())
    cell = np.searchsorted(edges, samples)
    return from_cells(np.bincount(cell).astype(float), np.bincount(cell, samples).astype(float))
