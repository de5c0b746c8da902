"""Any frozen policy as a table, with straight lines between its entries."""

import itertools
import math
import pickle
import random
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from harvestlab.errors import InputError, describe_error
from harvestlab.extensions.export.ports import Port
from harvestlab.extensions.export.text import Unsigned, constant
from harvestlab.model.distributions import at_scores
from harvestlab.model.observation import CLOCK, Observation, as_seen
from harvestlab.model.scenario import Scenario
from harvestlab.model.settings import Floats
from harvestlab.simulation.players import Player

FULL_SHARE = 65535
ENTRY_BYTES = 2
POINT_BYTES = 4
PROBES = 64


def used_fields(scenario: Scenario, sees: Collection[str]) -> list[str]:
    """The fields of an observation that a scheme sees, and that can vary."""
    seen = {"battery", "gain", *sees, *["time_of_day"] * (CLOCK in sees)}
    if not scenario.env.gain_known or len(scenario.channel.atoms(8).values) == 1:
        seen -= {"gain", "channel_lookahead"}
    return [name for name in Observation._fields if name in seen]


def steady_gain(scenario: Scenario) -> float:
    """What a scheme sees of a gain that cannot vary."""
    return scenario.channel.atoms(8).mean if scenario.env.gain_known else 1.0


def _points(scenario: Scenario, name: str, count: int) -> Floats:
    """Close where the policy bends, or where the input often is."""
    shares = np.linspace(0, 1, count)
    capacity = scenario.battery.capacity
    if name == "battery":
        points = capacity * shares**1.5
    elif name == "time_of_day":
        points = 24 * shares
    elif name in ("gain", "channel_lookahead"):
        reach = min(1 + count / 8, 3.2)
        points = at_scores(scenario.channel.quantile, reach * (2 * shares - 1))
    else:
        distribution = scenario.usable_arrivals(256)
        spread = np.interp(
            shares, np.cumsum(distribution.weights) - distribution.weights / 2, distribution.values
        )
        points = (spread + distribution.values[0] + np.ptp(distribution.values) * shares) / 2
    points = np.unique(points.astype(np.float32)).astype(float)
    return points if len(points) > 1 else np.append(points, 2 * points + 1)


def _size(counts: Collection[int]) -> int:
    return ENTRY_BYTES * math.prod(counts) + POINT_BYTES * sum(counts)


def _counts(axes: int, most_bytes: int) -> list[int]:
    """The number of points on each axis of a table: as even as fits, with the battery's first."""
    counts = [2] * axes
    if _size(counts) > most_bytes:
        raise InputError(
            f"export.bytes={most_bytes} is too few for a table over {axes} inputs: give "
            f"{_size(counts)} at least"
        )
    for axis in itertools.cycle(range(axes)):
        counts[axis] += 1
        if _size(counts) > most_bytes:
            counts[axis] -= 1
            break
    return counts


def require_room(scenario: Scenario, sees: Collection[str], most_bytes: int) -> None:
    _counts(len(used_fields(scenario, sees)), most_bytes)


def actions(player: Player, fields: Collection[str], rows: Floats) -> Floats:
    """The policy's spending for each row of values of those fields."""
    usual = dict.fromkeys(Observation._fields, steady_gain(player.played_in))
    each = (usual | dict(zip(fields, row, strict=True)) for row in rows.tolist())
    try:
        found = player.decide_all([as_seen([*x.values()], player.needs.sees) for x in each])[:, 0]
    except Exception as error:
        fault = describe_error(error)
        raise InputError(f"the policy cannot be asked for each entry of a table: {fault}") from None
    if not np.isfinite(found).all():
        raise InputError("the policy gives no number for some entries of a table")
    return np.array(found)


@dataclass(frozen=True)
class LookupTable:
    axes: Mapping[str, Floats]
    shares: Floats  # whole numbers, of `FULL_SHARE`
    max_spend: float

    @classmethod
    def of(cls, player: Player, most_bytes: int) -> "LookupTable":
        scenario = player.played_in
        battery = player.battery
        fields = used_fields(scenario, player.needs.sees)
        counts = zip(fields, _counts(len(fields), most_bytes), strict=True)
        axes = {name: _points(scenario, name, count) for name, count in counts}
        rows = np.array(list(itertools.product(*axes.values())))
        # An empty battery has no share to spend, so one just above it stands in.
        rows[:, 0] = rows[:, 0].clip(axes["battery"][1] / 4, battery.capacity)
        if "time_of_day" in fields:
            rows[:, -1] %= 24
        shares = actions(player, fields, rows) / np.minimum(rows[:, 0], battery.max_spend)
        shape = [len(points) for points in axes.values()]
        # Rounded up, since an energy just short of a packet's threshold earns nothing.
        whole = np.ceil(FULL_SHARE * (1 + 1e-5) * shares).clip(0, FULL_SHARE)
        return cls(axes, whole.reshape(shape), battery.max_spend)

    def action(self, obs: Observation) -> float:
        point = [np.clip(getattr(obs, name), x[0], x[-1]) for name, x in self.axes.items()]
        share = scipy.interpolate.interpn(list(self.axes.values()), self.shares, point).item()
        return float(share / FULL_SHARE * min(obs.battery, self.max_spend))

    def port(self) -> Port:
        inputs = ", ".join(f"(obs)->{name}" for name in self.axes)
        tables = [
            constant("uint32_t", "SIZES", list(map(Unsigned, self.shares.shape))),
            constant("float", "POINTS", np.concatenate(list(self.axes.values()))),
            constant("uint16_t", "SHARES", self.shares.ravel().astype(int)),
        ]
        constants = {"AXES": len(self.axes), "INPUTS(obs)": f"{{{inputs}}}"}
        return Port(["table"], ["table", "frozen"], {"unused": 0}, constants, tables=tables)


class SteadinessCheck:
    """Asks a policy the same things more than once, to see that it is a function of them."""

    def __init__(self, player: Player) -> None:
        self._player = player
        self._fields = used_fields(player.played_in, player.needs.sees)
        rng = np.random.default_rng(0)
        points = (_points(player.played_in, name, 16)[:-1] for name in self._fields)
        self._rows = np.column_stack([rng.choice(each, PROBES) for each in points])
        before = self._generators()
        self._first = actions(player, self._fields, self._rows)
        if self._generators() != before:
            raise InputError(
                "this policy draws random numbers, so no table can stand for it: export a form of "
                "it that always gives the same action"
            )
        self.ask_again()

    def _generators(self) -> Any:
        shared = np.random.get_state()  # noqa: NPY002
        return pickle.dumps((shared, random.getstate(), self._player.rngs[0].bit_generator.state))

    def ask_again(self) -> None:
        again = actions(self._player, self._fields, self._rows[::-1])[::-1]
        if not np.allclose(again, self._first, rtol=1e-6, atol=0):
            raise InputError(
                "this policy has memory, or random numbers of its own: it gave two actions for one "
                "observation, so no table can stand for it. Those that keep their state on a "
                "device are rca_rl, rca_ola_a, dp_learn_light, fixed_interval, thresholds and "
                "reserve"
            )
