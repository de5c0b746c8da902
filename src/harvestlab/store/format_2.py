"""Reads the packed states and policy tables of format 2, whose dataclasses had fewer fields."""

import functools
from dataclasses import fields, is_dataclass, make_dataclass, replace
from typing import Any, TypeVar, get_type_hints

import numpy as np

from harvestlab.compiled.records import pack, unpack
from harvestlab.model.settings import Floats
from harvestlab.optimum.policy import PolicyTable
from harvestlab.schemes.base import System
from harvestlab.schemes.baselines import lq_tracker, mpc, q_learning, water_level
from harvestlab.schemes.baselines.water import Water
from harvestlab.schemes.dp_learn import daily, stationary

T = TypeVar("T")
ADDED: dict[type, tuple[str, ...]] = {
    PolicyTable: ("search",),
    Water: ("prices",),
    stationary.State: ("notes", "short"),
    daily.State: ("notes", "levels", "down_levels"),
}
STATES: dict[Any, type] = {  # that hold any of those
    stationary.DpLearn: stationary.State,
    daily.DpLearnDaily: daily.State,
    lq_tracker.LqTracker: lq_tracker.State,
    mpc.EwmaMpc | mpc.WcmaMpc: mpc.State,
    q_learning.QLearning: q_learning.State,
    water_level.WaterLevel: water_level.State,
}


@functools.cache
def _as_it_was(kind: Any) -> Any:
    if not is_dataclass(kind):
        return kind
    hints = get_type_hints(kind, include_extras=True)
    kept = [(k, _as_it_was(hint)) for k, hint in hints.items() if k not in ADDED.get(kind, ())]  # type: ignore[arg-type]
    return make_dataclass("Format2", kept)


def _merged(old: Any, blank: Any) -> Any:
    if not is_dataclass(old):
        return old
    names = [field.name for field in fields(old)]
    return replace(blank, **{k: _merged(getattr(old, k), getattr(blank, k)) for k in names})


def _converted(old: Floats, blank: T) -> T:
    """Fields that were added stay as they are in `blank`."""
    converted: T = _merged(unpack(_as_it_was(type(blank)), old), blank)  # type: ignore[arg-type]
    return converted


def policy_table(old: Floats) -> PolicyTable:
    return _converted(old, PolicyTable.empty())


def scheme_state(old: Floats, scheme: Any, system: System) -> Floats:
    for family, kind in STATES.items():
        if isinstance(scheme, family):
            blank: Any = unpack(kind, scheme.start(system, np.random.default_rng(0)))
            return pack(_converted(old, blank))
    return old
