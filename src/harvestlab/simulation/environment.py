"""The system as a Gymnasium environment, with the slot loop's own dynamics."""

import itertools
import numbers
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import gymnasium
import numpy as np
from numpy.typing import NDArray
from pydantic import TypeAdapter, ValidationError

from harvestlab.errors import InputError
from harvestlab.model.observation import Observation
from harvestlab.model.scenario import NEEDS_TIMES, Scenario
from harvestlab.model.settings import Count, Floats, require_flag, require_whole
from harvestlab.model.slot import DOWN, LEVEL, TRAFFIC, starting_states
from harvestlab.model.world import World
from harvestlab.schemes.base import System
from harvestlab.schemes.deep.coding import Coding, sight_of
from harvestlab.simulation.chunks import Chunk, Needs
from harvestlab.simulation.loop import Stepper, refusal
from harvestlab.simulation.protocols import OneRun, Online, Protocol

Inputs = NDArray[np.float32]


def _energy(coding: Coding, obs: Floats, action: Any) -> Floats:
    return coding.energy(obs, np.reshape(action, 1).astype(float))


class ChunkEnv(gymnasium.Env[Inputs, Any]):
    """Plays the chunks of one seed in order. `reset` moves on to the next episode."""

    def __init__(self, world: World, coding: Coding, chunks: Iterator[Chunk]) -> None:
        self.world = world
        self.battery = world.battery
        self.coding = coding
        self._chunks = chunks
        self.observation_space, self.action_space = coding.spaces()
        self.slot_states = starting_states(np.zeros(1))
        self._seed = 0

    def _advance(self) -> bool:
        """Move to the next chunk, if there is one."""
        chunk = next(self._chunks, None)
        if chunk is None:
            return False
        if chunk.reset is not None:
            self.slot_states = starting_states(chunk.reset)
        self._chunk = chunk
        self._stepper = Stepper(self.world, chunk.paths, chunk.clock, self.slot_states)
        return True

    def _observe(self) -> Inputs:
        self._obs = self._stepper.observe()
        inputs = np.empty((1, self.coding.inputs), dtype=np.float32)
        self.coding.observe(self._obs, inputs)
        return inputs[0]

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Inputs, dict[str, Any]]:
        level = self._starting_level(options or {})
        super().reset(seed=seed)
        self._next_episode(seed)
        if level is not None:
            self.slot_states[:] = starting_states(np.array([level]))
        return self._observe(), {}

    def _starting_level(self, options: dict[str, Any]) -> float | None:
        unknown = sorted(map(str, options.keys() - {"battery"}))
        if unknown:
            raise InputError(f"reset: unknown option {unknown[0]}; the only one is battery")
        level = options.get("battery")
        capacity = self.battery.capacity
        is_number = isinstance(level, numbers.Real) and not isinstance(level, bool)
        if level is not None and not (is_number and 0 <= level <= capacity):
            raise InputError(f"reset: battery={level!r} should be an energy from 0 to {capacity:g}")
        return level

    def _next_episode(self, seed: int | None) -> None:
        self._advance()

    def step(self, action: Any) -> tuple[Inputs, float, bool, bool, dict[str, Any]]:
        chunk = self._chunk
        stepper = self._stepper
        state = self.slot_states[0]
        if stepper.t == chunk.paths.slots:
            raise gymnasium.error.ResetNeeded("the episode has ended")
        asked = _energy(self.coding, self._obs, action)
        if stepper.step(asked) >= 0:
            slot = chunk.first + stepper.t - 1
            raise refusal(self._seed, slot, asked[0], state[LEVEL], self.battery)
        self.outcome = stepper.outcome[:, 0].copy()
        info = {"spent": float(stepper.spent[0]), "battery": float(state[LEVEL])}
        if self.battery.base_load:
            info["down"] = bool(state[DOWN])
        if self.world.traffic_states:
            info |= {"traffic": int(state[TRAFFIC]), "cost": -float(stepper.rates[0])}
        truncated = stepper.t == chunk.paths.slots and (chunk.ends_episode or not self._advance())
        return self._observe(), float(stepper.rates[0]), False, truncated, info


class _Chunks(Iterator[Chunk]):
    """A seed's training episodes. Unlike a generator it can be copied: a copy draws them again."""

    def __init__(self, scenario: Scenario, needs: Needs, steps: int | None, taken: int = 0) -> None:
        self._recipe = (scenario, needs, steps)
        self._taken = taken
        episodes = scenario.arrival.adapted(Online()).training_episodes(scenario, needs, steps)
        self._rest: Iterator[Chunk] = itertools.islice(episodes, taken, None)

    def __next__(self) -> Chunk:
        self._taken += 1
        return next(self._rest)

    def __reduce__(self) -> tuple[Any, ...]:
        return _Chunks, (*self._recipe, self._taken)


