"""Fused processor kernels: a whole pass through one network at a time, within the fastest cache.

A network works in `memory`, a flat array of rows that each hold one unit's value for all samples,
padded with zeros to whole tiles of `LANES`. Each layer has a row of ones, for the biases, and then
its units. The second half of the memory holds the loss's derivatives, in the same order.

Seeds take turns in that memory, so none can affect another's result, not even by rounding.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from harvestlab.compiled import lanes
from harvestlab.compiled.jit import kernel, routine
from harvestlab.compiled.lanes import LANES, PART, PARTS

Singles = NDArray[np.float32]
Sizes = tuple[int, int, int, int]  # inputs, two hidden layers, outputs
LAYERS = 3
LINEAR, RELU, GATED = range(3)  # what follows a product; GATED is ReLU's derivative


class Matrix(NamedTuple):
    """Where a matrix lies among a seed's weights."""

    at: int
    rows: int
    columns: int
    row_step: int
    column_step: int


class Memory(NamedTuple):
    values: Singles
    sizes: Sizes
    samples: int
    stride: int  # from one row to the next
    half: int  # from an activation to its derivative


@kernel
def _stride(samples: int) -> int:
    """The distance between rows.

    It has one part to spare, or the rows of a tile would compete for few cache sets.
    """
    return (samples + LANES - 1) // LANES * LANES + PART


