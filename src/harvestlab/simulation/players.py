"""A player for each kind of scheme: it takes chunks, and gives back what each slot earned."""

import itertools
import math
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import nullcontext
from typing import Any

import gymnasium
import numpy as np
from numba.extending import is_jitted

from harvestlab.compiled.checking import IN_PYTHON
from harvestlab.compiled.clock import ProcessorTime
from harvestlab.errors import InfeasibleActionError, InputError
from harvestlab.model.battery import keeps_all
from harvestlab.model.observation import CLOCK, FIELDS, Observation, as_seen
from harvestlab.model.scenario import Scenario
from harvestlab.model.settings import Floats
from harvestlab.model.slot import DOWN, LEVEL, REWARD, SPENT, WORLD_ROWS, starting_states
from harvestlab.schemes.base import (
    Agent,
    Scheme,
    System,
    acts_purely,
    declared_parameters,
    is_users,
    learn_nothing,
    learns,
    sight_in,
    tracked_by,
)
from harvestlab.schemes.named_state import CompiledState
from harvestlab.schemes.optimal import Solved
from harvestlab.simulation.chunks import Chunk, Needs, Stream, generator
from harvestlab.simulation.environment import ChunkEnv
from harvestlab.simulation.loop import (
    Loop,
    Stepper,
    actions,
    batch_series,
    batched_loop,
    compiled_loop,
    play_slots,
    refusal,
    rescore,
    traced,
)
from harvestlab.simulation.protocols import Protocol
from harvestlab.simulation.runs import Kept
from harvestlab.simulation.shared_state import copy_of
from harvestlab.simulation.tallies import Tally

Played = tuple[
    Chunk, Floats
]  # the array is [seed, row, slot], with the rows that `model.slot` names


Observations = Sequence[Observation] | Floats  # or their fields, as [observation, field]


def observations(count: int, given: Mapping[str, Any]) -> Floats:
    """From some fields, each one value or `count` of them. The others are hidden."""
    seen = np.tile(np.array(Observation(math.nan, math.nan), float), (count, 1))
    for name, values in given.items():
        seen[:, FIELDS.index(name)] = values
    return seen


class Player(ABC):
    def __init__(
        self, scheme: Any, scenario: Scenario, protocol: Protocol, seeds: Sequence[int]
    ) -> None:
        self.scheme = scheme
        self.scenario = protocol.applied_to(scenario)
        self.protocol = protocol
        self.seeds = seeds
        self.played_in = self.scenario.as_played_by(scheme)
        self.world = self.played_in.world
        self.battery = self.world.battery
        self.sees = sight_in(scheme, scenario)
        self.system = System.of(self.played_in, self.sees, protocol.training)
        self.needs = Needs(seeds, self.sees, protocol.training)
        self.tracked: Sequence[str] = tracked_by(scheme)
        self.rngs = [generator(seed, Stream.SCHEME) for seed in seeds]
        self.slot_states = starting_states(np.zeros(len(seeds)))  # [seed, row]
        self.trained: Floats | None = None  # the snapshot when scoring began
        self.training_time = ProcessorTime()
        self.start()

    def chunks(self) -> Iterator[Chunk]:
        """All that the protocol has it play."""
        return self.protocol.chunks(self.scenario, self.needs)

    def play(self, chunks: Iterable[Chunk], *tallies: Tally) -> Kept:
        """The one way to play a scheme. Returns what the tallies keep of it."""
        for chunk, series in self.played(iter(chunks)):
            for tally in tallies:
                if tally.wants(chunk):
                    tally.add(chunk, series)
        return {name: value for tally in tallies for name, value in tally.kept().items()}

    @abstractmethod
    def start(self) -> None: ...

    @abstractmethod
    def _fill(self, chunk: Chunk, series: Floats) -> None:
        """Fill `series`, and leave each seed's last state in `slot_states`."""

    def played(self, chunks: Iterator[Chunk]) -> Iterator[Played]:
        for chunk in chunks:
            if chunk.reset is not None:
                self.slot_states = starting_states(chunk.reset)
            self._keep_trained(chunk)
            series = np.empty((len(self.seeds), WORLD_ROWS + len(self.tracked), chunk.paths.slots))
            with self.training_time.counting() if chunk.learning else nullcontext():
                self._fill(chunk, series)
            yield chunk, series

    def _keep_trained(self, coming: Chunk) -> None:
        if coming.scored and not coming.learning and self.trained is None:
            self.trained = self.snapshot()

    def decide_all(self, seen: Observations) -> Floats:
        """The actions [observation, seed] now that it no longer learns; NaN without a policy."""
        return np.full((len(seen), len(self.seeds)), math.nan)

    def decide_afresh(self, seen: Observations) -> Floats:
        """Like `decide_all`, but no answer changes the scheme, so each starts from one state."""
        return self.decide_all(seen)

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

    def parameters(self) -> int | None:
        """How many numbers it learns. None if that is not known."""
        return 0

    def decision_seconds(self, seen: Observations) -> float:
        """The processor time that one frozen decision for one seed takes."""
        spent = ProcessorTime()
        with spent.counting():
            answers = self.decide_all(seen)
        return math.nan if np.isnan(answers).all() else spent.seconds / answers.size

    def relative_values(self, seen: Floats) -> Floats | None:
        """The relative value of each of seen[observation, field], if it has a value function."""
        return None


