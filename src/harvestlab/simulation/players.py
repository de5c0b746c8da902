"""One player for each kind of scheme: it takes stretches and gives back what each slot earned."""

import itertools
import math
import sys
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import Any

import gymnasium
import numpy as np
from numba.extending import is_jitted

from harvestlab.errors import InfeasibleActionError, InputError
from harvestlab.model.battery import keeps_all
from harvestlab.model.observation import ClockObservation, Observation, as_seen
from harvestlab.model.scenario import Scenario
from harvestlab.model.settings import Floats
from harvestlab.optimum.ceiling import follow_harvest
from harvestlab.optimum.offline import plan
from harvestlab.schemes.base import (
    Agent,
    BatchedScheme,
    CompiledScheme,
    Scheme,
    System,
    acts_purely,
    is_users,
    learn_nothing,
    learns,
    sight,
    tracked_by,
)
from harvestlab.schemes.named_state import CompiledState
from harvestlab.schemes.optimal import Offline, Solved
from harvestlab.simulation.abreast import abreast_loop
from harvestlab.simulation.copying import copy_of
from harvestlab.simulation.environment import StretchEnv
from harvestlab.simulation.loop import (
    DOWN,
    IN_PYTHON,
    LEVEL,
    SPENT,
    TRACKED,
    Loop,
    compiled_loop,
    python_loop,
    refusal,
    rescore,
    traced,
)
from harvestlab.simulation.protocols import ABREAST, Needs, Stretch
from harvestlab.simulation.stepper import Stepper
from harvestlab.simulation.streams import Stream, generator

Played = tuple[Stretch, Floats]  # the array is [seed, row, slot], with the rows that `loop` names
LIGHT_STATE = 2000  # numbers


class Player(ABC):
    def __init__(
        self, scheme: Any, scenario: Scenario, train_steps: int, seeds: Sequence[int]
    ) -> None:
        self.scheme, self.seeds, self.scenario = scheme, seeds, scenario
        self.world, self.battery = scenario.world, scenario.battery
        self.system = System.of(scenario, sight(scheme), train_steps)
        self.needs = Needs(seeds, sight(scheme), train_steps)
        self.tracked: Sequence[str] = tracked_by(scheme)
        self.rngs = [generator(seed, Stream.SCHEME) for seed in seeds]
        self.levels, self.down = np.zeros(len(seeds)), np.zeros(len(seeds), dtype=bool)
        self.owed = np.zeros(len(seeds))  # the part of a reading that was asked for but not sent
        self.trained: Floats | None = None  # the snapshot when scoring began
        self.start()

    @abstractmethod
    def start(self) -> None: ...

    @abstractmethod
    def play(self, stretch: Stretch, series: Floats) -> None:
        """Fill `series`, and leave the final state in `levels` and `down`."""

    def run(self, stretches: Iterator[Stretch]) -> Iterator[Played]:
        for stretch in stretches:
            if stretch.reset is not None:
                self.levels, self.down = stretch.reset.copy(), np.zeros_like(self.down)
                self.owed[:] = 0
            self._keep_trained(stretch)
            series = np.empty((len(self.seeds), TRACKED + len(self.tracked), stretch.paths.slots))
            self.play(stretch, series)
            yield stretch, series

    def _keep_trained(self, coming: Stretch) -> None:
        if coming.scored and not coming.learning and self.trained is None:
            self.trained = self.snapshot()

    def decide(self, obs: Observation | ClockObservation) -> Floats:
        """Each seed's action now that it no longer learns; NaN where there is no policy."""
        return np.full(len(self.seeds), math.nan)

    def snapshot(self) -> Floats:
        """Each seed's trained state as a row, empty if there is none to keep."""
        return np.empty((len(self.seeds), 0))

    def restore(self, snapshot: Floats) -> None:
        raise NotImplementedError

    def rewind(self) -> None:
        """Go back to the policy as training left it, if it has adapted since."""
        return None

    def is_light(self) -> bool:
        """Whether a small node could run it: fixed work in each slot, on a small state."""
        return False

    def slots_learnt(self, slots: int) -> int:
        """How many of its training slots it has learnt from."""
        return 0


