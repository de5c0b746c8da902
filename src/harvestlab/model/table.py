"""Arrivals from a table of amounts: independent, or a Markov chain."""

from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from harvestlab.compiled.jit import jit
from harvestlab.errors import InputError
from harvestlab.model.arrivals import Arrival, Chain
from harvestlab.model.discrete import DiscreteDistribution, closed_classes, merged, require_total
from harvestlab.model.quantiles import Sampler
from harvestlab.model.settings import Floats, NonNegative, Probability

MOST_VALUES, MOST_STATES = 1000, 64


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
    def correlated(self) -> bool:  # type: ignore[override]
        return self.transition is not None

    @property
    def is_chain(self) -> bool:  # type: ignore[override]
        return self.correlated

    def _rows(self) -> Floats:
        rows = np.array(self.transition or [self.probabilities], dtype=float)
        scaled: Floats = rows / rows.sum(axis=1, keepdims=True)
        return scaled

    def _stationary(self) -> Floats:
        """The long-run share of each value. For a chain P it solves p (I - P + 1) = 1."""
        rows = self._rows()
        if not self.correlated:
            return rows.ravel()
        shares = np.linalg.solve((np.eye(len(rows)) - rows + 1).T, np.ones(len(rows)))
        return np.where(shares > 1e-14, shares, 0.0)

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
        amounts, marginal = self._amounts(nmcr), _cumulative(self._stationary())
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
