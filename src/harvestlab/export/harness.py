"""Compiled C as a scheme, so that the simulator plays it like any other."""

import ctypes
import math
from collections.abc import Collection
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic
from numpy.random import Generator

from harvestlab.compiled.jit import kernel
from harvestlab.compiled.records import Single, Vector, Whole32, pack, unpack, viewer
from harvestlab.model.durations import HOUR
from harvestlab.model.observation import ClockObservation, Observation
from harvestlab.model.settings import Floats
from harvestlab.schemes.base import CompiledScheme, System

SIZE, INIT, ACT, LEARN = 0, 1, 2, 4  # what `shim` is to call
Either = Observation | ClockObservation


@dataclass
class Seen:
    battery: Single = 0
    gain: Single = 0
    last_arrival: Single = 0
    time_of_day: Single = 0
    energy_lookahead: Single = 0
    channel_lookahead: Single = 0


@dataclass
class Exchange:
    """The values passed to and from C, laid out as in c/check/shim.c.

    The policy's state lies behind them.
    """

    now: Seen = field(default_factory=Seen)
    after: Seen = field(default_factory=Seen)
    spent: Single = 0
    reward: Single = 0
    asked: Single = 0
    gauge: Single = 0
    seconds: Whole32 = 0
    number: Whole32 = 0


class Gauge(NamedTuple):
    """What a node measures of its storage: a capacitor's volts, or with none, its share."""

    empty: float = 0.0
    full: float = 0.0


@kernel
def gauge_at(share: float, empty: float, full: float) -> float:
    return math.sqrt(empty**2 + share * (full**2 - empty**2)) if full else share


@dataclass
class State:
    address: int  # of `shim`
    memory: Vector
    has_node: bool
    capacity: float
    empty: float
    full: float
    hour: float = 0.0  # of the last call
    hours: float = 0.0  # since the first midnight


as_state, as_exchange = viewer(State), viewer(Exchange)


def _typed_call(typing_context: Any, address: Any, memory: Any, calls: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(memory)(context, builder, arguments[1]).data
        kind = ir.FunctionType(ir.VoidType(), [data.type, ir.IntType(32)])
        builder.call(builder.inttoptr(arguments[0], kind.as_pointer()), [data, arguments[2]])
        return context.get_dummy_value()

    return types.none(address, memory, types.uint32), generate


_call = intrinsic(_typed_call)


@kernel
def _show(seen: Seen, obs: Either) -> None:
    seen.battery, seen.gain, seen.last_arrival = obs.battery, obs.gain, obs.last_arrival
    seen.energy_lookahead, seen.channel_lookahead = obs.energy_lookahead, obs.channel_lookahead
    seen.time_of_day = obs[-1]  # without a clock this is another field, which the C ignores


@kernel
def _act(state: Floats, rng: Generator, obs: Either, learning: bool) -> float:
    s = as_state(state)
    x = as_exchange(s.memory)
    _show(x.now, obs)
    if s.has_node:
        s.hours += (obs[-1] - s.hour) % 24 or 24.0
        s.hour = obs[-1]
        x.seconds, x.gauge = (
            round(HOUR * s.hours),
            gauge_at(obs.battery / s.capacity, s.empty, s.full),
        )
    _call(s.address, s.memory, ACT)
    # A voltage in single precision may overstate the charge by a hair.
    is_rounding = s.has_node and x.asked < obs.battery + 1e-5 * s.capacity
    return min(float(x.asked), obs.battery) if is_rounding else float(x.asked)


@kernel
def _learn(
    state: Floats, rng: Generator, obs: Either, spent: float, reward: float, after: Either
) -> None:
    s = as_state(state)
    x = as_exchange(s.memory)
    _show(x.after, after)
    x.spent, x.reward = spent, reward
    _call(s.address, s.memory, LEARN)


class Library:
    def __init__(self, path: Path) -> None:
        self._library = ctypes.CDLL(str(path))
        self._library.shim.argtypes = ctypes.c_void_p, ctypes.c_uint32
        self.address = int(ctypes.cast(self._library.shim, ctypes.c_void_p).value or 0)
        self._library.shim((asking := pack(Exchange())).ctypes.data, SIZE)
        self.state_bytes = int(unpack(Exchange, asking).number)

    def initialised(self, seed: int) -> Floats:
        memory = np.append(pack(Exchange(number=seed)), np.zeros(1 + self.state_bytes // 8))
        self._library.shim(memory.ctypes.data, INIT)
        return memory


@dataclass(frozen=True)
class InC(CompiledScheme):
    """The exported C, as a scheme. With a `gauge`, it is called through `hl_readings` alone."""

    act = staticmethod(_act)
    learn = staticmethod(_learn)

    library: Library
    gauge: Gauge | None
    seed: int
    sees: Collection[str]  # type: ignore[misc]

    def start(self, system: System, rng: Generator) -> Floats:
        memory, node = self.library.initialised(self.seed), self.gauge is not None
        return pack(
            State(self.library.address, memory, node, system.capacity, *self.gauge or Gauge())
        )
