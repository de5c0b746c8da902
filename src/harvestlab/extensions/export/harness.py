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
from harvestlab.model.observation import Observation
from harvestlab.model.settings import Floats
from harvestlab.schemes.base import CompiledScheme, System

SIZE, INIT, ACT, LEARN, WAKES = 0, 1, 2, 4, 8  # what `shim` is to call
Either = Observation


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
class Flaws:
    """How a node's board departs from the ideal. Errors of the gauge are in its own unit."""

    noise: float = 0.0  # the gauge's standard deviation, as a share of its full scale
    step: float = 0.0  # what it rounds down to, as a share of its full scale
    charge_step: float = 0.0  # the same for the charge that it stands for
    bias: float = 0.0  # the share by which it reads high
    clock: float = 0.0  # the share by which the clock runs fast
    loses_state: bool = False  # at each brown-out


@dataclass
class State:
    address: int  # of `shim`
    memory: Vector
    has_node: bool
    capacity: float
    max_spend: float
    empty: float
    full: float
    slot: float  # seconds
    seed: int
    flaws: Flaws
    hour: float = 0.0  # of the last call
    hours: float = 0.0  # since the first midnight


as_state = viewer(State)
as_exchange = viewer(Exchange)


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
    seen.battery = obs.battery
    seen.gain = obs.gain
    seen.last_arrival = obs.last_arrival
    seen.energy_lookahead = obs.energy_lookahead
    seen.channel_lookahead = obs.channel_lookahead
    seen.time_of_day = obs.time_of_day


@kernel
def _measured(s: State, rng: Generator, level: float) -> float:
    flaws = s.flaws
    scale = s.full or 1.0
    share = level / s.capacity
    if flaws.charge_step:
        share = flaws.charge_step * math.floor(share / flaws.charge_step + 1e-9)
    gauge = gauge_at(share, s.empty, s.full) * (1 + flaws.bias)
    if flaws.noise:
        gauge += flaws.noise * scale * rng.standard_normal()
    return flaws.step * scale * math.floor(gauge / scale / flaws.step) if flaws.step else gauge


@kernel
def _readings(s: State, rng: Generator, level: float, hour: float) -> float:
    """A node's readings in one slot. Those that the storage cannot pay for fail."""
    x = as_exchange(s.memory)
    passed = (hour - s.hour) % 24 or 24.0
    if s.flaws.loses_state and HOUR * passed > 1.5 * s.slot:
        x.number = s.seed
        _call(s.address, s.memory, INIT)
    s.hour = hour
    s.hours = s.hours + passed
    pace = 1 + s.flaws.clock
    x.seconds = round(HOUR * s.hours * pace)
    x.number = round((HOUR * s.hours + s.slot) * pace)
    x.gauge = _measured(s, rng, level)
    _call(s.address, s.memory, WAKES if s.flaws.clock else ACT)
    return min(float(x.asked), float(math.floor(level + 1e-5 * s.capacity)))


@kernel
def _act(state: Floats, rng: Generator, obs: Either, learning: bool) -> float:
    s = as_state(state)
    x = as_exchange(s.memory)
    _show(x.now, obs)
    if s.has_node:
        most = s.max_spend if s.flaws.clock else math.inf  # a fast clock fits more into a slot
        return min(_readings(s, rng, obs.battery, obs.time_of_day), obs.battery, most)
    _call(s.address, s.memory, ACT)
    return float(x.asked)


@kernel
def _learn(
    state: Floats, rng: Generator, obs: Either, spent: float, reward: float, after: Either
) -> None:
    s = as_state(state)
    x = as_exchange(s.memory)
    _show(x.after, after)
    x.spent = spent
    x.reward = reward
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
    """The exported C, as a scheme.

    With a `gauge` it is called through `hl_readings` or, if its clock is off, as the sketch does.
    """

    sleeps_through = True  # the scenario of its Python twin has any wakes already
    act = staticmethod(_act)
    learn = staticmethod(_learn)

    library: Library
    gauge: Gauge | None
    seed: int
    sees: Collection[str]  # type: ignore[misc]
    flaws: Flaws = field(default_factory=Flaws)

    def start(self, system: System, rng: Generator) -> Floats:
        empty, full = self.gauge or Gauge()
        state = State(
            address=self.library.address,
            memory=self.library.initialised(self.seed),
            has_node=self.gauge is not None,
            capacity=system.capacity,
            max_spend=system.max_spend,
            empty=empty,
            full=full,
            slot=system.slot_seconds or 0.0,
            seed=self.seed,
            flaws=self.flaws,
        )
        return pack(state)