LIGHT_STATE = 2000  # numbers
TIMED_REPEATS = 60  # of the observations on which a compiled decision is timed
TIMED_TURNS = 4  # the fastest counts, since a call gets faster over the first few


class CompiledPlayer(Player):
    def start(self) -> None:
        if not (is_jitted(self.scheme.act) and is_jitted(self.scheme.learn)):
            raise InputError("a CompiledScheme's act and learn must be static Numba functions")
        self.functions = CompiledState(self.scheme, self.scheme.start(self.system, self.rngs[0]))
        self.state = self.functions.state
        is_pure = self.scheme.learning_when_frozen() is learn_nothing and acts_purely(self.scheme)
        has_level_alone = keeps_all(self.battery) and not (
            self.battery.whole or self.world.traffic_states
        )
        has_errors = self.scenario.env.gain_error_db or self.scenario.env.battery_error
        self.needs = self.needs._replace(
            pauses=set(self.scheme.pauses(self.system)),
            batched=is_pure and has_level_alone and not has_errors,
        )

    def played(self, chunks: Iterator[Chunk]) -> Iterator[Played]:
        for chunk in chunks:
            if not chunk.is_batched:
                yield from super().played(iter([chunk]))
            elif played := self._batched(chunk):
                yield played
            else:
                yield from super().played(chunk.one_by_one())

    def _batched(self, episodes: Chunk) -> Played | None:
        """Play frozen episodes side by side.

        Returns None if an action is infeasible: playing them in turn then names the slot.
        No curve shows these slots, so they come interleaved, and only the sum of REWARD is right.
        The node is never DOWN, and nothing is OWED. The next batch overwrites the series.
        """
        assert episodes.reset is not None
        self._keep_trained(episodes)
        paths = episodes.paths
        levels = episodes.reset.copy()
        series = batch_series(threading.get_ident(), paths.slots, len(levels))
        loop = batched_loop(self.functions.act)
        if not loop(self.state, self.rngs[0], self.battery, paths, levels, series):
            return None
        paths = paths.interleaved()
        series = series.reshape(1, WORLD_ROWS, -1)
        self.world.fill_for_sums(series[:, REWARD], paths.gains[:, :-2], series[:, SPENT])
        return episodes._replace(paths=paths, reset=None, is_batched=False), series

    def _fill(self, chunk: Chunk, series: Floats) -> None:
        learn = self.functions.learn if chunk.learning else self.scheme.learning_when_frozen()
        done, asked = self._loop(learn, chunk)(
            *(self.state, self.rngs[0], self.battery, self.world.packed_reward),
            *(self.world.packed_traffic, chunk.paths, chunk.clock, self.slot_states[0]),
            *(chunk.learning, learn is not learn_nothing, series[0]),
        )
        if done < chunk.paths.slots:
            level = self.slot_states[0, LEVEL]
            raise refusal(self.seeds[0], chunk.first + done, asked, level, self.battery)
        if self.world.needs_rescoring:
            rescore(self.world, chunk.paths.gains[0, :-2], series[0])
        if chunk.learning and chunk.first + done in self.needs.pauses:
            self.state = self.functions.revise(self.state, self.system)

    def _loop(self, learn: Any, chunk: Chunk) -> Loop:
        kind = self.functions.act, learn, CLOCK in self.sees, chunk.paths.extras
        if not is_users(self.scheme):
            return compiled_loop(*kind)

        def plain(*arguments: Any) -> Any:
            act, own_learn = self.functions.in_python()
            return play_slots(act, own_learn if chunk.learning else learn, *arguments)

        return plain if IN_PYTHON.get() else traced(compiled_loop(*kind), plain)

    def decide_all(self, seen: Observations) -> Floats:
        return actions(self.functions.act, self.state, self.rngs[0], seen)[:, None]

    def decide_afresh(self, seen: Observations) -> Floats:
        if acts_purely(self.scheme):
            return self.decide_all(seen)
        answers = [actions(self.functions.act, self.state.copy(), self.rngs[0], [o]) for o in seen]
        return np.reshape(answers, (len(seen), 1))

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

    def parameters(self) -> int | None:
        count: int | None = self.scheme.parameters_in(self.state)
        return count

    def decision_seconds(self, seen: Observations) -> float:
        """Less the time of a call without observations, which a few decisions would drown in."""
        many = np.tile(seen, (TIMED_REPEATS, 1))

        def seconds(fields: Floats) -> float:
            start = time.thread_time()
            actions(self.functions.act, self.state, self.rngs[0], fields)
            return time.thread_time() - start

        turns = [(seconds(many), seconds(many[:0])) for _ in range(TIMED_TURNS)]
        full, empty = np.min(turns, axis=0)
        return max(float(full - empty), 0.0) / len(many)

    def relative_values(self, seen: Floats) -> Floats | None:
        if isinstance(self.scheme, Solved) and self.scheme.value is not None:
            return np.interp(seen[:, 0], *self.scheme.value)
        function = self.scheme.value_function()
        return function and actions(function, self.state, self.rngs[0], seen)


