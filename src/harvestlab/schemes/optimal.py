"""The optima as schemes, so that they are replayed on the same paths as everything else."""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any, ClassVar

from numpy.random import Generator

from harvestlab.compiled.records import pack
from harvestlab.errors import InputError
from harvestlab.model.observation import CHANNEL_LOOKAHEAD, CLOCK, ENERGY_LOOKAHEAD, LAST_ARRIVAL
from harvestlab.model.scenario import Scenario
from harvestlab.model.settings import Floats, Settings
from harvestlab.optimum.bellman import Solution
from harvestlab.optimum.solver import solver_for
from harvestlab.schemes.base import Adaptable, CompiledScheme, System, sight

LOOKAHEAD = frozenset([ENERGY_LOOKAHEAD, CHANNEL_LOOKAHEAD])


@dataclass(frozen=True)
class Solved(CompiledScheme):
    """Follows a solution's policy."""

    _acts_purely: ClassVar[bool] = True

    table: Any
    act: Callable[..., float]  # type: ignore[misc]
    sees: Collection[str]  # type: ignore[misc]
    value: Floats | None = None  # the solution's

    def start(self, system: System, rng: Generator) -> Floats:
        return pack(self.table)


class Bound(Settings, Adaptable):
    """What no scheme can beat: an optimum, or an extension's ceiling."""

    player_class: ClassVar[Any]  # of a ceiling; an optimum is played as `Solved`

    def fitted_to(self, scenario: Scenario) -> Any:
        reason = scenario.beyond_solver
        if reason:
            raise InputError(f"scheme: no optimum or ceiling can be computed, since {reason}")
        return self


class Optimum(Bound):
    """Stands for the solver's policy, given what it sees."""

    sees: ClassVar[Collection[str]] = ()
    label: ClassVar[str] = "OPT"

    def fitted_to(self, scenario: Scenario) -> Any:
        of_the_past = tuple(name for name in self.sees if name not in LOOKAHEAD)
        if of_the_past != scenario.arrival.optimum_sees and not isinstance(self, IidOpt):
            raise InputError(
                f"scheme: {self.label} is not known for correlated arrivals; use scheme=iid_opt "
                "for the optimum that ignores the correlation, or scheme=offline for a ceiling"
            )
        reason = solver_for(scenario, self.sees).too_large()
        if reason:
            raise InputError(reason + ", or use scheme=iid_opt" * bool(of_the_past))
        return super().fitted_to(scenario)

    def solved(self, scenario: Scenario, solution: Solution) -> Solved:
        act = solver_for(scenario, self.sees).follower(solution.table)
        return Solved(solution.table, act, self.sees, solution.value)


class Opt(Optimum):
    def fitted_to(self, scenario: Scenario) -> Any:
        exact = optimum_that_sees(scenario.arrival.optimum_sees or ())
        return Optimum.fitted_to(exact, scenario)


class OptElk(Optimum):
    sees: ClassVar[Collection[str]] = (ENERGY_LOOKAHEAD,)
    label: ClassVar[str] = "OPT-ELK"


class OptClk(Optimum):
    sees: ClassVar[Collection[str]] = (CHANNEL_LOOKAHEAD,)
    label: ClassVar[str] = "OPT-CLK"


class OptEclk(Optimum):
    sees: ClassVar[Collection[str]] = (ENERGY_LOOKAHEAD, CHANNEL_LOOKAHEAD)
    label: ClassVar[str] = "OPT-ECLK"


class MarkovOpt(Optimum):
    sees: ClassVar[Collection[str]] = (LAST_ARRIVAL,)


class DailyOpt(Optimum):
    sees: ClassVar[Collection[str]] = (LAST_ARRIVAL, CLOCK)


class IidOpt(Optimum):
    """Optimal if arrivals were independent, with the same marginal distribution."""

    label: ClassVar[str] = "IID-OPT"


def optimum_that_sees(names: Collection[str]) -> Optimum:
    kinds = Opt, OptElk, OptClk, OptEclk, MarkovOpt, DailyOpt
    return next(kind() for kind in kinds if set(kind.sees) == set(names))


def reference_for(scheme: Any, scenario: Scenario) -> Optimum:
    """The optimum that a scheme is scored against."""
    if not scenario.arrival.correlated:
        return optimum_that_sees(sight(scheme) & LOOKAHEAD)
    sees = scenario.arrival.optimum_sees
    if sees is None or solver_for(scenario, sees).too_large():
        return IidOpt()
    return optimum_that_sees(sees)


def is_misled(scheme: Any, scenario: Scenario) -> bool:
    """Whether it is an optimum that knows less than the reference, and so is no bound."""
    return isinstance(scheme, Optimum) and bool(scenario.misleads)
