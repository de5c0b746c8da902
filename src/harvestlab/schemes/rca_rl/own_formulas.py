"""Algorithm 3, compiled around the `policy` and `value` of a user's subclass.

Their `s` is a record that lies behind RCA-RL's own state. It has the class's settings, the system's
numbers, and a copy of the current estimates.
"""

import functools
from collections.abc import Callable, Mapping
from typing import Any

import numba
import numpy as np

from harvestlab.compiled.checking import PlainFunction, with_replaced
from harvestlab.compiled.records import viewer_of_type
from harvestlab.errors import InputError
from harvestlab.model.observation import Observation
from harvestlab.model.settings import Floats
from harvestlab.schemes.base import KNOWN_OF_BATTERY, System
from harvestlab.schemes.rca_rl import algorithm
from harvestlab.schemes.rca_rl.state import as_state

ESTIMATES = {"p": 0.0, "q": 0.0, "gamma_hat": 0.0, "g_hat": 0.0, "t": 0}
Layout = np.dtype[Any]


def _arrays(settings: Mapping[str, Any], system: System | None) -> dict[str, Any]:
    """The fields of `s`. A setting of None is NaN, and one that no array can hold is left out."""
    fields = ESTIMATES | {name: float(getattr(system, name, 0)) for name in KNOWN_OF_BATTERY}
    arrays = {name: np.asarray(number) for name, number in fields.items()}
    for name, setting in settings.items():
        if name in fields:
            raise InputError(f"scheme.{name}: s.{name} is RCA-RL's own, so rename the setting")
        try:
            array = np.asarray(np.nan if setting is None else setting)
        except ValueError:  # ragged
            continue
        if array.dtype.kind in "biufU":
            arrays[name] = array
    return arrays


def layout_of(settings: Mapping[str, Any]) -> Layout:
    arrays = _arrays(settings, None)
    return np.dtype([(name, own.dtype, own.shape) for name, own in arrays.items()], align=True)


def _record(state: Floats, layout: Layout) -> Any:
    return state[-layout.itemsize // 8 :].view((np.record, layout))[0]


def with_known(state: Floats, settings: Mapping[str, Any], system: System) -> Floats:
    """RCA-RL's packed state, with the record behind it."""
    layout = layout_of(settings)
    longer = np.append(state, np.zeros(layout.itemsize // 8))
    for name, array in _arrays(settings, system).items():
        _record(longer, layout)[name] = array
    return longer


@functools.lru_cache(maxsize=16)
def _known_of(layout: Layout) -> Any:
    view = viewer_of_type(numba.from_dtype(layout))
    size = layout.itemsize // 8

    def known_of(state: Floats) -> Any:
        s = as_state(state)
        known = view(state[len(state) - size :])
        known.p = s.p
        known.q = s.q
        known.gamma_hat = s.gamma_hat
        known.g_hat = s.g_hat
        known.t = s.t
        return known

    return numba.njit(known_of, forceinline=True)


@functools.lru_cache(maxsize=32)
def _first_met(function: PlainFunction, layout: Layout) -> PlainFunction:
    """An equal one, which may be compiled already. Numba warns if one meets two layouts."""
    return function


def require_compilable(owner: str, formulas: Mapping[str, PlainFunction], layout: Layout) -> None:
    known = numba.from_dtype(layout)
    signatures = {
        "policy": ("s, obs", (known, numba.typeof(Observation(0.0, 0.0)))),
        "value": ("s, level, q, gamma_hat", (known, *[numba.float64] * 3)),
    }
    for name, function in formulas.items():
        names, arguments = signatures[name]
        if function.given.__code__.co_argcount != len(arguments):
            raise InputError(f"scheme: {owner}.{name} should be a static method of ({names})")
        fault = _first_met(function, layout).fault(arguments)
        if fault:
            raise InputError(f"scheme: {owner}.{name} cannot be compiled: {fault}")


@functools.lru_cache(maxsize=16)
def compiled(policy: PlainFunction, value: PlainFunction, layout: Layout) -> Any:
    """The functions of `algorithm`."""
    return with_replaced(
        algorithm,
        policy=_first_met(policy, layout).compiled,
        value=_first_met(value, layout).compiled,
        known_of=_known_of(layout),
    )


def _called_in_python(function: PlainFunction, layout: Layout) -> Callable[..., float]:
    def call(state: Floats, rest: tuple[Any, ...]) -> float:
        return float(function.in_python(_record(state, layout), *rest))

    def formula(state: Floats, *rest: Any) -> float:
        with numba.objmode(result="float64"):
            result = call(state, rest)
        return result

    return numba.njit(formula)


@functools.lru_cache(maxsize=4)
def in_python(policy: PlainFunction, value: PlainFunction, layout: Layout) -> Any:
    """The same, but they call the two formulas as Python, where a debugger works."""
    known_of = _known_of(layout)

    def updated(state: Floats) -> Floats:
        known_of(state)
        return state

    return with_replaced(
        algorithm,
        policy=_called_in_python(policy, layout),
        value=_called_in_python(value, layout),
        known_of=numba.njit(updated),
    )
