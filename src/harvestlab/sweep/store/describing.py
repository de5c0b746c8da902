"""How settings are shown, and which of them tell jobs apart."""

import json
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from harvestlab.sweep.config.schema import CHOSEN

if TYPE_CHECKING:
    from harvestlab.sweep.store.records import JobRecord


def _in_order(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _in_order(value[key]) for key in sorted(value, key=str)}
    return list(map(_in_order, value)) if isinstance(value, list) else value


def shown(value: Any) -> str:
    if isinstance(value, bool) or value is None:
        return json.dumps(value)
    return f"{value:.10g}" if isinstance(value, float) else str(_in_order(value))


def distinct(values: Sequence[Any]) -> set[str]:
    """As they are shown. A nested setting counts by the names of its parts."""
    if values.count(values[0]) == len(values) and len(set(map(type, values))) == 1:
        values = values[:1]
    return {shown(sorted(map(str, v)) if isinstance(v, dict) else v) for v in values}


def varied_keys(jobs: Sequence["JobRecord"]) -> list[str]:
    """Keys with several values. A group's setting counts only if it varies under one option.

    A nested setting is stood for by its parts, unless it has different parts in different jobs.
    """
    # Jobs with the same keys and options form a table, in which most columns have one value.
    tables = defaultdict(list)
    for job in jobs:
        options = tuple(map(job.params.get, CHOSEN))
        tables[tuple(job.params), options, job.derived_keys].append(job.params)
    values = defaultdict(set)
    for (keys, _, derived), rows in tables.items():
        for key, column in zip(keys, zip(*map(dict.values, rows), strict=True), strict=True):
            group, dot, _ = key.partition(".")
            if group not in derived:
                values[key, rows[0].get(group) if dot else None].update(distinct(column))
    return list(dict.fromkeys(key for (key, _), seen in values.items() if len(seen) > 1))


def is_set_by(key: str, overrides: Collection[str]) -> bool:
    """Whether an override names the key, a part of it, or the nested setting that holds it."""
    pairs = (sorted([key, name], key=len) for name in overrides)
    return any(
        outer == inner or ("." in outer and inner.startswith(f"{outer}.")) for outer, inner in pairs
    )


def chosen_keys(jobs: Sequence["JobRecord"]) -> list[str]:
    """The keys that vary among these jobs because someone set them. Others follow from those."""
    given = {key for job in jobs for key in job.overridden} | {"tuned"}
    return [key for key in varied_keys(jobs) if is_set_by(key, given)]


def is_wide(values: Sequence[Any]) -> bool:
    """Whether a key's values call for a logarithmic axis."""
    return bool(values) and not isinstance(values[0], str) and 0 < 50 * min(values) <= max(values)


def described(space: Mapping[str, Any]) -> str:
    def one(span: Any) -> str:
        if isinstance(span, list):
            return f"among {', '.join(map(shown, span))}"
        kind = "whole" if isinstance(span["low"], int) else "real"
        scale = ", on a log scale" if span["log"] else ""
        scale += f", in steps of {span['step']:g}" if "step" in span else ""
        return f"over the {kind} numbers from {span['low']:g} to {span['high']:g}{scale}"

    return "; ".join(f"{name} {one(span)}" for name, span in space.items())
