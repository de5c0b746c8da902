"""How optima, runs and traces are laid out as entries of the store."""

import math
from collections.abc import Mapping, Sequence
from importlib import import_module
from types import ModuleType
from typing import Any, NamedTuple

from harvestlab.compiled.records import pack, unpack
from harvestlab.hashing import digest
from harvestlab.model.arrivals import Arrival, Measured
from harvestlab.model.settings import Floats
from harvestlab.optimum.bellman import Solution
from harvestlab.optimum.policy import PolicyTable
from harvestlab.optimum.sending import SendingTable
from harvestlab.schemes.base import System
from harvestlab.simulation.runner import Run
from harvestlab.simulation.scoring.reference import Promise
from harvestlab.store.workspace import Entry, Workspace

TODAYS_ARRAYS = 4  # the format since which states and tables have their present layout


def _older_format(entry: Entry) -> ModuleType | None:
    """The module that converts its arrays. It is imported late, since it imports most schemes."""
    number = entry.facts["format"]
    return import_module(f"harvestlab.store.format_{number}") if number < TODAYS_ARRAYS else None


def solution_entry(solution: Solution) -> Entry:
    facts = Promise.of(solution)._asdict()
    facts["has_traffic"] = isinstance(solution.table, SendingTable)
    return Entry(facts, {"table": pack(solution.table)})


def stored_promise(facts: Mapping[str, Any]) -> Promise:
    """What an optimum promised, from its entry's facts. Formats 1 to 3 did not keep the swing."""
    bracket, swing = tuple(facts["bracket"]), facts.get("swing", math.nan)
    return Promise(facts["throughput"], bracket, facts["grid_error"], swing)


def stored_solution(workspace: Workspace, key: str) -> Solution | None:
    if (entry := workspace.get(key, "table")) is None or not entry.arrays:
        return None
    facts, flat = entry.facts, entry.arrays["table"]
    older = _older_format(entry)
    layout = SendingTable if facts.get("has_traffic") else PolicyTable
    table: Any = older.policy_table(flat) if older else unpack(layout, flat)
    return Solution(table=table, **stored_promise(facts)._asdict())


def run_entry(run: Run, row: int, seed: int) -> Entry:
    """The entry for one seed of a run. It keeps the seed's axis, since older units hold several."""
    own = slice(row, row + 1)
    facts = {
        "seeds": [seed],
        "throughput": run.earned.throughputs[own].tolist(),
        "blocks": run.earned.blocks,
        "learnt_slots": run.learnt_slots,
        "quantities": run.quantities,
        **{name: values[own].tolist() for name, values in run.tallied.items()},
        "is_light": run.is_light,
    }
    arrays = {
        "window_ends": run.window_ends,
        "curves": run.curves[own].astype("float32"),
        "probe": run.probe[own].astype("float32"),
        "state": run.state[own],
    }
    optional = {
        "pieces": run.earned.pieces,
        "by_month": run.by_month,
        "days": run.days,
        "by_day": run.by_day,
        "by_year": run.by_year,
    }
    if run.earned.costs is not None:
        facts["cost"] = run.earned.costs[own].tolist()
    if run.sending:
        facts.update(levels=run.sending.levels.tolist(), states=run.sending.states.tolist())
        optional["sending"] = run.sending.shares.astype("float32")
        optional["reached"] = run.sending.reached
    if run.replay:
        facts["replay"] = run.replay._asdict()
    if run.ceiling:
        facts["ceiling_throughput"] = run.ceiling.throughputs[own].tolist()
        optional.update(ceiling_pieces=run.ceiling.pieces, ceiling_by_month=run.ceiling_by_month)
    arrays.update({name: array[own] for name, array in optional.items() if array is not None})
    return Entry(facts, arrays)


def stored_state(
    workspace: Workspace, keys: Sequence[str], seed: int, scheme: Any, system: System
) -> Floats | None:
    """What one seed's scheme had learnt when scoring began. Empty for a plain Python scheme."""
    for key in keys:
        entry = workspace.get(key, "state")
        if entry and entry.arrays and seed in entry.facts["seeds"]:
            state: Floats = entry.arrays["state"][entry.facts["seeds"].index(seed)]
            older = _older_format(entry)
            return older.scheme_state(state, scheme, system) if older else state
    return None


class TraceKeys(NamedTuple):
    """Where a trace is stored. The times are apart, since they change no optimum."""

    readings: str | None = None
    timeline: str | None = None


def trace_keys(arrival: Arrival) -> TraceKeys:
    """The keys of a trace. Both are None for arrivals that are no trace."""
    if not isinstance(arrival, Measured):
        return TraceKeys()
    timeline = digest("timeline", arrival.times_digest, arrival.step, arrival.calendar)
    return TraceKeys(
        digest("trace", arrival.identity()), None if arrival.times is None else timeline
    )


def keep_trace(workspace: Workspace, trace: Arrival) -> None:
    """A trace is kept with its results, so that its policies and figures need no file."""
    if not isinstance(trace, Measured):
        return
    facts = {"train_slots": trace.train_slots, "score_start": trace.score_start}
    readings = Entry(facts, {"readings": trace.readings, "episode_starts": trace.episode_starts})
    timeline = Entry({"step": trace.step, "calendar": trace.calendar}, {"times": trace.times})
    for key, entry in zip(trace_keys(trace), (readings, timeline), strict=True):
        if key and not workspace.has(key):
            workspace.put(key, entry)


def stored_calendar(workspace: Workspace, timeline: str) -> str | None:
    entry = workspace.recall(timeline)
    return entry.facts["calendar"] if entry else None


def stored_trace(workspace: Workspace, key: str, timeline: str | None) -> Measured | None:
    if (entry := workspace.get(key, "readings", "episode_starts")) is None:
        return None
    fields = {
        **entry.arrays,
        **{name: entry.facts[name] for name in ("train_slots", "score_start")},
    }
    if timeline and (clock := workspace.get(timeline, "times")):
        fields.update(clock.arrays, step=clock.facts["step"], calendar=clock.facts["calendar"])
    return Measured(**fields)
