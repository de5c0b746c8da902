"""Plays schemes that decide in Python: batched agents, plain classes and Gymnasium learners."""

import itertools
from collections.abc import Collection, Iterator, Sequence
from typing import Any

import gymnasium
import numpy as np

from harvestlab.errors import InfeasibleActionError
from harvestlab.model.observation import AnyObservation, as_seen, fields_of
from harvestlab.model.settings import Floats
from harvestlab.model.slot import DOWN, LEVEL, TRACKED
from harvestlab.schemes.base import Agent, Scheme
from harvestlab.simulation.chunks import Chunk
from harvestlab.simulation.environment import ChunkEnv
from harvestlab.simulation.isolation.copying import copy_of
from harvestlab.simulation.loops.loop import refusal
from harvestlab.simulation.loops.stepper import Stepper
from harvestlab.simulation.players.base import Played, Player


class AgentPlayer(Player):
    """Steps an `Agent` from Python."""

    agent: Agent

    def start(self) -> None:
        slots = self.scheme.learning_slots(self.system.train_steps)
        self.needs = self.needs._replace(learning_slots=slots)
        self.agent = self.scheme.agent(self.system, self.rngs)

    def play(self, chunk: Chunk, series: Floats) -> None:
        stepper = Stepper(self.world, chunk.paths, chunk.clock, self.slot_states)
        obs = stepper.observe()
        with np.errstate(invalid="ignore", over="ignore"):  # divergence is reported as such
            for t in range(chunk.paths.slots):
                asked = self.ask(obs, chunk.learning)
                if (i := stepper.step(asked)) >= 0:
                    slot, level = chunk.first + t, self.slot_states[i, LEVEL]
                    raise refusal(self.seeds[i], slot, asked[i], level, self.battery)
                series[:, :TRACKED, t] = stepper.outcome.T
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

    def decide(self, obs: AnyObservation) -> Floats:
        return self.agent.act(np.tile(fields_of(obs), (len(self.seeds), 1)), False)

    def decide_afresh(self, seen: Sequence[AnyObservation]) -> Floats:
        answers = []
        for obs in seen:
            self.agent.forget()
            answers.append(self.decide(obs))
        return np.reshape(answers, (len(seen), len(self.seeds)))

    def snapshot(self) -> Floats:
        return self.agent.snapshot()

    def restore(self, snapshot: Floats) -> None:
        self.agent = self.scheme.restore(self.system, snapshot)

    def slots_learnt(self, slots: int) -> int:
        return int(self.scheme.slots_learnt(slots))


class _PlainAgent(Agent):
    def __init__(self, scheme: Any, sees: Collection[str]) -> None:
        self.scheme, self._sees = scheme, sees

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

    def play(self, chunk: Chunk, series: Floats) -> None:
        if not chunk.learning:
            self._end_training()
        super().play(chunk, series)

    def decide(self, obs: AnyObservation) -> Floats:
        self._end_training()
        return super().decide(obs)

    def ask(self, obs: Floats, learning: bool) -> Floats:
        return np.zeros(1) if self.slot_states[0, DOWN] else self.agent.act(obs, learning)

    def note(
        self, chunk: Chunk, obs: Floats, stepper: Stepper, after: Floats, series: Floats
    ) -> None:
        for row, name in enumerate(self.tracked, TRACKED):
            series[0, row, stepper.t - 1] = getattr(self.scheme, name)
        if chunk.learning and hasattr(self.scheme, "learn") and not stepper.outcome[DOWN, 0]:
            now, then = (as_seen(row[0].tolist(), self.needs.sees) for row in (obs, after))
            self.scheme.learn(now, float(stepper.spent[0]), float(stepper.rates[0]), then)

    def decide_afresh(self, seen: Sequence[AnyObservation]) -> Floats:
        self._end_training()
        answers = [
            _PlainAgent(copy_of(self.scheme), self.sees).act(np.array([fields_of(obs)]), False)
            for obs in seen
        ]
        return np.reshape(answers, (len(seen), 1))

    def slots_learnt(self, slots: int) -> int:
        return 0 if getattr(type(self.scheme), "learn", Scheme.learn) is Scheme.learn else slots


class GymPlayer(AgentPlayer):
    """Hands the training slots to a library that runs its own loop."""

    def run(self, chunks: Iterator[Chunk]) -> Iterator[Played]:
        training, frozen = [], []
        for chunk in chunks:
            if not chunk.learning:
                frozen.append(chunk)
                break
            training.append(chunk)
        if training:
            yield from self._train(training)
        yield from super().run(itertools.chain(frozen, chunks))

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
        self.agent = self.scheme.on_gym().train(make_env, self.system, slots, seed)
        for chunk in training:
            own = outcomes[chunk.first : chunk.first + chunk.paths.slots]
            yield chunk, np.array(own).T[None]
