"""Named fields over one flat array, which is all that the slot loop and the store handle.

A dataclass declares the layout. `pack` turns an instance into the array and `unpack` turns it
back. In compiled code, `viewer(State)(array)` reads and writes the array in place, as `s.q` or
`s.bins[k].p`, at no cost.

A field is a float, an int, a bool, another such dataclass, a `list` of them, or one of the array
types below. The fixed fields make a NumPy record. Lists and arrays lie behind it, and the record
holds only their place and shape, so one compiled function serves every size.
"""

import functools
import itertools
import math
from collections.abc import Callable
from dataclasses import is_dataclass
from typing import Annotated, Any, NamedTuple, TypeVar, get_args, get_origin, get_type_hints

import numba
import numpy as np
from numba import types
from numba.core import cgutils
from numba.core.datamodel.models import RecordModel
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import intrinsic, lower_getattr_generic, register_model
from numpy.typing import NDArray

T = TypeVar("T")


class _Array(NamedTuple):
    element: Any
    dimensions: int


Vector = Annotated[NDArray[np.float64], _Array(float, 1)]
Matrix = Annotated[NDArray[np.float64], _Array(float, 2)]
IndexVector = Annotated[NDArray[np.int64], _Array(int, 1)]
IndexMatrix = Annotated[NDArray[np.int64], _Array(int, 2)]
Single = Annotated[float, np.float32]  # this and the next are for memory that C shares
Whole32 = Annotated[int, np.uint32]


# Typed for mypy, which does not know that a class can be hashed.
_cache: Callable[[Callable[[Any], Any]], Callable[[Any], Any]] = functools.cache


@_cache
def _fields(kind: Any) -> dict[str, Any]:
    fields = get_type_hints(kind, include_extras=True)
    for name, hint in fields.items():
        if get_origin(hint) is Annotated:
            fields[name] = get_args(hint)[1]
        elif get_origin(hint) is list:
            fields[name] = _Array(get_args(hint)[0], 1)
    return fields


@_cache
def _dtype(kind: Any) -> np.dtype[Any]:
    if isinstance(kind, _Array):  # how many bytes further on it starts, then its shape
        return np.dtype((np.int64, (1 + kind.dimensions,)))
    if is_dataclass(kind):
        return np.dtype([(name, _dtype(field)) for name, field in _fields(kind).items()], True)
    return np.dtype(kind)


def _record_bytes(record: Any, at: int, memory: bytearray) -> bytes:
    """The fixed part of a record that will lie at `at`. Its arrays are appended to `memory`."""
    dtype = _dtype(type(record))
    content = bytearray(dtype.itemsize)
    for name, kind in _fields(type(record)).items():
        value = getattr(record, name)
        offset = dtype.fields[name][1]
        if is_dataclass(kind):
            field = _record_bytes(value, at + offset, memory)
        elif isinstance(kind, _Array):
            shape = (len(value),) if isinstance(value, list) else value.shape
            field = np.array([len(memory) - at - offset, *shape], np.int64).tobytes()
            memory += _array_bytes(value, kind)
        else:
            field = np.array(value, kind).tobytes()
        content[offset : offset + len(field)] = field
    return bytes(content)


def _array_bytes(values: Any, kind: _Array) -> bytes:
    if not is_dataclass(kind.element):
        return np.asarray(values, kind.element).tobytes()
    # A long list is usually one blank record over and over, so each run is packed once.
    runs = [list(run) for _, run in itertools.groupby(values, key=id)]
    return b"".join(_record_bytes(run[0], 0, bytearray()) * len(run) for run in runs)


def pack(record: Any) -> NDArray[np.float64]:
    size = _dtype(type(record)).itemsize
    memory = bytearray(size)
    memory[:size] = _record_bytes(record, 0, memory)
    return np.frombuffer(memory, np.float64)


def unpack(kind: type[T], flat: NDArray[np.float64]) -> T:
    """A copy of what `flat` holds."""
    record: T = _read(kind, flat.tobytes(), 0)
    return record


def _read(kind: Any, memory: bytes, at: int) -> Any:
    dtype = _dtype(kind)
    if isinstance(kind, _Array):
        distance, *shape = np.frombuffer(memory, np.int64, 1 + kind.dimensions, at).tolist()
        start = at + distance
        size = _dtype(kind.element).itemsize
        if is_dataclass(kind.element):
            return [_read(kind.element, memory, start + i * size) for i in range(shape[0])]
        return np.frombuffer(memory, kind.element, math.prod(shape), start).reshape(shape).copy()
    if dtype.fields:
        fields = _fields(kind).items()
        return kind(**{name: _read(k, memory, at + dtype.fields[name][1]) for name, k in fields})
    return np.frombuffer(memory, dtype, 1, at).item()


class _Layout(types.Record):
    """Numba's type for a packed dataclass: a record that also knows its arrays."""

    def __init__(self, kind: Any) -> None:
        dtype = _dtype(kind)
        self.label = kind.__name__
        self.arrays = {}
        members = []
        for name, field in _fields(kind).items():
            if isinstance(field, _Array):
                self.arrays[name] = types.Array(_numba_type(field.element), field.dimensions, "C")
            members.append((name, {"type": _numba_type(field), "offset": dtype.fields[name][1]}))
        super().__init__(members, dtype.itemsize, aligned=True)
        self.name: str = f"{self.label}({self.name}, {self.arrays})"

    @property
    def mangling_args(self) -> tuple[str, tuple[str]]:
        return "Layout", (self.label,)  # the same in every process, as cached code needs


register_model(_Layout)(RecordModel)


def _numba_type(kind: Any) -> Any:
    return _Layout(kind) if is_dataclass(kind) else numba.from_dtype(_dtype(kind))


@infer_getattr
class _LayoutAttributes(AttributeTemplate):
    key = _Layout

    def generic_resolve(self, layout: _Layout, name: str) -> Any:
        return layout.arrays.get(name)  # for any other field, Numba goes on to `Record`


@lower_getattr_generic(_Layout)
def _get_field(context: Any, builder: Any, layout: _Layout, record: Any, name: str) -> Any:
    from numba.np.arrayobj import record_getattr

    kind = layout.arrays.get(name)
    if kind is None:
        return record_getattr(context, builder, layout, record, name)
    place = cgutils.get_record_member(builder, record, layout.offset(name), cgutils.intp_t)
    distance, *shape = (builder.load(cgutils.gep(builder, place, i)) for i in range(1 + kind.ndim))
    size = cgutils.intp_t(context.get_abi_sizeof(context.get_data_type(kind.dtype)))
    strides = [size] if kind.ndim == 1 else [builder.mul(size, shape[1]), size]
    array = context.make_array(kind)(context, builder)
    start = builder.gep(builder.bitcast(place, cgutils.voidptr_t), [distance])
    data = builder.bitcast(start, array.data.type)
    context.populate_array(
        array, data=data, shape=shape, strides=strides, itemsize=size, meminfo=None
    )
    return array._getvalue()


def viewer_of_type(record: Any) -> Callable[[NDArray[np.float64]], Any]:
    """A function for compiled code that takes an array's memory as Numba's type `record`."""

    def view(typing_context: Any, flat: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            data = context.make_array(flat)(context, builder, arguments[0]).data
            return builder.bitcast(data, context.get_value_type(record))

        return record(flat), generate

    compiled: Callable[[NDArray[np.float64]], Any] = intrinsic(view)
    return compiled


def viewer(kind: type[T]) -> Callable[[NDArray[np.float64]], T]:
    """A function for compiled code that takes an array from `pack` as a `kind`."""
    return viewer_of_type(_Layout(kind))
