"""Energy-arrival processes. Amounts are fractions of the nominal capacity, with mean NMCR."""

from functools import lru_cache
from typing import Annotated, Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import BeforeValidator, Field, model_validator

from harvestlab.compiled.jit import jit
from harvestlab.errors import InputError
from harvestlab.model import distributions
from harvestlab.model.distributions import (
    DiscreteDistribution,
    Sampler,
    closed_classes,
    from_cells,
    from_density,
    merged,
    require_total,
    stationary,
)
from harvestlab.model.hooks import ArrivalHooks
from harvestlab.model.observation import LAST_ARRIVAL
from harvestlab.model.settings import Count, Floats, NonNegative, Number, Probability

FINE_CELLS = 8192


@lru_cache(maxsize=8)
def _fine_distribution(arrival: "Arrival") -> DiscreteDistribution:
    """The distribution of a user's arrivals on many points, in their own unit."""
    scores = distributions.span(arrival.quantile)
    scores = np.linspace(-6, min(scores[-1] + 2, distributions.FURTHEST), len(scores))
    cuts = distributions.breaks(arrival.quantile, scores)
    nodes, weights = distributions.midpoints(scores, np.linspace(0, FINE_CELLS, len(scores)), cuts)
    return merged(distributions.at_scores(arrival.quantile, nodes), weights)


def _rounded_mean(arrival: "Arrival") -> float:
    return float(f"{_fine_distribution(arrival).mean:.13g}")


def _scale(arrival: "Arrival", nmcr: float) -> float:
    """Capacities for each unit of a user's arrivals. Rounding keeps a whole quantum whole."""
    return nmcr / _rounded_mean(arrival)


class Chain(NamedTuple):
    """Arrivals whose distribution depends on the last one alone."""

    amounts: Floats  # increasing
    transition: Floats  # [the last amount, the next]


class Arrival(ArrivalHooks):
    """An arrival process.

    A user's subclass needs only `quantile`. Its arrivals are then independent, and are scaled to
    the mean NMCR unless the scenario gives a capacity.
    """

    @property
    def optimum_sees(self) -> tuple[str, ...] | None:
        """What the exact optimum must see of the past. None if no optimum is known."""
        return ()

    @property
    def correlated(self) -> bool:
        return self.optimum_sees != ()

    def chain(self, nmcr: float) -> Chain:
        """Its states and their transitions, if the optimum sees the last arrival alone."""
        raise NotImplementedError

    @property
    def given_mean(self) -> float | None:
        """The mean of its amounts before any scaling. None if it has only a shape."""
        return _rounded_mean(self) if type(self).atoms is Arrival.atoms else None

    def quantile(self, level: Floats) -> Floats:
        """The amount that is not exceeded with probability `level`, in any unit."""
        raise InputError(f"arrival {self.name} needs a method quantile(self, level)")

    def sample(self, rng: np.random.Generator, n: int) -> Floats:
        return self.quantile(rng.random(n))

    def check(self, nmcr: float) -> None:
        """Refuse a mean that this process cannot have, or a user's distribution that is none."""
        kind = type(self)
        if kind.atoms is Arrival.atoms:
            distributions.check_distribution(f"arrival {self.name}", self.quantile, self.sample)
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
        draw = distributions.in_blocks(self.sample, rng)
        scale = _scale(self, nmcr)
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


def persisting(
    rng: np.random.Generator, keeping: Floats, levels: int, last: int
) -> NDArray[np.int64]:
    """Each slot's level: the last one with the chance keeping[slot], or else any of them."""
    keep, pick = rng.random((len(keeping), 2)).T
    redrawn_at = np.where(keep >= keeping, np.arange(1, len(keeping) + 1), 0)
    return np.append(last, (pick * levels).astype(int))[np.maximum.accumulate(redrawn_at)]


class Markov(Arrival):
    """Evenly spaced levels; each slot keeps the last one or draws afresh among all of them."""

    persistence: Annotated[Number, Field(ge=0, le=0.999)] = 0.9  # the lag-one autocorrelation
    levels: Annotated[Count, Field(ge=2, le=64)] = 10

    @property
    def optimum_sees(self) -> tuple[str, ...]:
        return (LAST_ARRIVAL,)

    def values(self, nmcr: float) -> Floats:
        return 2 * nmcr * (np.arange(self.levels, dtype=float) + 0.5) / self.levels

    def chain(self, nmcr: float) -> Chain:
        transition = self.persistence * np.eye(self.levels) + (1 - self.persistence) / self.levels
        return Chain(self.values(nmcr), transition)

    def atoms(self, nmcr: float, cap: float, count: int) -> DiscreteDistribution:
        return merged(np.minimum(self.values(nmcr), cap), np.ones(self.levels))

    def sampler(self, nmcr: float, rng: np.random.Generator) -> Sampler:
        last = rng.choice(self.levels)

        def sample(n: int) -> Floats:
            nonlocal last
            levels = persisting(rng, np.full(n, self.persistence), self.levels, last)
            last = levels[-1]
            return self.values(nmcr)[levels]

        return sample


