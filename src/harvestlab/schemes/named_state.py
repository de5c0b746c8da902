"""A user's compiled scheme whose `start` returns a dict: its functions get the keys as fields."""

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numba
import numpy as np
from numpy.random import Generator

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


class NamedState:
    """What the slot loop needs of such a scheme: a flat `state`, and functions that take one."""

    def __init__(self, scheme: CompiledScheme, values: Mapping[str, Any]) -> None:
        values = _tracked_first(values, tracked_by(scheme))
        self._revise: Callable[..., Any] = scheme.revise
        self._dtype = _dtype_of(values)
        self.state = np.zeros(self._dtype.itemsize // 8 + 1)
        _fill(self._record(self.state), values)
        self.act, self.learn = _over_flat_array(scheme.act, scheme.learn, self._dtype)

    def _record(self, state: Floats) -> Any:
        return np.frombuffer(state.data, self._dtype, count=1).view(np.recarray)[0]

    def revise(self, state: Floats, system: System) -> Floats:
        self._revise(self._record(state), system)  # it changes the record in place
        return state
