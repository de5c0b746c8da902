"""Plays a compiled scheme, one seed at a time."""

import threading
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numba.extending import is_jitted

from harvestlab.errors import InputError
from harvestlab.model.battery import keeps_all
from harvestlab.model.observation import AnyObservation
from harvestlab.model.settings import Floats
from harvestlab.model.slot import LEVEL, RATE, SPENT, TRACKED
from harvestlab.schemes.base import acts_purely, is_users, learn_nothing, learns
from harvestlab.schemes.named_state import CompiledState
from harvestlab.schemes.optimal import Solved
from harvestlab.simulation.chunks import Chunk
from harvestlab.simulation.loops.batched import batch_series, batched_loop
from harvestlab.simulation.loops.loop import (
    IN_PYTHON,
    Loop,
    actions,
    compiled_loop,
    python_loop,
    refusal,
    rescore,
    traced,
)
from harvestlab.simulation.players.base import Played, Player

LIGHT_STATE = 2000  # numbers


class CompiledPlayer(Player):
    def start(self) -> None:
        if not (is_jitted(self.scheme.act) and is_jitted(self.scheme.learn)):
            raise InputError("a CompiledScheme's act and learn must be static Numba functions")
        self.functions = CompiledState(self.scheme, self.scheme.start(self.system, self.rngs[0]))
        self.state = self.functions.state
        is_pure = self.scheme.learning_when_frozen() is learn_nothing and acts_purely(self.scheme)
        has_level_alone = keeps_all(self.battery) and not (
            self.battery.whole or self.world.has_traffic
        )
        self.needs = self.needs._replace(
            pauses=set(self.scheme.pauses(self.system)),
            batched=is_pure and has_level_alone,
        )

    def run(self, chunks: Iterator[Chunk]) -> Iterator[Played]:
        for chunk in chunks:
            if not chunk.is_batched:
                yield from super().run(iter([chunk]))
            elif played := self._batched(chunk):
                yield played
            else:
                yield from super().run(chunk.one_by_one())

    def _batched(self, episodes: Chunk) -> Played | None:
        """Play frozen episodes side by side.

        Returns None if an action is infeasible: playing them in turn then names the slot.
        No curve shows these slots, so they come interleaved, and only the sum of RATE is right.
        The node is never DOWN, and nothing is OWED. The next batch overwrites the series.
        """
        assert episodes.reset is not None
        self._keep_trained(episodes)
        paths, levels = episodes.paths, episodes.reset.copy()
        series = batch_series(threading.get_ident(), paths.slots, len(levels))
        loop = batched_loop(self.functions.act)
        if not loop(self.state, self.rngs[0], self.battery, paths, levels, series):
            return None
        paths, series = paths.interleaved(), series.reshape(1, TRACKED, -1)
        self.world.fill_for_sums(series[:, RATE], paths.gains[:, :-2], series[:, SPENT])
        return episodes._replace(paths=paths, reset=None, is_batched=False), series

    def play(self, chunk: Chunk, series: Floats) -> None:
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
        kind = self.functions.act, learn, self.sees, self.world.has_traffic
        if not is_users(self.scheme):
            return compiled_loop(*kind)
        act, own_learn = self.functions.in_python()
        plain = python_loop(act, own_learn if chunk.learning else learn, self.sees)
        if IN_PYTHON.get():
            return plain
        return traced(compiled_loop(*kind), plain)

    def decide(self, obs: AnyObservation) -> Floats:
        return np.array([self.functions.act(self.state, self.rngs[0], obs, False)])

    def decide_all(self, seen: Sequence[AnyObservation]) -> Floats:
        return actions(self.functions.act, self.state, self.rngs[0], seen, self.sees)[:, None]

    def decide_afresh(self, seen: Sequence[AnyObservation]) -> Floats:
        if acts_purely(self.scheme):
            return self.decide_all(seen)
        answers = [
            actions(self.functions.act, self.state.copy(), self.rngs[0], [o], self.sees)
            for o in seen
        ]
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
