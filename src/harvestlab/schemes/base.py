"""What a scheme is: the four ways to write one, and what each is told.

`Scheme` is plain Python. `CompiledScheme` keeps its state in an array and runs in the compiled
loop. `BatchedScheme` steps many seeds at once. `GymScheme` trains on a Gymnasium environment.
"""

import numbers
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Self

from numpy.random import Generator

from harvestlab.compiled.checking import interpreted
from harvestlab.compiled.jit import kernel
from harvestlab.errors import InputError
from harvestlab.model.battery import Battery
from harvestlab.model.channels import Channel
from harvestlab.model.distributions import DiscreteDistribution
from harvestlab.model.observation import (
    CHANNEL_LAW,
    CLOCK,
    DECLARABLE,
    LAWS,
    TRAFFIC_STATE,
    Observation,
)
from harvestlab.model.rewards import Reward, Shannon
from harvestlab.model.scenario import Scenario
from harvestlab.model.settings import Floats, Settings
from harvestlab.model.world import Saturated, World
from harvestlab.names import is_ours

# A scheme gets usable energy, and the simulator does the rounding to whole readings.
KNOWN_OF_BATTERY = tuple(name for name in Battery._fields if name not in ("efficiency", "whole"))


@dataclass(frozen=True)
class System:
    """What a scheme knows before the first slot. Energies are usable energy."""

    capacity: float
    max_spend: float
    max_charge: float
    train_steps: int
    arrivals: DiscreteDistribution | None = None  # only for a scheme that sees "laws"
    channel: Channel | None = None  # for that one, and one that sees the "channel_law"
    slot_seconds: float | None = None  # only on a node, or for one that sees the "clock"
    leakage: float = 0.0  # a share of what is kept
    base_load: float = 0.0  # this and the next two are energies
    wake_cost: float = 0.0
    restart: float = 0.0
    gain_known: bool = True
    reward: Reward = Shannon()  # noqa: RUF009
    drain: float = 0.0  # the part of the base load that a real node loses even while it is down
    _traffic: Saturated = Saturated()  # noqa: RUF009

    @classmethod
    def of(cls, scenario: Scenario, sees: Collection[str], train_steps: int) -> "System":
        battery = scenario.battery
        knows_slot = CLOCK in sees or battery.whole
        return cls(
            **{name: getattr(battery, name) for name in KNOWN_OF_BATTERY},
            train_steps=train_steps,
            arrivals=scenario.usable_arrivals(256) if LAWS in sees else None,
            channel=scenario.channel if LAWS in sees or CHANNEL_LAW in sees else None,
            slot_seconds=scenario.arrival.slot_seconds if knows_slot else None,
            gain_known=scenario.env.gain_known,
            reward=scenario.reward,
            _traffic=scenario.traffic,
        )

    @property
    def traffic(self) -> Any:
        """The scenario's `hl.Traffic`. None if the transmitter always has data."""
        return self._traffic.rules

    @property
    def world(self) -> World:
        known = {name: getattr(self, name) for name in KNOWN_OF_BATTERY}
        battery = Battery(**known, efficiency=1.0)
        return self._traffic.world(battery, self.reward, self.gain_known)

    @property
    def mcr(self) -> float:
        """E[min(E, c)] / c."""
        if self.arrivals is None:
            raise InputError('the arrival law is hidden from a scheme unless it sees "laws"')
        return min(self.arrivals.mean / self.capacity, 1.0)


class Scheme:
    """A scheme in plain Python. Only `act` is required; each seed gets a copy of the object."""

    sees: ClassVar[Collection[str]] = ()
    tracked: ClassVar[Sequence[str]] = ()  # attributes to record as learning curves
    parameters: int | None = None  # how many numbers it learns

    def start(self, system: System, rng: Generator) -> None:
        """Called once, before the first slot."""

    def act(self, obs: Observation) -> float:
        """The energy to spend, from 0 to min(obs.battery, system.max_spend)."""
        raise NotImplementedError

    def learn(self, obs: Observation, spent: float, reward: float, after: Observation) -> None:
        """Called after each training slot. Under the continual protocol, every slot is one."""

    def training_ended(self) -> None:
        """Called once, after the last training slot: the time to stop exploring."""


class Caveat(NamedTuple):
    text: str  # a warning, unless the mark says enough
    mark: str = ""  # a few words to stand beside the scheme's rank


class Adaptable:
    """A scheme whose defaults depend on the scenario, or that suits only some."""

    assumes_papers_world: ClassVar[bool] = False  # its formulas were derived there

    def fitted_to(self, scenario: Scenario) -> Self:
        """This scheme with open settings filled in. Raises `InputError` if it cannot run there."""
        return self

    def caveats(self, scenario: Scenario) -> Sequence[Caveat]:
        """Why it may do badly there through no fault of its idea."""
        return []


@kernel
def learn_nothing(
    state: Floats, rng: Generator, obs: Observation, spent: float, reward: float, after: Observation
) -> None:
    return None


