"""A compiled scheme's state as one flat array. If `start` returns a dict, its keys are fields."""

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numba
import numpy as np
from numpy.random import Generator

from harvestlab.compiled.checking import checked
from harvestlab.compiled.records import viewer_of_type
from harvestlab.errors import InputError
from harvestlab.model.observation import Observation
from harvestlab.model.settings import Floats
from harvestlab.schemes.base import CompiledScheme, System, learn_nothing, tracked_by


def _field(name: Any, value: Any) -> tuple[Any, ...]:
    """A Python int becomes a float, or `s.mean += 0.3` on an initial 0 would be cut to 0."""
    if not isinstance(name, str) or not name.isidentifier():
        raise InputError(f"start returned the key {name!r}, which cannot be a field's name")
    if isinstance(value, Mapping):
        return name, _dtype_of(value)
    try:
        array = np.asarray(value)
    except ValueError:  # ragged
        array = np.array(None)
    if array.dtype.kind not in "biuf":
        raise InputError(f"start returned {name}={value!r}: use a number, a flag or an array")
    keeps_type = isinstance(value, np.ndarray | np.generic) or array.dtype == bool
    return name, array.dtype if keeps_type else np.dtype(float), array.shape


def _dtype_of(values: Mapping[str, Any]) -> np.dtype[Any]:
    return np.dtype([_field(name, value) for name, value in values.items()], align=True)


def _fill(record: Any, values: Mapping[str, Any]) -> None:
    for name, value in values.items():
        if isinstance(value, Mapping):
            _fill(record[name], value)
        else:
            record[name] = value


def _tracked_first(values: Mapping[str, Any], tracked: Sequence[str]) -> dict[str, Any]:
    """The slot loop records the array's first entries."""
    for name in tracked:
        if name not in values or _field(name, values[name])[1:] != (float, ()):
            raise InputError(f"tracked names {name}, which is no float in what start returned")
    return {**{name: values[name] for name in tracked}, **values}


@functools.cache
def _over_flat_array(act: Any, learn: Any, dtype: np.dtype[Any]) -> tuple[Any, Any]:
    view = viewer_of_type(numba.from_dtype(dtype))

    def flat_act(state: Floats, rng: Generator, obs: Observation, learning: bool) -> Any:
        return act(view(state), rng, obs, learning)

    def flat_learn(
        state: Floats,
        rng: Generator,
        obs: Observation,
        spent: float,
        reward: float,
        after: Observation,
    ) -> None:
        learn(view(state), rng, obs, spent, reward, after)

    return numba.njit(flat_act), learn if learn is learn_nothing else numba.njit(flat_learn)


class CompiledState:
    """What the slot loop needs: a flat `state`, and functions that take one."""

    def __init__(self, scheme: CompiledScheme, initial: Any) -> None:
        self._scheme = scheme
        self._dtype = None
        self.act = checked(scheme.act)
        self.learn = checked(scheme.learn)
        if isinstance(initial, Mapping):
            values = _tracked_first(initial, tracked_by(scheme))
            self._dtype = _dtype_of(values)
            initial = np.zeros(self._dtype.itemsize // 8 + 1)
            _fill(self._as_given(initial), values)
            self.act, self.learn = _over_flat_array(self.act, self.learn, self._dtype)
        self.state = np.array(initial, dtype=float)
        if self.state.ndim != 1 or len(self.state) < len(tracked_by(scheme)):
            raise InputError(
                "a CompiledScheme starts with a dict, or a flat array with tracked first"
            )

    def _as_given(self, state: Floats) -> Any:
        """The state as the scheme's own functions take it."""
        if self._dtype is None:
            return state
        return np.frombuffer(state.data, self._dtype, count=1).view(np.recarray)[0]

    def revise(self, state: Floats, system: System) -> Floats:
        revised = self._scheme.revise(self._as_given(state), system)
        return np.array(revised, dtype=float) if self._dtype is None else state  # changed in place

    def in_python(self) -> tuple[Callable[..., float], Callable[..., None]]:
        """`act` and `learn` as plain Python, over the flat state."""

        def over_flat(plain: Any) -> Callable[..., Any]:
            return lambda state, *rest: plain(self._as_given(state), *rest)

        act, learn = self._scheme.in_python()
        return over_flat(act), over_flat(learn)
