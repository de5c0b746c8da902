"""Energy-arrival processes. Amounts are fractions of the nominal capacity, with mean NMCR."""

import hashlib
import operator
from functools import cached_property, lru_cache
from typing import Annotated, Any, ClassVar, Literal, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from harvestlab.errors import InputError
from harvestlab.model import quantiles
from harvestlab.model.component import Part
from harvestlab.model.discrete import (
    DiscreteDistribution,
    from_cells,
    from_density,
    from_samples,
    merged,
)
from harvestlab.model.durations import DAY, HOUR
from harvestlab.model.quantiles import Sampler
from harvestlab.model.settings import Count, Floats, Number

FINE_CELLS = 8192
# What a trace's times tell: dates, dates without a year, the time of day, or only its passing.
Calendar = Literal["dated", "yearless", "clock", "elapsed", "unitless"]


@lru_cache(maxsize=8)
def _fine_distribution(arrival: "Arrival") -> DiscreteDistribution:
    """The distribution of a user's arrivals on many points, in their own unit."""
    scores = quantiles.span(arrival.quantile)
    scores = np.linspace(-6, min(scores[-1] + 2, quantiles.FURTHEST), len(scores))
    cuts = quantiles.breaks(arrival.quantile, scores)
    nodes, weights = quantiles.midpoints(scores, np.linspace(0, FINE_CELLS, len(scores)), cuts)
    return merged(quantiles.at_scores(arrival.quantile, nodes), weights)


def _rounded_mean(arrival: "Arrival") -> float:
    return float(f"{_fine_distribution(arrival).mean:.13g}")


def _scale(arrival: "Arrival", nmcr: float) -> float:
    """Capacities for each unit of a user's arrivals. Rounding keeps a whole quantum whole."""
    return nmcr / _rounded_mean(arrival)


class Chain(NamedTuple):
    """Arrivals whose distribution depends on the last one alone."""

    amounts: Floats  # increasing
    transition: Floats  # [the last amount, the next]


