"""The settings of RCA-RL and its extensions, and the state in which each starts."""

import inspect
from collections.abc import Callable, Collection, Sequence
from typing import Annotated, Any, ClassVar, Literal, Self

from numpy.random import Generator
from pydantic import Field

from harvestlab.compiled.checking import IN_PYTHON, PlainFunction, python_of
from harvestlab.compiled.records import pack
from harvestlab.errors import InputError
from harvestlab.model.observation import CHANNEL_LOOKAHEAD, ENERGY_LOOKAHEAD, LAST_ARRIVAL
from harvestlab.model.scenario import Scenario
from harvestlab.model.settings import Count, Floats, Number, Positive, Probability, Settings
from harvestlab.schemes.base import CompiledScheme, System, learn_nothing
from harvestlab.schemes.rca_rl import algorithm, own_formulas
from harvestlab.schemes.rca_rl.adam import Optimizer, Parameter
from harvestlab.schemes.rca_rl.own_formulas import layout_of, require_compilable, with_known
from harvestlab.schemes.rca_rl.replay import ReplayBuffer, Transition
from harvestlab.schemes.rca_rl.slope_network import SlopeNetwork, initial_network
from harvestlab.schemes.rca_rl.state import Bin, State
from harvestlab.schemes.rca_rl.value_function import Theta, ValueFunction, inverse_softplus

PAPERS_WARMUP = 100  # slots


PAPERS_FORMULAS = {"policy": python_of(algorithm.policy), "value": python_of(algorithm.value)}


class RcaRl(Settings, CompiledScheme):
    """A subclass may replace `policy` and `value`, and add settings that they read from `s`."""

    policy: ClassVar[Callable[..., float]] = staticmethod(PAPERS_FORMULAS["policy"])
    value: ClassVar[Callable[..., float]] = staticmethod(PAPERS_FORMULAS["value"])
    parameters: ClassVar[int | None] = 4  # p, q, gamma-hat and the throughput estimate
    tracked: ClassVar[Sequence[str]] = ("p", "q", "gamma_hat")
    _acts_purely: ClassVar[bool] = True

    eta1: Probability = 1e-4  # floor of p's learning rate, max(1/t, eta1)
    eta2: Probability = 1e-4  # the same for the throughput estimate
    eta3: Positive = 1e-3  # learning rate of q and gamma-hat
    replay_size: Annotated[Count, Field(le=10**6)] = 16
    batch_size: Annotated[Count, Field(le=10**4)] = 1
    epsilon: Annotated[Number, Field(ge=0, lt=1)] = 0.0  # chance of a uniform random action
    warmup: Count | None = None  # slots before q and gamma-hat start to learn
    target_interval: Count = 500
    optimizer: Literal["adam", "sgd"] = "adam"
    adapt: bool = False  # p keeps adapting after training

    def _own_formulas(self) -> dict[str, PlainFunction]:
        """Both, if it replaces either."""
        formulas = {name: getattr(type(self), name) for name in PAPERS_FORMULAS}
        if formulas == PAPERS_FORMULAS:
            return {}
        for name, function in formulas.items():
            if not inspect.isfunction(python_of(function)):
                raise InputError(f"scheme: {type(self).__name__}.{name} should be a static method")
        return {name: PlainFunction(function) for name, function in formulas.items()}

    def _algorithm(self, make: Callable[..., Any] = own_formulas.compiled) -> Any:
        formulas = self._own_formulas()
        return make(**formulas, layout=layout_of(self.fields())) if formulas else algorithm

    @property
    def act(self) -> Any:  # type: ignore[override]
        return self._algorithm().act

    @property
    def learn(self) -> Any:  # type: ignore[override]
        return self._algorithm().learn

    @property
    def assumes_papers_world(self) -> bool:  # type: ignore[override]
        return type(self).policy is PAPERS_FORMULAS["policy"]

    def value_function(self) -> Any:
        return self._algorithm().learnt_value

    def in_python(self) -> tuple[Callable[..., float], Callable[..., None]]:
        if not self._own_formulas():
            return super().in_python()
        functions = self._algorithm(own_formulas.in_python)
        return functions.act, functions.learn

    def learning_when_frozen(self) -> Callable[..., None]:
        return algorithm.adapt if self.adapt else learn_nothing

    def fitted_to(self, scenario: Scenario) -> Self:
        """q starts from the warm-up's harvest. After a dark one it would stay near zero."""
        formulas = self._own_formulas()
        if formulas and not IN_PYTHON.get():
            require_compilable(type(self).__name__, formulas, layout_of(self.fields()))
        warmup = self.warmup or scenario.arrival.typical_span(PAPERS_WARMUP)
        return self.model_copy(update={"warmup": warmup})

    def _network(self, rng: Generator) -> SlopeNetwork:
        return initial_network(hidden=0, has_alpha=False, init="alive", rng=rng)

    def _initial_state(self, system: System, rng: Generator) -> State:
        """Lines 2 to 6 of Algorithm 3. The mean gain is 1."""
        network = self._network(rng)
        raw_one = inverse_softplus(1)
        return State(
            bins=[Bin()],
            replay=ReplayBuffer([Transition()] * self.replay_size),
            online=ValueFunction(0.5, 1, gain_weight=0, uses_network=False, network=network),
            target=ValueFunction(1, 1, gain_weight=0, uses_network=False, network=network),
            theta=Theta(Parameter(0), Parameter(raw_one), Parameter(), learns_gain_weight=False),
            optimizer=Optimizer(self.eta3, is_adam=self.optimizer == "adam"),
            capacity=system.capacity,
            max_spend=system.max_spend,
            eta1=self.eta1,
            eta2=self.eta2,
            batch_size=self.batch_size,
            epsilon=self.epsilon,
            warmup=self.warmup or PAPERS_WARMUP,
            target_interval=self.target_interval,
            sees_energy=ENERGY_LOOKAHEAD in self.sees,
            sees_channel=CHANNEL_LOOKAHEAD in self.sees,
            sees_last_arrival=LAST_ARRIVAL in self.sees,
        )

    def start(self, system: System, rng: Generator) -> Floats:
        state = pack(self._initial_state(system, rng))
        return with_known(state, self.fields(), system) if self._own_formulas() else state