class AgentPlayer(Player):
    """Steps an `Agent` from Python."""

    agent: Agent

    def start(self) -> None:
        slots = self.scheme.learning_slots(self.system.train_steps)
        self.needs = self.needs._replace(learning_slots=slots)
        self.agent = self.scheme.agent(self.system, self.rngs)

    def _fill(self, chunk: Chunk, series: Floats) -> None:
        stepper = Stepper(self.world, chunk.paths, chunk.clock, self.slot_states)
        obs = stepper.observe()
        with np.errstate(invalid="ignore", over="ignore"):  # divergence is reported as such
            for t in range(chunk.paths.slots):
                asked = self.ask(obs, chunk.learning)
                i = stepper.step(asked)
                if i >= 0:
                    slot = chunk.first + t
                    level = self.slot_states[i, LEVEL]
                    raise refusal(self.seeds[i], slot, asked[i], level, self.battery)
                series[:, :WORLD_ROWS, t] = stepper.outcome.T
                after = stepper.observe()
                self.note(chunk, obs, stepper, after, series)
                obs = after

    def ask(self, obs: Floats, learning: bool) -> Floats:
        """Seeds that are down are asked too: those slots teach an agent what going down costs."""
        return self.agent.act(obs, learning)

    def note(
        self, chunk: Chunk, obs: Floats, stepper: Stepper, after: Floats, series: Floats
    ) -> None:
        if chunk.learning:
            truncated = chunk.ends_episode and stepper.t == chunk.paths.slots
            self.agent.learn(obs, stepper.rates, after, truncated)

    def decide_all(self, seen: Observations) -> Floats:
        answers = [self.agent.act(np.tile(obs, (len(self.seeds), 1)), False) for obs in seen]
        return np.reshape(answers, (len(seen), len(self.seeds)))

    def decide_afresh(self, seen: Observations) -> Floats:
        answers = np.empty((len(seen), len(self.seeds)))
        for row, obs in enumerate(seen):
            self.agent.forget()
            answers[row] = self.decide_all([obs])
        return answers

    def snapshot(self) -> Floats:
        return self.agent.snapshot()

    def restore(self, snapshot: Floats) -> None:
        self.agent = self.scheme.restore(self.system, snapshot)

    def slots_learnt(self, slots: int) -> int:
        return int(self.scheme.slots_learnt(slots))

    def parameters(self) -> int | None:
        return declared_parameters(self.scheme) or self.agent.parameters()


