"""Reads the packed states of format 3, in which DP-Learn-Light's options had no slopes."""

from typing import Any

import numpy as np

from harvestlab.compiled.records import pack, unpack
from harvestlab.model.settings import Floats
from harvestlab.optimum.policy import PolicyTable
from harvestlab.schemes import firmware, reserve
from harvestlab.schemes.base import System
from harvestlab.schemes.light import daily, steady
from harvestlab.schemes.light.scheme import DpLearnLight


def policy_table(old: Floats) -> PolicyTable:
    return unpack(PolicyTable, old)


def scheme_state(old: Floats, scheme: Any, system: System) -> Floats:
    """A format 3 state in today's layout.

    Each option gets a slope of zero, so the policy still tries only the options themselves.
    On a node it gets a timer that never fires and no reserve, so it acts as it did.
    """
    if not isinstance(scheme, DpLearnLight):
        return old
    state: Any = unpack(daily.State if scheme.clock else steady.State, old)
    if len(options := state.planner.options):
        after_pairs = np.arange(3, options.shape[1] + 1, 2)
        state.planner.options = np.insert(options, after_pairs, 0.0, axis=1)
    if not scheme.every:
        return pack(state)
    timer = firmware.State(system.max_spend, np.zeros(reserve.STEPS), np.zeros(reserve.STEPS + 1))
    return np.append(pack(state), pack(reserve.State(timer, reserve=0.0)))