class RcaRlElk(RcaRl):
    """p is the coming arrival over the capacity; its running mean only starts q."""

    sees: ClassVar[Collection[str]] = (ENERGY_LOOKAHEAD,)


class RcaRlClk(RcaRl):
    """gamma-hat is affine in the next slot's gain."""

    sees: ClassVar[Collection[str]] = (CHANNEL_LOOKAHEAD,)
    parameters: ClassVar[int | None] = 5

    alpha: Annotated[Number, Field(gt=0, lt=1)] = 0.5  # starts at alpha + (1 - alpha) x gain

    def _initial_state(self, system: System, rng: Generator) -> State:
        s = super()._initial_state(system, rng)
        s.online.gamma_hat = self.alpha
        s.online.gain_weight = 1 - self.alpha
        s.theta.gamma_hat.value = inverse_softplus(self.alpha)
        s.theta.gain_weight.value = inverse_softplus(1 - self.alpha)
        s.theta.learns_gain_weight = True
        return s


class RcaRlEclk(RcaRlClk):
    sees: ClassVar[Collection[str]] = (ENERGY_LOOKAHEAD, CHANNEL_LOOKAHEAD)


class RcaRlM(RcaRl):
    """p is kept for each bin of the last arrival, and a small network gives q."""

    sees: ClassVar[Collection[str]] = (LAST_ARRIVAL,)
    has_alpha: ClassVar[bool] = False

    hidden: Annotated[Count, Field(le=10**4)] = 1
    bins: Annotated[Count, Field(le=10**4)] = 10
    rate_per_bin: bool = True  # t in max(1/t, eta1) counts the bin's visits, not all slots
    init: Literal["alive", "torch"] = "alive"  # see `initial_network`

    @property
    def parameters(self) -> int:  # type: ignore[override]
        """Each bin's p, the network, gamma-hat and the throughput estimate."""
        outputs = 1 + self.has_alpha
        return self.bins + 2 * self.hidden + outputs * (1 + self.hidden) + 2

    def _network(self, rng: Generator) -> SlopeNetwork:
        return initial_network(self.hidden, self.has_alpha, self.init, rng)

    def _initial_state(self, system: System, rng: Generator) -> State:
        s = super()._initial_state(system, rng)
        s.bins = [Bin()] * self.bins
        s.rate_per_bin = self.rate_per_bin
        s.online.uses_network = True
        s.target.uses_network = self.init == "torch"  # a copy, in place of q = 1
        return s


class RcaRlMp(RcaRlM):
    """q is a learnt blend of the last arrival and the network's own guess."""

    has_alpha: ClassVar[bool] = True
