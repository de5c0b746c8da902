"""Many single-precision numbers as one value in compiled code, which LLVM keeps in registers.

A value fills four registers: 64 numbers with AVX-512, and 32 with AVX2. Sums are taken within a
part, so the width changes no result. Arrays are flat and of float32. No index is checked.
"""

from collections.abc import Callable, Iterable
from typing import Any

from llvmlite import binding, ir
from numba import config, types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model


def _has_avx512() -> bool:
    """The processor that Numba compiles for, which its cache tells apart too."""
    features = getattr(config, "CPU_FEATURES", None)
    if features is None:
        try:
            features = binding.get_host_cpu_features().flatten()
        except RuntimeError:  # LLVM cannot tell on some systems
            return False
    return "+avx512f" in features


PART = 16
PARTS = 4 if _has_avx512() else 2
LANES = PARTS * PART


def _floats(count: int) -> Any:
    return ir.VectorType(ir.FloatType(), count)


def _integers(values: Iterable[int]) -> Any:
    listed = list(values)
    return ir.Constant(ir.VectorType(ir.IntType(32), len(listed)), listed)


class _Lanes(types.Type):
    pass


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _floats(LANES))


lanes = _Lanes("Lanes")
ZEROS = ir.Constant(_floats(LANES), None)


def _operation(result: Any) -> Callable[[Callable[..., Any]], Any]:
    """Makes `emit(builder, *arguments)` callable from compiled code. Arrays come as pointers."""

    def define(emit: Callable[..., Any]) -> Any:
        def typed(typing_context: Any, *kinds: Any) -> Any:
            def generate(context: Any, builder: Any, signature: Any, packed: Any) -> Any:
                values = cgutils.unpack_tuple(builder, packed[0], len(kinds))
                for i, kind in enumerate(kinds):
                    if isinstance(kind, types.Array):
                        values[i] = context.make_array(kind)(context, builder, values[i]).data
                return emit(builder, *values)

            return result(types.StarArgTuple.from_types(kinds)), generate

        return intrinsic(typed)

    return define


def _pointer(builder: Any, array: Any, at: Any, count: int) -> Any:
    return builder.bitcast(builder.gep(array, [at]), _floats(count).as_pointer())


def _read(builder: Any, array: Any, at: Any, count: int) -> Any:
    return builder.load(_pointer(builder, array, at, count), align=4)


def _picked(builder: Any, vector: Any, places: Iterable[int]) -> Any:
    return builder.shuffle_vector(vector, vector, _integers(places))


def _joined(builder: Any, vectors: list[Any]) -> Any:
    half = len(vectors) // 2
    if not half:
        return vectors[0]
    first = _joined(builder, vectors[:half])
    second = _joined(builder, vectors[half:])
    return builder.shuffle_vector(first, second, _integers(range(2 * first.type.count)))


@_operation(lanes)
def zeros(builder: Any) -> Any:
    return ZEROS


@_operation(lanes)
def load(builder: Any, array: Any, at: Any) -> Any:
    return _read(builder, array, at, LANES)


@_operation(types.none)
def store(builder: Any, array: Any, at: Any, value: Any) -> None:
    builder.store(value, _pointer(builder, array, at, LANES), align=4)


@_operation(lanes)
def splat(builder: Any, array: Any, at: Any) -> Any:
    """A vector with one number in every lane."""
    return _picked(builder, _read(builder, array, at, 1), [0] * LANES)


@_operation(lanes)
def repeated(builder: Any, array: Any, at: Any) -> Any:
    """A vector with the same numbers in each of its parts."""
    return _picked(builder, _read(builder, array, at, PART), [*range(PART)] * PARTS)


@_operation(lanes)
def stacked(builder: Any, array: Any, at: Any, stride: Any) -> Any:
    """A part from each of PARTS rows that lie `stride` apart."""
    starts = (builder.add(at, builder.mul(stride, stride.type(row))) for row in range(PARTS))
    return _joined(builder, [_read(builder, array, start, PART) for start in starts])


@_operation(lanes)
def multiply_add(builder: Any, a: Any, b: Any, total: Any) -> Any:
    kind = ir.FunctionType(a.type, [a.type] * 3)
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.fmuladd.v{LANES}f32")
    return builder.call(function, [a, b, total])


@_operation(lanes)
def relu(builder: Any, value: Any) -> Any:
    """A NaN stays one."""
    return builder.select(builder.fcmp_ordered("<", value, ZEROS), ZEROS, value)


@_operation(lanes)
def where_positive(builder: Any, gate: Any, value: Any) -> Any:
    """`value` in the lanes where `gate` is positive, and zero in the others."""
    return builder.select(builder.fcmp_ordered(">", gate, ZEROS), value, ZEROS)


@_operation(types.UniTuple(types.float32, PARTS))
def part_sums(builder: Any, value: Any) -> Any:
    """Halves are added until one number is left of each part."""
    while (size := value.type.count // PARTS) > 1:
        lower = [i for i in range(value.type.count) if i % size < size // 2]
        upper = [i + size // 2 for i in lower]
        value = builder.fadd(_picked(builder, value, lower), _picked(builder, value, upper))
    sums = [builder.extract_element(value, ir.IntType(32)(i)) for i in range(PARTS)]
    return cgutils.pack_array(builder, sums)