MOST_VALUES = 1000
MOST_STATES = 64


def _as_lists(given: Any) -> Any:
    return given.tolist() if isinstance(given, np.ndarray) else given


Probabilities = Annotated[tuple[Probability, ...], BeforeValidator(_as_lists)]


@jit
def _walk(cumulative: Floats, draws: Floats, state: int) -> Any:
    """The states that follow `state`, one for each uniform draw."""
    states = np.empty(len(draws), np.int64)
    for t in range(len(draws)):
        state = states[t] = np.searchsorted(cumulative[state], draws[t], side="right")
    return states


def _cumulative(probabilities: Floats) -> Floats:
    """The running sums of each row, which end at exactly 1."""
    sums = np.cumsum(probabilities, axis=-1)
    ratios: Floats = sums / sums[..., -1:]
    return ratios


class Table(Arrival):
    """Each slot brings one of `values`.

    With `probabilities` the slots are independent. With `transition`, row i gives the
    probabilities in the slot after one that brought `values[i]`.
    """

    values: Annotated[
        tuple[NonNegative, ...],
        BeforeValidator(_as_lists),
        Field(min_length=1, max_length=MOST_VALUES),
    ]
    probabilities: Probabilities | None = None
    transition: Annotated[tuple[Probabilities, ...], BeforeValidator(_as_lists)] | None = None

    @model_validator(mode="after")
    def _is_a_process(self) -> Self:
        if (self.probabilities is None) == (self.transition is None):
            raise InputError(
                "arrival=table needs one of arrival.probabilities and arrival.transition"
            )
        if self.probabilities is not None:
            self._check_row("arrival.probabilities", self.probabilities)
        else:
            self._check_chain()
        if not self.given_mean:
            raise InputError("arrival.values: no energy arrives in the long run")
        return self

    def _check_row(self, key: str, row: tuple[float, ...]) -> None:
        if len(row) != len(self.values):
            raise InputError(
                f"{key} needs a number for each of the {len(self.values)} arrival.values, but has "
                f"{len(row)}"
            )
        require_total(row, key)

    def _check_chain(self) -> None:
        assert self.transition is not None
        count = len(self.values)
        if count > MOST_STATES:
            raise InputError(f"arrival.transition may have {MOST_STATES} states, not {count}")
        if len(self.transition) != count:
            raise InputError(
                f"arrival.transition needs a row for each of the {count} arrival.values, but has "
                f"{len(self.transition)}"
            )
        for number, row in enumerate(self.transition, 1):
            self._check_row(f"row {number} of arrival.transition", row)
        if len(set(self.values)) < count:
            raise InputError(
                "with arrival.transition the arrival.values must differ, since the last arrival "
                "is all that a scheme sees of the chain's state"
            )
        if closed_classes(np.array(self.transition)) > 1:
            raise InputError(
                "arrival.transition has several groups of states that are never left, so the "
                "harvest has no single long-run mean"
            )

    @property
    def optimum_sees(self) -> tuple[str, ...]:
        return () if self.transition is None else (LAST_ARRIVAL,)

    def _rows(self) -> Floats:
        rows = np.array(self.transition or [self.probabilities], dtype=float)
        scaled: Floats = rows / rows.sum(axis=1, keepdims=True)
        return scaled

    def _stationary(self) -> Floats:
        """The long-run share of each value."""
        return stationary(self._rows()) if self.correlated else self._rows().ravel()

    @property
    def given_mean(self) -> float:
        return float(f"{self._stationary() @ self.values:.13g}")

    def _amounts(self, nmcr: float) -> Floats:
        return np.array(self.values) * (nmcr / self.given_mean)

    def chain(self, nmcr: float) -> Chain:
        order = np.argsort(self.values)
        return Chain(self._amounts(nmcr)[order], self._rows()[np.ix_(order, order)])

    def atoms(self, nmcr: float, cap: float, count: int) -> DiscreteDistribution:
        return merged(np.minimum(self._amounts(nmcr), cap), self._stationary())

    def sampler(self, nmcr: float, rng: np.random.Generator) -> Sampler:
        amounts = self._amounts(nmcr)
        marginal = _cumulative(self._stationary())
        if not self.correlated:
            return lambda n: amounts[np.searchsorted(marginal, rng.random(n), "right")]
        onward = _cumulative(self._rows())
        last = int(np.searchsorted(marginal, rng.random(), "right"))

        def sample(n: int) -> Floats:
            nonlocal last
            states = _walk(onward, rng.random(n), last)
            last = states[-1]
            return amounts.take(states)

        return sample