class Arrival(Part):
    """An arrival process.

    A user's subclass needs only `quantile`. Its arrivals are then independent, and are scaled to
    the mean NMCR unless the scenario gives a capacity.
    """

    correlated: ClassVar[bool] = False
    is_chain: ClassVar[bool] = False

    @property
    def given_mean(self) -> float | None:
        """The mean of its amounts before any scaling. None if it has only a shape."""
        return _rounded_mean(self) if type(self).atoms is Arrival.atoms else None

    def chain(self, nmcr: float) -> Chain:
        """Its states and their transitions, if it `is_chain`."""
        raise NotImplementedError

    def quantile(self, level: Floats) -> Floats:
        """The amount that is not exceeded with probability `level`, in any unit."""
        raise InputError(f"arrival {self.name} needs a method quantile(self, level)")

    def sample(self, rng: np.random.Generator, n: int) -> Floats:
        return self.quantile(rng.random(n))

    @property
    def slot_seconds(self) -> float | None:
        """The length of a slot. None for arrivals without a clock."""
        return None

    def hours(self, first: int, count: int) -> Floats:
        """The time of day of some slots, where there is a clock."""
        raise NotImplementedError

    def day_numbers(self, first: int, count: int) -> Floats:
        """The day in which each of some slots lies, where there is a clock."""
        assert self.slot_seconds is not None
        return (np.arange(first, first + count) // round(DAY / self.slot_seconds)).astype(float)

    @property
    def recorded_slots(self) -> int | None:
        """The length of a trace. None for arrivals that are drawn without end."""
        return None

    def scored_dates(self) -> NDArray[np.datetime64] | None:
        """The date and time of each scored slot, where the arrivals have dates."""
        return None

    def split_at(self, slot: int) -> Self:
        """These arrivals, trained on up to that slot and scored from it. Only a trace changes."""
        return self

    def typical_start(self, slots: int) -> int:
        """The scored slot from which to show so many slots as an example."""
        return 0

    def check(self, nmcr: float) -> None:
        """Refuse a mean that this process cannot have, or a user's distribution that is none."""
        kind = type(self)
        if kind.atoms is Arrival.atoms:
            quantiles.check_distribution(f"arrival {self.name}", self.quantile, self.sample)
        elif (kind.quantile, kind.sample) != (Arrival.quantile, Arrival.sample):
            raise InputError(f"arrival {self.name} has a law of its own: derive it from hl.Arrival")

    def atoms(self, nmcr: float, cap: float, count: int) -> DiscreteDistribution:
        """The marginal distribution of min(E, cap), on about `count` points."""
        fine = _fine_distribution(self)
        values, weights = merged(np.minimum(fine.values * _scale(self, nmcr), cap), fine.weights)
        if len(values) <= count:
            return DiscreteDistribution(values, weights)
        # Cells are narrow where values are likely or far apart, and a point mass has one to itself.
        spread = np.sqrt(weights * np.gradient(values))
        steps = spread / spread.sum() + (weights > 4 / count)
        cell = np.unique((count * np.cumsum(steps)).astype(int), return_inverse=True)[1]
        mass, moment = (np.bincount(cell, w).astype(float) for w in (weights, weights * values))
        return from_cells(mass, moment)

    def sampler(self, nmcr: float, rng: np.random.Generator) -> Sampler:
        """A stream of arrivals. Its first value is the one before the first slot."""
        draw, scale = quantiles.in_blocks(self.sample, rng), _scale(self, nmcr)
        return lambda n: scale * draw(n)


class Uniform(Arrival):
    def atoms(self, nmcr: float, cap: float, count: int) -> DiscreteDistribution:
        return from_density(lambda e: np.full_like(e, 0.5 / nmcr), min(2 * nmcr, cap), count)

    def sampler(self, nmcr: float, rng: np.random.Generator) -> Sampler:
        return lambda n: 2 * nmcr * rng.random(n)


class Exponential(Arrival):
    def atoms(self, nmcr: float, cap: float, count: int) -> DiscreteDistribution:
        # The mass beyond 18 means is below 2e-8.
        return from_density(lambda e: np.exp(-e / nmcr) / nmcr, min(18 * nmcr, cap), count)

    def sampler(self, nmcr: float, rng: np.random.Generator) -> Sampler:
        return lambda n: nmcr * rng.standard_exponential(n)


class Bernoulli(Arrival):
    """A full battery's worth with probability NMCR, otherwise nothing."""

    def check(self, nmcr: float) -> None:
        super().check(nmcr)
        if nmcr > 1:
            raise InputError(f"nmcr={nmcr:g}: for arrival=bernoulli it is a probability, at most 1")

    def atoms(self, nmcr: float, cap: float, count: int) -> DiscreteDistribution:
        return merged(np.array([0.0, min(1.0, cap)]), np.array([1 - nmcr, nmcr]))

    def sampler(self, nmcr: float, rng: np.random.Generator) -> Sampler:
        return lambda n: (rng.random(n) < nmcr).astype(float)


class Constant(Arrival):
    def atoms(self, nmcr: float, cap: float, count: int) -> DiscreteDistribution:
        return DiscreteDistribution(np.array([min(nmcr, cap)]), np.ones(1))

    def sampler(self, nmcr: float, rng: np.random.Generator) -> Sampler:
        return lambda n: np.full(n, nmcr)


class Markov(Arrival):
    """Evenly spaced levels; each slot keeps the last one or draws afresh among all of them."""

    correlated: ClassVar[bool] = True
    is_chain: ClassVar[bool] = True

    persistence: Annotated[Number, Field(ge=0, le=0.999)] = 0.9  # the lag-one autocorrelation
    levels: Annotated[Count, Field(ge=2, le=64)] = 10

    def values(self, nmcr: float) -> Floats:
        return 2 * nmcr * (np.arange(self.levels, dtype=float) + 0.5) / self.levels

    def transition(self) -> Floats:
        return self.persistence * np.eye(self.levels) + (1 - self.persistence) / self.levels

    def chain(self, nmcr: float) -> Chain:
        return Chain(self.values(nmcr), self.transition())

    def atoms(self, nmcr: float, cap: float, count: int) -> DiscreteDistribution:
        return merged(np.minimum(self.values(nmcr), cap), np.ones(self.levels))

    def sampler(self, nmcr: float, rng: np.random.Generator) -> Sampler:
        values = self.values(nmcr)
        last = rng.choice(values)

        def sample(n: int) -> Floats:
            nonlocal last
            keep, pick = rng.random((n, 2)).T
            drawn = np.append(last, values[(pick * self.levels).astype(int)])
            redrawn_at = np.where(keep >= self.persistence, np.arange(1, n + 1), 0)
            latest = np.maximum.accumulate(redrawn_at)
            last = drawn[latest[-1]]
            return drawn[latest]

        return sample


class Measured(Arrival):
    """A recorded series, cut into episodes by its gaps."""

    correlated: ClassVar[bool] = True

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
    account: dict[str, Any] = Field(default_factory=dict, repr=False)  # what was read

    @cached_property
    def digest(self) -> str:
        return hashlib.sha256(self.readings.tobytes() + self.episode_starts.tobytes()).hexdigest()

    @cached_property
    def times_digest(self) -> str | None:
        return None if self.times is None else hashlib.sha256(self.times.tobytes()).hexdigest()

    def identity(self) -> dict[str, Any]:
        split = {"train_slots": self.train_slots, "score_start": self.score_start}
        return {"type": "Measured", "digest": self.digest, **split}

    def __eq__(self, other: object) -> bool:
        """Traces are equal only if their times and units are too, since caches depend on those."""
        if not isinstance(other, Measured) or self.identity() != other.identity():
            return False
        rest = operator.attrgetter("times_digest", "step", "calendar", "unit", "summed_over")
        return bool(rest(self) == rest(other))

    def __hash__(self) -> int:
        return hash(self.digest)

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

    @property
    def recorded_slots(self) -> int:
        return len(self.readings)

    def scored_dates(self) -> NDArray[np.datetime64] | None:
        if self.times is None or self.calendar not in ("dated", "yearless"):
            return None
        return self.times[self.score_start :].view("datetime64[us]")

    def split_at(self, slot: int) -> Self:
        return self.model_copy(update={"train_slots": slot, "score_start": slot})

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
        readings, split = self.readings[: self.train_slots], int(0.8 * self.train_slots)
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
        scale, position = self.scale(nmcr), -1

        def sample(n: int) -> Floats:
            nonlocal position
            slots = np.arange(position, position + n)
            position += n
            recorded = (slots >= 0) & (slots < len(self.readings))
            return np.where(recorded, scale * self.readings.take(slots, mode="clip"), 0.0)

        return sample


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