def new_memory(sizes: Sizes, samples: int) -> Singles:
    stride = _stride(samples)
    rows = sum(sizes) + len(sizes) + PARTS  # blocks of rows may reach beyond the last
    spare = np.zeros(2 * rows * stride + PART, np.float32)
    aligned = spare[-spare.ctypes.data % 64 // spare.itemsize :][: 2 * rows * stride]
    aligned.reshape(-1, stride)[np.cumsum([0, *sizes[:-1]]) + np.arange(len(sizes))] = 1
    return aligned


@kernel
def _laid_out(values: Singles, sizes: Sizes, samples: int) -> Memory:
    return Memory(values, sizes, samples, _stride(samples), len(values) // 2)


@kernel
def _ones(memory: Memory, layer: int) -> int:
    """Where a layer's rows start. The inputs are layer 0."""
    row = 0
    for earlier in range(layer):
        row += 1 + memory.sizes[earlier]
    return row * memory.stride


@kernel
def _units(memory: Memory, layer: int) -> int:
    return _ones(memory, layer) + memory.stride


@kernel
def _weights(sizes: Sizes, copy: int, layer: int) -> Matrix:
    """The weights that lead to a layer, as [unit, bias and inputs]."""
    at = 0
    for other in range(1, LAYERS + 1):
        networks_before = copy + 1 if other < layer else copy
        at += networks_before * sizes[other] * (1 + sizes[other - 1])
    return Matrix(at, sizes[layer], 1 + sizes[layer - 1], 1 + sizes[layer - 1], 1)


@kernel
def _transposed_without_bias(m: Matrix) -> Matrix:
    return Matrix(m.at + 1, m.columns - 1, m.rows, m.column_step, m.row_step)


@kernel
def _finish(memory: Memory, at: int, total: object, then: int) -> None:
    if then == RELU:
        total = lanes.relu(total)
    elif then == GATED:
        total = lanes.where_positive(lanes.load(memory.values, at - memory.half), total)
    lanes.store(memory.values, at, total)


@kernel
def _multiply(
    memory: Memory, weights: Singles, m: Matrix, source: int, target: int, then: int
) -> None:
    """Compute one tile of target rows = m x source rows.

    Two rows at once share what they load. Three would not fit AVX2's registers.
    """
    stride = memory.stride
    in_pairs = m.rows - m.rows % 2
    for row in range(0, in_pairs, 2):
        a = b = lanes.zeros()
        for column in range(m.columns):
            x = lanes.load(memory.values, source + column * stride)
            at = m.at + row * m.row_step + column * m.column_step
            a = lanes.multiply_add(lanes.splat(weights, at), x, a)
            b = lanes.multiply_add(lanes.splat(weights, at + m.row_step), x, b)
        _finish(memory, target + row * stride, a, then)
        _finish(memory, target + (row + 1) * stride, b, then)
    for row in range(in_pairs, m.rows):
        a = lanes.zeros()
        for column in range(m.columns):
            x = lanes.load(memory.values, source + column * stride)
            at = m.at + row * m.row_step + column * m.column_step
            a = lanes.multiply_add(lanes.splat(weights, at), x, a)
        _finish(memory, target + row * stride, a, then)


@routine
def _forward(memory: Memory, weights: Singles, copy: int) -> None:
    for tile in range(0, memory.samples, LANES):
        for layer in range(1, LAYERS + 1):
            source = _ones(memory, layer - 1) + tile
            target = _units(memory, layer) + tile
            then = RELU if layer < LAYERS else LINEAR
            _multiply(memory, weights, _weights(memory.sizes, copy, layer), source, target, then)


@routine
def _backward(memory: Memory, weights: Singles, copy: int, down_to: int) -> None:
    """Carry the derivatives by the outputs back to those by each layer's units."""
    for tile in range(memory.half, memory.half + memory.samples, LANES):
        for layer in range(LAYERS, down_to, -1):
            source = _units(memory, layer) + tile
            target = _units(memory, layer - 1) + tile
            m = _transposed_without_bias(_weights(memory.sizes, copy, layer))
            _multiply(memory, weights, m, source, target, GATED if layer > 1 else LINEAR)


@kernel
def _keep_sums(gradient: Singles, m: Matrix, row: int, column: int, totals: object) -> None:
    if row < m.rows:
        sums = lanes.part_sums(totals)
        at = np.uint64(m.at + row * m.row_step + column)
        for part in range(PARTS):
            if column + part < m.columns:
                gradient[at + np.uint64(part)] = sums[part]  # unsigned, which spares a check


@kernel
def _weight_gradient(memory: Memory, gradient: Singles, copy: int, layer: int) -> None:
    """The sum over samples of derivative x input, in blocks of three rows and PARTS columns."""
    m = _weights(memory.sizes, copy, layer)
    values = memory.values
    stride = memory.stride
    inputs = _ones(memory, layer - 1)
    derivatives = memory.half + _units(memory, layer)
    for row in range(0, m.rows, 3):
        for column in range(0, m.columns, PARTS):
            a = b = c = lanes.zeros()
            for sample in range(0, memory.samples, PART):
                x = lanes.stacked(values, inputs + column * stride + sample, stride)
                at = derivatives + row * stride + sample
                a = lanes.multiply_add(lanes.repeated(values, at), x, a)
                b = lanes.multiply_add(lanes.repeated(values, at + stride), x, b)
                c = lanes.multiply_add(lanes.repeated(values, at + 2 * stride), x, c)
            _keep_sums(gradient, m, row, column, a)
            _keep_sums(gradient, m, row + 1, column, b)
            _keep_sums(gradient, m, row + 2, column, c)


@routine
def _put(memory: Memory, at: int, rows: Singles) -> None:
    for row in range(len(rows)):
        target = memory.values[at + row * memory.stride :]
        for sample in range(memory.samples):
            target[sample] = rows[row, sample]


@routine
def _take(memory: Memory, at: int, rows: Singles) -> None:
    for row in range(len(rows)):
        source = memory.values[at + row * memory.stride :]
        for sample in range(memory.samples):
            rows[row, sample] = source[sample]


@kernel
def _fill_gradient(memory: Memory, weights: Singles, copy: int, gradient: Singles) -> None:
    """Once the derivatives by the outputs are in place."""
    _backward(memory, weights, copy, 1)
    for layer in range(1, LAYERS + 1):
        _weight_gradient(memory, gradient, copy, layer)


@routine
def outputs(values: Singles, sizes: Sizes, flat: Singles, inputs: Singles, out: Singles) -> None:
    """Fill out[seed, each copy's outputs, sample]."""
    memory = _laid_out(values, sizes, inputs.shape[2])
    width = sizes[LAYERS]
    for seed in range(len(flat)):
        _put(memory, _units(memory, 0), inputs[seed, : sizes[0]])
        for copy in range(out.shape[1] // width):
            _forward(memory, flat[seed], copy)
            _take(memory, _units(memory, LAYERS), out[seed, copy * width : (copy + 1) * width])


@routine
def gradients(
    values: Singles, sizes: Sizes, flat: Singles, inputs: Singles, by_output: Singles, out: Singles
) -> None:
    """Fill out[seed, weight], given the loss's derivatives by what `outputs` gives."""
    memory = _laid_out(values, sizes, inputs.shape[2])
    width = sizes[LAYERS]
    for seed in range(len(flat)):
        _put(memory, _units(memory, 0), inputs[seed, : sizes[0]])
        for copy in range(by_output.shape[1] // width):
            _forward(memory, flat[seed], copy)
            own = by_output[seed, copy * width : (copy + 1) * width]
            _put(memory, memory.half + _units(memory, LAYERS), own)
            _fill_gradient(memory, flat[seed], copy, out[seed])


@routine
def fit(
    values: Singles,
    sizes: Sizes,
    flat: Singles,
    inputs: Singles,
    wanted: Singles,
    copies: int,
    out: Singles,
) -> None:
    """The gradients of the mean squared error of a single output, with one forward pass."""
    memory = _laid_out(values, sizes, inputs.shape[2])
    factor = np.float32(2 / inputs.shape[2])
    found = values[_units(memory, LAYERS) :]
    by_output = values[memory.half + _units(memory, LAYERS) :]
    for seed in range(len(flat)):
        _put(memory, _units(memory, 0), inputs[seed, : sizes[0]])
        for copy in range(copies):
            _forward(memory, flat[seed], copy)
            for sample in range(memory.samples):
                by_output[sample] = factor * (found[sample] - wanted[seed, 0, sample])
            _fill_gradient(memory, flat[seed], copy, out[seed])


@routine
def slopes(
    values: Singles, sizes: Sizes, flat: Singles, inputs: Singles, by_output: Singles, out: Singles
) -> None:
    """For each copy, two rows of `out` get its output and the loss's slope by the last input."""
    memory = _laid_out(values, sizes, inputs.shape[2])
    last_input = _units(memory, 0) + (sizes[0] - 1) * memory.stride
    for seed in range(len(flat)):
        _put(memory, _units(memory, 0), inputs[seed, : sizes[0]])
        _put(memory, memory.half + _units(memory, LAYERS), by_output[seed])
        for copy in range(out.shape[1] // 2):
            _forward(memory, flat[seed], copy)
            _backward(memory, flat[seed], copy, 0)
            _take(memory, _units(memory, LAYERS), out[seed, 2 * copy : 2 * copy + 1])
            _take(memory, memory.half + last_input, out[seed, 2 * copy + 1 : 2 * copy + 2])


@routine
def adam(
    flat: Singles,
    gradient: Singles,
    first: Singles,
    second: Singles,
    rates: Singles,
    factor: float,
    floor: float,
) -> None:
    """Update both moments, and move by rates[seed] x factor x first / (sqrt(second) + floor)."""
    single = np.float32
    for seed in range(len(flat)):
        size = rates[seed] * single(factor)
        for i in range(flat.shape[1]):
            g = gradient[seed, i]
            mean = single(0.9) * first[seed, i] + single(0.1) * g
            square = single(0.999) * second[seed, i] + single(0.001) * g * g
            # A dead unit's moments would decay into denormal numbers, which are slow.
            first[seed, i] = single(0) if abs(mean) < single(1e-30) else mean
            second[seed, i] = max(square, single(1e-30))
            flat[seed, i] -= size * (mean / (np.sqrt(square) + single(floor)))


@routine
def follow(target: Singles, online: Singles, tau: float) -> None:
    for seed in range(len(target)):
        for i in range(target.shape[1]):
            target[seed, i] += np.float32(tau) * (online[seed, i] - target[seed, i])
