"""OCA and RCA with the maximin linear slope: fixed, semi-adaptive and adaptive (Algorithms 1-2)."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from typing import ClassVar, Literal

from numpy.random import Generator

from harvestlab.compiled.jit import kernel
from harvestlab.compiled.records import pack, viewer
from harvestlab.model.observation import LAWS, Observation
from harvestlab.model.settings import Count, Floats, Fraction, Positive, Probability, Settings
from harvestlab.schemes.base import CompiledScheme, System, learn_nothing
from harvestlab.schemes.formulas import (
    approximate_linear_slope,
    learning_rate,
    linear_slope,
    oca,
    rca,
    updated_dmcr,
)


@dataclass
class State:
    estimate: float  # e for OCA, p for RCA
    q: float
    gamma_hat: float
    capacity: float
    max_spend: float
    eta: float = 0.0
    update_interval: int = 0
    t: int = 0  # slots learnt on
    mean_room: float = 0.0  # the paper's c-hat


as_state = viewer(State)


@kernel
def _act_oca(state: Floats, rng: Generator, obs: Observation, learning: bool) -> float:
    s = as_state(state)
    return min(oca(obs.battery, obs.gain, s.estimate, s.q, s.gamma_hat, s.capacity), s.max_spend)


@kernel
def _act_rca(state: Floats, rng: Generator, obs: Observation, learning: bool) -> float:
    s = as_state(state)
    return min(rca(obs.battery, obs.gain, s.estimate, s.q, s.gamma_hat), s.max_spend)


@kernel
def _learn_e(
    state: Floats, rng: Generator, obs: Observation, spent: float, reward: float, after: Observation
) -> None:
    """Algorithm 1 for OCA."""
    s = as_state(state)
    s.t += 1
    eta = learning_rate(s.t, s.eta)
    kept = obs.battery - spent
    room = s.capacity - kept
    if room >= s.mean_room:
        s.estimate += eta * (after.battery - kept - s.estimate)
    s.mean_room += eta * (room - s.mean_room)


@kernel
def _learn_p(
    state: Floats, rng: Generator, obs: Observation, spent: float, reward: float, after: Observation
) -> None:
    """Algorithm 1 for RCA."""
    s = as_state(state)
    s.t += 1
    eta = learning_rate(s.t, s.eta)
    kept = obs.battery - spent
    s.estimate = updated_dmcr(s.estimate, eta, kept, after.battery, s.capacity)


@kernel
def _learn_all(
    state: Floats, rng: Generator, obs: Observation, spent: float, reward: float, after: Observation
) -> None:
    """Algorithm 2."""
    _learn_p(state, rng, obs, spent, reward, after)
    s = as_state(state)
    s.gamma_hat += learning_rate(s.t, s.eta) * (obs.gain - s.gamma_hat)
    if s.t % s.update_interval == 0:
        s.q = approximate_linear_slope(s.capacity, s.estimate)


def _state(
    system: System, estimate: float, q: float, gamma_hat: float, eta: float = 0, interval: int = 0
) -> Floats:
    return pack(State(estimate, q, gamma_hat, system.capacity, system.max_spend, eta, interval))


class LinearSlope(Settings, CompiledScheme):
    sees: ClassVar[Collection[str]] = (LAWS,)
    assumes_papers_world: ClassVar[bool] = True
    _acts_purely: ClassVar[bool] = True

    q: Literal["exact", "approximate"] | Fraction = "exact"  # the maximin linear slope, or a number
    gamma_hat: Positive = 1.0

    def slope(self, system: System) -> float:
        if isinstance(self.q, str):
            formula = linear_slope if self.q == "exact" else approximate_linear_slope
            return formula(system.capacity, system.mcr)
        return self.q


class OcaOl(LinearSlope):
    act = staticmethod(_act_oca)

    def start(self, system: System, rng: Generator) -> Floats:
        return _state(system, system.mcr * system.capacity, self.slope(system), self.gamma_hat)


class RcaOl(LinearSlope):
    act = staticmethod(_act_rca)

    def start(self, system: System, rng: Generator) -> Floats:
        return _state(system, system.mcr, self.slope(system), self.gamma_hat)


class _Estimating(Settings, CompiledScheme):
    """A scheme that learns nothing but running estimates."""

    assumes_papers_world: ClassVar[bool] = True

    eta: Probability = 1e-4  # floor of the learning rate
    adapt: bool = False  # keep estimating after training

    def learning_when_frozen(self) -> Callable[..., None]:
        return type(self).learn if self.adapt else learn_nothing


class _SemiAdaptive(_Estimating, LinearSlope):
    def start(self, system: System, rng: Generator) -> Floats:
        return _state(system, 0, self.slope(system), self.gamma_hat, self.eta)


class OcaOlSa(_SemiAdaptive):
    tracked: ClassVar[Sequence[str]] = ("e",)
    act = staticmethod(_act_oca)
    learn = staticmethod(_learn_e)
    parameters: ClassVar[int | None] = 2  # e and the mean room


class RcaOlSa(_SemiAdaptive):
    tracked: ClassVar[Sequence[str]] = ("p",)
    act = staticmethod(_act_rca)
    learn = staticmethod(_learn_p)
    parameters: ClassVar[int | None] = 1


class RcaOlaA(_Estimating):
    tracked: ClassVar[Sequence[str]] = ("p", "q", "gamma_hat")
    act = staticmethod(_act_rca)
    learn = staticmethod(_learn_all)
    parameters: ClassVar[int | None] = 3
    _acts_purely: ClassVar[bool] = True

    update_interval: Count = 100  # slots between updates of q

    def start(self, system: System, rng: Generator) -> Floats:
        return _state(system, 0, 1, 1, self.eta, self.update_interval)