class _PlainAgent(Agent):
    def __init__(self, scheme: Any, sees: Collection[str]) -> None:
        self.scheme = scheme
        self._sees = sees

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
        self.agent = _PlainAgent(self.scheme, self.sees)
        if hasattr(self.scheme, "start"):
            self.scheme.start(self.system, self.rngs[0])
        self._is_training = True

    def _end_training(self) -> None:
        if self._is_training and hasattr(self.scheme, "training_ended"):
            self.scheme.training_ended()
        self._is_training = False

    def _fill(self, chunk: Chunk, series: Floats) -> None:
        if not chunk.learning:
            self._end_training()
        super()._fill(chunk, series)

    def decide_all(self, seen: Observations) -> Floats:
        self._end_training()
        return super().decide_all(seen)

    def ask(self, obs: Floats, learning: bool) -> Floats:
        return np.zeros(1) if self.slot_states[0, DOWN] else self.agent.act(obs, learning)

    def note(
        self, chunk: Chunk, obs: Floats, stepper: Stepper, after: Floats, series: Floats
    ) -> None:
        for row, name in enumerate(self.tracked, WORLD_ROWS):
            series[0, row, stepper.t - 1] = getattr(self.scheme, name)
        if chunk.learning and hasattr(self.scheme, "learn") and not stepper.outcome[DOWN, 0]:
            now, then = (as_seen(row[0].tolist(), self.needs.sees) for row in (obs, after))
            self.scheme.learn(now, float(stepper.spent[0]), float(stepper.rates[0]), then)

    def decide_afresh(self, seen: Observations) -> Floats:
        self._end_training()
        answers = [
            _PlainAgent(copy_of(self.scheme), self.sees).act(np.array([list(obs)]), False)
            for obs in seen
        ]
        return np.reshape(answers, (len(seen), 1))

    def slots_learnt(self, slots: int) -> int:
        return 0 if getattr(type(self.scheme), "learn", Scheme.learn) is Scheme.learn else slots

    def parameters(self) -> int | None:
        return declared_parameters(self.scheme)


class GymPlayer(AgentPlayer):
    """Hands the training slots to a library that runs its own loop."""

    def played(self, chunks: Iterator[Chunk]) -> Iterator[Played]:
        training = []
        frozen = []
        for chunk in chunks:
            if not chunk.learning:
                frozen.append(chunk)
                break
            training.append(chunk)
        if training:
            yield from self._train(training)
        yield from super().played(itertools.chain(frozen, chunks))

    def _train(self, training: list[Chunk]) -> Iterator[Played]:
        outcomes: list[Floats] = []

        def make_env(coding: Any) -> gymnasium.Env[Any, Any]:
            def record(rate: Any) -> float:
                outcomes.append(env.outcome)
                self.slot_states = env.slot_states
                return rate

            env = ChunkEnv(self.world, coding, iter(training))
            return gymnasium.wrappers.TransformReward(env, record)

        slots = training[-1].first + training[-1].paths.slots
        seed = int(self.rngs[0].integers(2**31))
        with self.training_time.counting():
            self.agent = self.scheme.on_gym().train(make_env, self.system, slots, seed)
        for chunk in training:
            own = outcomes[chunk.first : chunk.first + chunk.paths.slots]
            yield chunk, np.array(own).T[None]