class AgentScheme:
    def __init__(self, coding: Coding, agent: Callable[[Inputs], Any]) -> None:
        self.coding = coding
        self.agent = agent
        self.sees = sight_of(coding.last_arrival, coding.clock)

    def start(self, system: System, rng: np.random.Generator) -> None:
        self.coding = replace(self.coding, capacity=system.capacity, max_spend=system.max_spend)
        if self.coding.trimming:
            self.coding = replace(self.coding, trimming=system.world if system.traffic else None)

    def act(self, obs: Observation) -> float:
        fields = np.array([list(obs)])
        inputs = np.empty((1, self.coding.inputs), dtype=np.float32)
        self.coding.observe(fields, inputs)
        return float(_energy(self.coding, fields, self.agent(inputs[0]))[0])


class PowerControlEnv(ChunkEnv):
    """A scenario for Gymnasium. `reset(seed=s)` gives seed s's arrivals, gains and first level.

    An episode has `episode_steps` slots (10,000). On a trace, episodes are those of its training
    part, in order, and `episode_steps` or Gymnasium's `max_episode_steps` cuts them shorter.
    `actions` makes the action discrete, and `clock` adds the time of day to the observation.
    With traffic, the reward is minus the slot's cost, and `trim` cuts each action down to what
    its packets need. See `schemes.deep.coding` for the coding.
    """

    def __init__(
        self,
        scenario: Scenario | None = None,
        episode_steps: int | None = None,
        actions: int | None = None,
        clock: bool = False,
        render_mode: None = None,
        trim: bool = False,
    ) -> None:
        if render_mode is not None:  # a TypeError makes Stable-Baselines3 try again without it
            raise TypeError(f"render_mode={render_mode!r}: this environment draws nothing")
        require_flag(clock=clock, trim=trim)
        if actions is not None:
            require_whole(actions=actions)
        self.scenario = scenario = (scenario or Scenario()).renewed()
        self._episode_steps = episode_steps
        self._is_begun = False
        self._has_stepped = False
        if episode_steps is not None:
            try:
                self._episode_steps = TypeAdapter(Count).validate_python(episode_steps)
            except ValidationError:
                raise InputError(f"episode_steps={episode_steps!r} should be 1 or more") from None
        coding = Coding.of(scenario.world, scenario.arrival.correlated, actions, clock, trim)
        if clock and scenario.arrival.slot_seconds is None:
            raise InputError(f"clock=True needs {NEEDS_TIMES}")
        if trim and not scenario.world.traffic_states:
            raise InputError("trim=True needs a scenario with traffic")
        super().__init__(scenario.world, coding, _Chunks(scenario, Needs([0], (), 0), None))

    def _was_cut_short(self) -> bool:
        """Whether a trace's episode was ended from outside, as by Gymnasium's time limit.

        The next one then carries on from there, so that all of the trace is served.
        """
        is_over = self._stepper.t == self._chunk.paths.slots
        return bool(self.scenario.arrival.recording) and self._has_stepped and not is_over

    def _next_episode(self, seed: int | None) -> None:
        was_cut_short = self._is_begun and self._was_cut_short()
        self._has_stepped = False
        if seed is None and was_cut_short:
            return
        while seed is None and self._is_begun:
            has_ended = self._chunk.ends_episode
            if not self._advance():
                break
            if has_ended:
                return
        self._seed = int(self.np_random.integers(2**32)) if seed is None else seed
        needs = Needs([self._seed], sight_of(self.coding.last_arrival, self.coding.clock), 0)
        self._chunks = _Chunks(self.scenario, needs, self._episode_steps)
        self._is_begun = self._advance()

    def step(self, action: Any) -> tuple[Inputs, float, bool, bool, dict[str, Any]]:
        slots = self._chunk.first + self._stepper.t + 1
        outcome = super().step(action)
        self._has_stepped = True
        note_training_slots(self.scenario, self._seed, slots)
        return outcome

    def scheme(self, agent: Callable[[Inputs], Any]) -> Any:
        """A scheme for `evaluate`, which acts as `agent(observation)` would here."""
        return AgentScheme(self.coding, agent)


# How far each was served. A seed draws the same random numbers in every scenario.
_slots: dict[int | str | None, int] = {}  # by a seed, or by a trace's digest
HARMLESS_SLOTS = 32  # as an environment's checker takes


def note_training_slots(scenario: Scenario, seed: int, slots: int) -> None:
    for path in (seed, scenario.arrival.recording):
        _slots[path] = max(_slots.get(path, 0), slots)


def overlap_caveat(scenario: Scenario, protocol: Protocol, seeds: Sequence[int]) -> str | None:
    if not isinstance(protocol, OneRun):  # scored episodes have streams of their own
        return None
    first = protocol.score_start(scenario)
    harmless = max(first, HARMLESS_SLOTS)
    flattering = "which flatters an agent that was trained there"
    recording = scenario.arrival.recording
    if recording and _slots.get(recording, 0) > harmless:
        return (
            f"the Gymnasium environment has served the scored slots {first + 1:,} to "
            f"{_slots[recording]:,} of this trace, {flattering}: score it with hl.Online() and the "
            "same train_fraction"
        )
    seen = [seed for seed in seeds if _slots.get(seed, 0) > harmless]
    if seen:
        return (
            f"the Gymnasium environment has served scored slots of seed {seen[0]}, {flattering}: "
            "train it with another seed, or give evaluate another"
        )
    return None
