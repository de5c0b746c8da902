"""The optima as schemes, so that they are replayed on the same paths as everything else."""

from collections.abc import Callable, Collection, Set
from dataclasses import dataclass
from typing import Any, ClassVar, Self, TypeVar

from numpy.random import Generator

from harvestlab.compiled.jit import kernel
from harvestlab.compiled.records import pack, viewer
from harvestlab.errors import InputError
from harvestlab.model.observation import (
    CHANNEL_LOOKAHEAD,
    CLOCK,
    ENERGY_LOOKAHEAD,
    LAST_ARRIVAL,
    ClockObservation,
    Observation,
    TrafficObservation,
    period_of,
)
from harvestlab.model.scenario import Scenario
from harvestlab.model.settings import Floats, Settings
from harvestlab.model.sunlight import Sunlight
from harvestlab.optimum.bellman import AnyTable
from harvestlab.optimum.policy import PolicyTable, by_filling, by_search
from harvestlab.optimum.problem import fits
from harvestlab.optimum.sending import SendingTable, as_sending_table, sending_action
from harvestlab.schemes.base import Adaptable, CompiledScheme, System, sight

Known = TypeVar("Known", bound="Optimum")
as_table = viewer(PolicyTable)


def too_large(scenario: Scenario) -> str:
    """Why the exact optimum is not solved, where it does not fit."""
    if not scenario.has_traffic:
        return (
            "the exact optimum has too many states with these arrivals and this "
            "channel.correlation: lower that, arrival.levels or any arrival.slots_per_day"
        )
    if isinstance(scenario.arrival, Sunlight):
        return "the exact optimum is not solved for traffic with a daily cycle"
    return (
        "the exact optimum has too many states with this traffic: lower its cap, buffer or states, "
        "or any channel.correlation or arrival.levels"
    )


@kernel
def _act(state: Floats, rng: Generator, obs: Observation, learning: bool) -> float:
    return by_filling(as_table(state), 0, obs)


@kernel
def _search(state: Floats, rng: Generator, obs: Observation, learning: bool) -> float:
    return by_search(as_table(state), 0, obs)


@kernel
def _act_by_clock(state: Floats, rng: Generator, obs: ClockObservation, learning: bool) -> float:
    table = as_table(state)
    return by_filling(table, period_of(obs.time_of_day, len(table.signals)), obs)


@kernel
def _search_by_clock(state: Floats, rng: Generator, obs: ClockObservation, learning: bool) -> float:
    table = as_table(state)
    return by_search(table, period_of(obs.time_of_day, len(table.signals)), obs)


@kernel
def _send(state: Floats, rng: Generator, obs: TrafficObservation, learning: bool) -> float:
    return sending_action(as_sending_table(state), obs)


@dataclass(frozen=True)
class Solved(CompiledScheme):
    """Follows a solution's policy table."""

    _acts_purely: ClassVar[bool] = True

    table: AnyTable
    sees: Collection[str]  # type: ignore[misc]

    @property
    def act(self) -> Callable[..., float]:  # type: ignore[override]
        """Chosen here, so that the paper's world does not wait for the search to compile."""
        if isinstance(self.table, SendingTable):
            return _send
        if len(self.table.search.values):
            return _search_by_clock if CLOCK in self.sees else _search
        return _act_by_clock if CLOCK in self.sees else _act

    def start(self, system: System, rng: Generator) -> Floats:
        return pack(self.table)


class Optimum(Settings, Adaptable):
    """Stands for the solver's policy, given what it sees."""

    sees: ClassVar[Collection[str]] = ()
    label: ClassVar[str]

    def fitted_to(self, scenario: Scenario) -> Any:
        if scenario.arrival.correlated:
            raise InputError(
                f"scheme: {self.label} is not known for correlated arrivals; use scheme=iid_opt "
                "for the optimum that ignores the correlation, or scheme=offline for a ceiling"
            )
        return self


def _if_it_fits(optimum: Known, scenario: Scenario) -> Known:
    if not fits(scenario, optimum.sees):
        other = ", or use scheme=iid_opt, which ignores the arrivals' memory"
        raise InputError(too_large(scenario) + other * fits(scenario, ()))
    return optimum


class Opt(Optimum):
    label: ClassVar[str] = "OPT"

    def fitted_to(self, scenario: Scenario) -> Any:
        if isinstance(scenario.arrival, Sunlight):
            return DailyOpt().fitted_to(scenario)
        if scenario.arrival.is_chain:
            return MarkovOpt().fitted_to(scenario)
        return super().fitted_to(scenario)


class OptElk(Optimum):
    sees: ClassVar[Collection[str]] = (ENERGY_LOOKAHEAD,)
    label: ClassVar[str] = "OPT-ELK"


class OptClk(Optimum):
    sees: ClassVar[Collection[str]] = (CHANNEL_LOOKAHEAD,)
    label: ClassVar[str] = "OPT-CLK"


class OptEclk(Optimum):
    sees: ClassVar[Collection[str]] = (ENERGY_LOOKAHEAD, CHANNEL_LOOKAHEAD)
    label: ClassVar[str] = "OPT-ECLK"


class IidOpt(Optimum):
    """Optimal if arrivals were independent, with the same marginal distribution."""

    label: ClassVar[str] = "IID-OPT"

    def fitted_to(self, scenario: Scenario) -> Self:
        return _if_it_fits(self, scenario)


class MarkovOpt(IidOpt):
    sees: ClassVar[Collection[str]] = (LAST_ARRIVAL,)
    label: ClassVar[str] = "OPT"


class DailyOpt(Optimum):
    sees: ClassVar[Collection[str]] = (LAST_ARRIVAL, CLOCK)
    label: ClassVar[str] = "OPT"

    def fitted_to(self, scenario: Scenario) -> Self:
        return _if_it_fits(self, scenario)


class Offline(Settings):
    """A ceiling, not a policy. It knows the whole harvest and, in the paper's world, all gains."""


def optimum_that_sees(lookahead: Set[str]) -> Optimum:
    return next(o for o in (Opt(), OptElk(), OptClk(), OptEclk()) if sight(o) == lookahead)


def reference_for(scheme: Any, scenario: Scenario) -> Optimum:
    """The optimum that a scheme is scored against."""
    if isinstance(scenario.arrival, Sunlight) and fits(scenario, DailyOpt.sees):
        return DailyOpt()
    if scenario.arrival.is_chain and fits(scenario, MarkovOpt.sees):
        return MarkovOpt()
    if scenario.arrival.correlated:
        return IidOpt()
    return optimum_that_sees(sight(scheme) & {ENERGY_LOOKAHEAD, CHANNEL_LOOKAHEAD})