class CompiledScheme(Adaptable, ABC):
    """A scheme whose `act` and `learn` are Numba functions over the state that `start` gives."""

    sees: ClassVar[Collection[str]] = ()
    tracked: ClassVar[Sequence[str]] = ()  # keys of a dict; names of an array's first entries
    act: ClassVar[Callable[..., float]]  # (state, rng, obs, learning)
    learn: ClassVar[Callable[..., None]] = staticmethod(learn_nothing)
    parameters: ClassVar[int | None] = None  # how many numbers it learns
    # Once frozen, `act` draws no random number and reads nothing that an earlier call wrote.
    _acts_purely: ClassVar[bool] = False
    _layout: ClassVar[type | None] = None  # its dataclass, if that has gained fields since format 2

    @abstractmethod
    def start(self, system: System, rng: Generator) -> Floats | Mapping[str, Any]:
        """The initial state: a flat array, or a dict whose keys become the state's fields."""

    def learning_when_frozen(self) -> Callable[..., None]:
        """What takes the place of `learn` after training."""
        return learn_nothing

    def pauses(self, system: System) -> Collection[int]:
        """The numbers of training slots after which `revise` is called."""
        return ()

    def revise(self, state: Floats, system: System) -> Floats:
        """Work that is too heavy for a slot, in ordinary Python. Returns the new state.

        Named state is changed in place.
        """
        return state

    def parameters_in(self, state: Floats) -> int | None:
        """Its `parameters`, for a scheme in which their number depends on the system."""
        declared = declared_parameters(self)
        return 0 if declared is None and not (learns(self) or is_users(self)) else declared

    def value_function(self) -> Callable[..., float] | None:
        """A function like `act` that gives an observation's relative value, if it learns one."""
        return None

    def in_python(self) -> tuple[Callable[..., float], Callable[..., None]]:
        """`act` and `learn`, with the user's own code in them as plain Python."""
        return interpreted(self.act), interpreted(self.learn)


class Agent(ABC):
    """The learners of several seeds. Observations are arrays of shape [seed, field]."""

    @abstractmethod
    def act(self, obs: Floats, learning: bool) -> Floats: ...

    def learn(self, obs: Floats, reward: Floats, after: Floats, truncated: bool) -> None:
        """Take in the slot that followed the last `act`. A frozen agent ignores it."""
        return None

    def forget(self) -> None:
        """Clear what a frozen policy remembers of the slots before."""
        return None

    def parameters(self) -> int | None:
        """How many numbers each seed learns, without optimiser state, targets or memories."""
        return None

    @abstractmethod
    def snapshot(self) -> Floats:
        """The trained policy of each seed, as rows."""


class BatchedScheme(Adaptable, ABC):
    """A seed's result must not depend on the others in its batch."""

    per_seed_settings: ClassVar[tuple[str, ...]] = ()  # those that may differ within a batch

    @abstractmethod
    def seeds_per_batch(self) -> int:
        """The most seeds that it plays together."""

    def joined(self, schemes: Sequence[Self]) -> Self:
        """One scheme for a batch, in which each seed keeps its own `per_seed_settings`."""
        return self

    def learning_slots(self, train_steps: int) -> int:
        """How many slots it wants to learn on. The protocol may allow fewer."""
        return train_steps

    def slots_learnt(self, slots: int) -> int:
        """How many it really learns from, if it is given `slots`."""
        return slots

    @abstractmethod
    def agent(self, system: System, rngs: Sequence[Generator]) -> Agent: ...

    @abstractmethod
    def restore(self, system: System, snapshot: Floats) -> Agent:
        """The frozen agent of one seed."""

    def libraries(self) -> Sequence[str]:
        """The packages, by pip's names, whose versions its results depend on."""
        return ()

    def on_gym(self) -> "GymScheme | None":
        """The implementation to run in place of this one, if any."""
        return None


class GymScheme(ABC):
    @abstractmethod
    def train(self, make_env: Callable[..., Any], system: System, slots: int, seed: int) -> Agent:
        """Take exactly `slots` steps in `make_env(coding)`, and return the trained agent."""


def _declared(scheme: Any, attribute: str) -> tuple[str, ...]:
    """A tuple of one name is easily written without its comma."""
    names = getattr(scheme, attribute, ())
    return (names,) if isinstance(names, str) else tuple(dict.fromkeys(names))


def tracked_by(scheme: Any) -> tuple[str, ...]:
    return _declared(scheme, "tracked")


def declared_parameters(scheme: Any) -> int | None:
    """A torch module has a method of that name."""
    count = getattr(scheme, "parameters", None)
    return int(count) if isinstance(count, numbers.Integral) else None


def sight(scheme: Any) -> frozenset[str]:
    """What a scheme has declared that it sees."""
    names = frozenset(_declared(scheme, "sees"))
    unknown = names - set(DECLARABLE)
    if unknown:
        raise InputError(
            f"scheme: {type(scheme).__name__}.sees names {sorted(unknown)}; "
            f"choose from {', '.join(DECLARABLE)}"
        )
    return names


def ignores_traffic(scheme: Any) -> bool:
    """Whether it is a shipped scheme that was made to raise throughput, and does only that."""
    is_shipped = isinstance(scheme, CompiledScheme) and isinstance(scheme, Settings)
    return is_shipped and TRAFFIC_STATE not in sight(scheme)


def sight_in(scheme: Any, scenario: Scenario) -> frozenset[str]:
    """What a scheme sees in a scenario: what it has declared, and the state of any traffic."""
    is_shown = scenario.world.traffic_states and not ignores_traffic(scheme)
    return sight(scheme) | {TRAFFIC_STATE} if is_shown else sight(scheme)


def acts_purely(scheme: CompiledScheme) -> bool:
    """Whether its episodes may be played in any order. A user's subclass may act otherwise."""
    return scheme._acts_purely and not is_users(scheme)


def revises(scheme: Any) -> bool:
    return isinstance(scheme, CompiledScheme) and type(scheme).revise is not CompiledScheme.revise


def is_users(scheme: Any) -> bool:
    return not is_ours(type(scheme))


def may_hold_anything(scheme: Any) -> bool:
    """Whether it is a user's scheme, or our wrapper round a user's agent."""
    return is_users(scheme) or not isinstance(scheme, Settings)


def learns(scheme: Any) -> bool:
    """Whether training slots can change it. A plain scheme may keep state even in `act`."""
    return not isinstance(scheme, CompiledScheme) or scheme.learn is not learn_nothing
