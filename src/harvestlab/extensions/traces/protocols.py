"""The protocols as they play a trace, which has a length, gaps and a split of its own."""

import itertools
from collections.abc import Collection, Iterator
from typing import TYPE_CHECKING, Any, cast

from harvestlab.errors import InputError
from harvestlab.extensions.traces.ceiling import require_room
from harvestlab.model.scenario import Scenario
from harvestlab.simulation.chunks import Chunk, Needs, continuous
from harvestlab.simulation.protocols import Continual, Online, Protocol

if TYPE_CHECKING:
    from harvestlab.extensions.traces.measured import Measured


def _trace(scenario: Scenario) -> "Measured":
    return cast("Measured", scenario.arrival)


def _require_playable(scenario: Scenario, score_start: int, key: str) -> None:
    readings = _trace(scenario).readings
    if not readings[score_start:-1].any():
        raise InputError(
            f"no energy arrives in the scored slots, from {score_start + 1:,} on: "
            f"change {key} or arrival.column"
        )
    # Traffic has no ceiling, and a node's service needs none.
    if type(scenario) is Scenario and not scenario.is_papers_world:
        require_room(len(readings))


def _episode_starts(scenario: Scenario, keeps_charge: bool | None) -> Collection[int]:
    return {0} if keeps_charge else set(_trace(scenario).episode_starts.tolist())


class TraceOnline(Online):
    def _filled_in(self, scenario: Scenario) -> dict[str, Any]:
        trace = _trace(scenario)
        training = trace.train_slots if self.train_steps is None else self.train_steps
        if training > trace.score_start:
            raise InputError(
                f"protocol.train_steps={training}: the trace is scored from slot "
                f"{trace.score_start + 1}; train on fewer slots, or raise arrival.train_fraction"
            )
        _require_playable(scenario, trace.score_start, "arrival.train_fraction")
        left = len(trace.readings) - trace.score_start
        if self.score_steps not in (None, left):
            raise InputError("protocol.score_steps: a trace is split by arrival.train_fraction")
        keeps = self.keep_charge
        if keeps is None:
            keeps = len(trace.episode_starts) > 1 and not trace.is_papers
        return {"train_steps": training, "score_steps": left, "keep_charge": keeps}

    def score_start(self, scenario: Scenario) -> int:
        return _trace(scenario).score_start

    def episode_starts(self, scenario: Scenario) -> Collection[int]:
        return _episode_starts(scenario, self.keep_charge)

    def for_tuning(self, scenario: Scenario) -> tuple[Scenario, Protocol]:
        part = _trace(scenario).training_part()
        steps = self.train_steps and min(self.train_steps, part.train_slots)
        return scenario.with_arrival(part), self.model_copy(update={"train_steps": steps})

    def training_episodes(
        self, scenario: Scenario, needs: Needs, steps: int | None
    ) -> Iterator[Chunk]:
        """Those of the training part. Where `steps` cuts one short, the charge is kept."""
        trace = _trace(scenario)
        end = trace.train_slots
        if not end:
            raise InputError("the trace has no training slots: raise train_fraction")
        gaps = itertools.pairwise([*trace.episode_starts[trace.episode_starts < end].tolist(), end])
        cuts = {end, *(cut for first, stop in gaps for cut in range(first, stop, steps or end))}
        starts = _episode_starts(scenario, not trace.is_papers)
        return (
            chunk._replace(ends_episode=chunk.first + chunk.paths.slots in cuts)
            for chunk in continuous(scenario, needs._replace(pauses=cuts), 0, end, end, starts)
        )


class TraceContinual(Continual):
    def _filled_in(self, scenario: Scenario) -> dict[str, Any]:
        steps = len(_trace(scenario).readings)
        if self.steps not in (None, steps):
            raise InputError("protocol.steps: a trace is played whole")
        filled = Continual(warmup=self.warmup, steps=steps)._filled_in(scenario)
        _require_playable(scenario, filled["warmup"], "protocol.warmup")
        return filled

    def applied_to(self, scenario: Scenario) -> Scenario:
        """The trace is split where the scoring starts."""
        split = {"train_slots": self.warmup, "score_start": self.warmup}
        return scenario.model_copy(update={"arrival": scenario.arrival.model_copy(update=split)})

    def episode_starts(self, scenario: Scenario) -> Collection[int]:
        return _episode_starts(scenario, self.keep_charge)

    def for_tuning(self, scenario: Scenario) -> tuple[Scenario, Protocol]:
        part = _trace(scenario).training_part()
        return scenario.with_arrival(part), Continual(keep_charge=self.keep_charge)