class CompiledPlayer(Player):
    def start(self) -> None:
        if not (is_jitted(self.scheme.act) and is_jitted(self.scheme.learn)):
            raise InputError("a CompiledScheme's act and learn must be static Numba functions")
        self.functions = CompiledState(self.scheme, self.scheme.start(self.system, self.rngs[0]))
        self.state = self.functions.state
        self._is_plain = keeps_all(self.battery) and not self.battery.whole
        self.needs = self.needs._replace(pauses=set(self.scheme.pauses(self.system)))

    def run(self, stretches: Iterator[Stretch]) -> Iterator[Played]:
        for can_be_abreast, alike in itertools.groupby(stretches, self._can_be_abreast):
            if not can_be_abreast:
                yield from super().run(alike)
                continue
            while episodes := list(itertools.islice(alike, ABREAST)):
                yield from self._abreast(episodes)

    def _can_be_abreast(self, stretch: Stretch) -> bool:
        is_frozen = self.scheme.learning_when_frozen() is learn_nothing
        is_pure = is_frozen and acts_purely(self.scheme) and self._is_plain
        return is_pure and stretch.among is not None and stretch.clock is None

    def _abreast(self, episodes: Sequence[Stretch]) -> Iterator[Played]:
        """Their series end before DOWN: the node never is, and no curve shows such episodes."""
        self._keep_trained(episodes[0])
        paths = episodes[0].among
        assert paths is not None and len(paths.gains) == len(episodes)
        levels = np.concatenate([episode.reset for episode in episodes])
        series = np.empty((len(episodes), DOWN, paths.slots))
        loop = abreast_loop(self.functions.act)
        if not loop(self.state, self.rngs[0], self.battery, paths, levels, series):
            return super().run(iter(episodes))  # which says where it went wrong
        rescore(self.world, paths.gains[:, :-2], series.swapaxes(0, 1))
        return zip(episodes, series[:, None], strict=True)

    def play(self, stretch: Stretch, series: Floats) -> None:
        learn = self.functions.learn if stretch.learning else self.scheme.learning_when_frozen()
        done, self.levels[0], self.down[0], asked = self._loop(learn, stretch)(
            *(self.state, self.rngs[0], self.battery, self.world.packed_reward),
            *(stretch.paths, stretch.clock, self.levels[0], bool(self.down[0]), self.owed),
            *(stretch.learning, learn is not learn_nothing, series[0]),
        )
        if done < stretch.paths.slots:
            raise refusal(self.seeds[0], stretch.first + done, asked, self.levels[0], self.battery)
        if not self.world.is_log:
            rescore(self.world, stretch.paths.gains[0, :-2], series[0])
        if stretch.learning and stretch.first + done in self.needs.pauses:
            self.state = self.functions.revise(self.state, self.system)

    def _loop(self, learn: Any, stretch: Stretch) -> Loop:
        if not is_users(self.scheme):
            return compiled_loop(self.functions.act, learn, stretch.clock is not None)
        act, own_learn = self.functions.in_python()
        plain = python_loop(act, own_learn if stretch.learning else learn)
        if IN_PYTHON.get():
            return plain
        return traced(compiled_loop(self.functions.act, learn, stretch.clock is not None), plain)

    def decide(self, obs: Observation | ClockObservation) -> Floats:
        return np.array([self.functions.act(self.state, self.rngs[0], obs, False)])

    def snapshot(self) -> Floats:
        return super().snapshot() if isinstance(self.scheme, Solved) else self.state[None].copy()

    def restore(self, snapshot: Floats) -> None:
        self.state = np.array(snapshot, dtype=float)

    def rewind(self) -> None:
        if self.trained is not None and self.trained.size:
            self.restore(self.trained[0])

    def is_light(self) -> bool:
        return not self.needs.pauses and len(self.state) <= LIGHT_STATE

    def slots_learnt(self, slots: int) -> int:
        return slots if learns(self.scheme) else 0


class AgentPlayer(Player):
    """Steps an `Agent` from Python."""

    agent: Agent

    def start(self) -> None:
        slots = self.scheme.learning_slots(self.system.train_steps)
        self.needs = self.needs._replace(learning_slots=slots)
        self.agent = self.scheme.agent(self.system, self.rngs)

    def play(self, stretch: Stretch, series: Floats) -> None:
        stepper = Stepper(
            self.world, stretch.paths, stretch.clock, self.levels, self.down, self.owed
        )
        obs = stepper.observe()
        with np.errstate(invalid="ignore", over="ignore"):  # divergence is reported as such
            for t in range(stretch.paths.slots):
                asked = self.ask(obs, stretch.learning)
                if (i := stepper.step(asked)) >= 0:
                    slot = stretch.first + t
                    raise refusal(self.seeds[i], slot, asked[i], self.levels[i], self.battery)
                series[:, :TRACKED, t] = stepper.outcome.T
                after = stepper.observe()
                self.note(stretch, obs, stepper, after, series)
                obs = after

    def ask(self, obs: Floats, learning: bool) -> Floats:
        """Seeds that are down are asked too: those slots teach an agent what going down costs."""
        return self.agent.act(obs, learning)

    def note(
        self, stretch: Stretch, obs: Floats, stepper: Stepper, after: Floats, series: Floats
    ) -> None:
        if stretch.learning:
            truncated = stretch.ends_episode and stepper.t == stretch.paths.slots
            self.agent.learn(obs, stepper.rates, after, truncated)

    def decide(self, obs: Observation | ClockObservation) -> Floats:
        fields = [getattr(obs, name) for name in ClockObservation._fields]
        return self.agent.act(np.tile(fields, (len(self.seeds), 1)), False)

    def snapshot(self) -> Floats:
        return self.agent.snapshot()

    def restore(self, snapshot: Floats) -> None:
        self.agent = self.scheme.restore(self.system, snapshot)

    def slots_learnt(self, slots: int) -> int:
        return int(self.scheme.slots_learnt(slots))


class _PlainAgent(Agent):
    def __init__(self, scheme: Any) -> None:
        self.scheme, self._sees = scheme, sight(scheme)

    def act(self, obs: Floats, learning: bool) -> Floats:
        asked = self.scheme.act(as_seen(obs[0].tolist(), self._sees))
        try:
            return np.array([float(asked.item() if hasattr(asked, "item") else asked)])
        except (TypeError, ValueError, RuntimeError):
            raise InfeasibleActionError(
                f"act returned {asked!r}, which is not one number"
            ) from None

    def snapshot(self) -> Floats:
        return np.empty((1, 0))  # an arbitrary object is not stored; training again restores it


class PlainPlayer(AgentPlayer):
    def start(self) -> None:
        self.scheme = copy_of(self.scheme)
        self.agent = _PlainAgent(self.scheme)
        if hasattr(self.scheme, "start"):
            self.scheme.start(self.system, self.rngs[0])

    def ask(self, obs: Floats, learning: bool) -> Floats:
        return np.zeros(1) if self.down[0] else self.agent.act(obs, learning)

    def note(
        self, stretch: Stretch, obs: Floats, stepper: Stepper, after: Floats, series: Floats
    ) -> None:
        for row, name in enumerate(self.tracked, TRACKED):
            series[0, row, stepper.t - 1] = getattr(self.scheme, name)
        if stretch.learning and hasattr(self.scheme, "learn") and not stepper.outcome[DOWN, 0]:
            now, then = (as_seen(row[0].tolist(), self.needs.sees) for row in (obs, after))
            self.scheme.learn(now, float(stepper.spent[0]), float(stepper.rates[0]), then)

    def slots_learnt(self, slots: int) -> int:
        return 0 if getattr(type(self.scheme), "learn", Scheme.learn) is Scheme.learn else slots


class GymPlayer(AgentPlayer):
    """Hands the training slots to a library that runs its own loop."""

    def run(self, stretches: Iterator[Stretch]) -> Iterator[Played]:
        training, frozen = [], []
        for stretch in stretches:
            if not stretch.learning:
                frozen.append(stretch)
                break
            training.append(stretch)
        if training:
            yield from self._train(training)
        yield from super().run(itertools.chain(frozen, stretches))

    def _train(self, training: list[Stretch]) -> Iterator[Played]:
        outcomes: list[Floats] = []

        def make_env(coding: Any) -> gymnasium.Env[Any, Any]:
            def record(rate: Any) -> float:
                outcomes.append(env.outcome)
                self.levels, self.down = env.levels, env.down
                return rate

            env = StretchEnv(self.world, coding, iter(training))
            return gymnasium.wrappers.TransformReward(env, record)

        slots = training[-1].first + training[-1].paths.slots
        seed = int(self.rngs[0].integers(2**31))
        self.agent = self.scheme.on_gym().train(make_env, self.system, slots, seed)
        for stretch in training:
            own = outcomes[stretch.first : stretch.first + stretch.paths.slots]
            yield stretch, np.array(own).T[None]


class OfflinePlayer(Player):
    def start(self) -> None:
        self.needs = self.needs._replace(chunk=sys.maxsize)

    def play(self, stretch: Stretch, series: Floats) -> None:
        arrivals, gains = stretch.paths.arrivals[0, 1:-1], stretch.paths.gains[0, :-2]
        if self.scenario.departures():
            start = self.levels[0], bool(self.down[0])
            rows = follow_harvest(self.world, self.scenario.channel, *start, arrivals, gains)
        else:
            rows = *plan(self.levels[0], arrivals, gains, self.battery), np.zeros(len(gains))
        series[0, [LEVEL, SPENT, DOWN]] = rows
        rescore(self.world, gains, series[0])
        # To bound every scheme, the next stretch starts with the most that any could have saved.
        self.levels = np.minimum(self.levels + arrivals.sum(), self.battery.capacity)
        self.down[:] = False


def seeds_per_player(scheme: Any) -> int:
    return scheme.seeds_per_batch() if isinstance(scheme, BatchedScheme) else 1


def player_for(scheme: Any, scenario: Scenario, train_steps: int, seeds: Sequence[int]) -> Player:
    kind: type[Player] = PlainPlayer
    if isinstance(scheme, CompiledScheme):
        kind = CompiledPlayer
    elif isinstance(scheme, BatchedScheme):
        kind = GymPlayer if scheme.on_gym() else AgentPlayer
    elif isinstance(scheme, Offline):
        kind = OfflinePlayer
    return kind(scheme, scenario, train_steps, seeds)
