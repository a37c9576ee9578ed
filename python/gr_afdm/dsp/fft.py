"""Fourier transforms that a kernel can call, in single precision, for powers of two.

SciPy's cannot be called from a kernel, and each return to Python costs more than a short
transform. The data are in the *split layout*: a flat array of floats in which each row is sixteen
real parts and then their sixteen imaginary parts, so that no arithmetic needs a shuffle.
"""

import itertools
from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba.core import types
from numba.extending import intrinsic

from gr_afdm.dsp.compiler.jit import inline, step
from gr_afdm.dsp.compiler.simd import (
    LANES,
    NARROW_LANES,
    Vector,
    imag,
    join,
    load,
    load_narrow,
    real,
    store,
)

ROW = 2 * LANES
"""Floats in a row of the split layout."""


class Plan(NamedTuple):
    """The tables for one length of `fft`."""

    twiddles: np.ndarray  # for `transform_columns`
    order: np.ndarray  # `bit_reversal` of the rows
    cross: np.ndarray  # the twiddles between the two passes, as the transposed rows need them


def split_zeros(rows: int) -> np.ndarray:
    """Rows of zeros in the split layout, each on a cache line's edge."""
    memory = np.zeros(rows * ROW + LANES, np.float32)
    skip = -memory.ctypes.data % 64 // memory.itemsize
    return memory[skip : skip + rows * ROW]


def to_split(values: np.ndarray) -> np.ndarray:
    """Complex values, a multiple of sixteen of them, in the split layout."""
    rows = np.reshape(values, (-1, LANES))
    data = split_zeros(len(rows))
    data[:] = np.hstack([rows.real, rows.imag]).ravel()
    return data


@cache
def twiddles(rows: int) -> np.ndarray:
    """exp(−j2πk / rows): the table for `transform_columns` on that many rows, or fewer."""
    return np.exp(-2j * np.pi * np.arange(rows) / rows).astype(np.complex64)


@cache
def bit_reversal(rows: int) -> np.ndarray:
    """Element k is the row in which `transform_columns` leaves bin k."""
    order = np.zeros(1, np.intp)
    while len(order) < rows:
        order = np.concatenate([2 * order, 2 * order + 1])
    return order


@cache
def make_plan(length: int) -> Plan:
    """The plan for `length` points: a power of two, from 256 up."""
    rows = length // LANES
    cross = np.exp(-2j * np.pi * np.outer(np.arange(rows), np.arange(LANES)) / length)
    tiles = cross.reshape(-1, LANES, LANES).transpose(0, 2, 1)
    return Plan(twiddles(rows), bit_reversal(rows), to_split(tiles))


@inline
def get(data: np.ndarray, row: int) -> Vector:
    return join(load(data, (row * ROW,)), load(data, (row * ROW + LANES,)))


@inline
def put(data: np.ndarray, row: int, value: Vector) -> None:
    store(data, (row * ROW,), real(value))
    store(data, (row * ROW + LANES,), imag(value))


@step
def transform_columns(data: np.ndarray, rows: int, table: np.ndarray) -> None:
    """Transform each of the sixteen lanes down the first `rows` rows, in place.

    Radix 4, decimating in frequency. The bins come out in the order of `bit_reversal`.
    """
    span = rows
    while span > 4:
        quarter, stride = span // 4, np.uintp(len(table) // span)
        for offset in range(quarter):
            k = np.uintp(offset) * stride
            once, twice, thrice = table[k], table[k + k], table[k + k + k]
            row = offset
            while row < rows:
                for lane in range(0, LANES, NARROW_LANES):
                    at, apart = row * ROW + lane, quarter * ROW
                    bin0, bin2, bin1, bin3 = _butterfly(data, at, apart)
                    _put_four(data, at, apart, (bin0, bin2 * twice, bin1 * once, bin3 * thrice))
                row += span
        span = quarter
    if span == 4:
        for row in range(0, rows, 4):
            for lane in range(0, LANES, NARROW_LANES):
                _put_four(data, row * ROW + lane, ROW, _butterfly(data, row * ROW + lane, ROW))
    elif span == 2:
        for row in range(0, rows, 2):
            upper, lower = get(data, row), get(data, row + 1)
            put(data, row, upper + lower)
            put(data, row + 1, upper - lower)


@step
def fft(plan: Plan, data: np.ndarray, scratch: np.ndarray, out: np.ndarray) -> None:
    """The discrete Fourier transform of `data`, which it overwrites, into `out`, in order.

    The columns are transformed first. Then each sixteen rows are transposed and transformed again.
    `scratch` has sixteen rows.
    """
    groups = len(plan.order) // LANES
    transform_columns(data, len(plan.order), plan.twiddles)
    for group in range(groups):
        _transpose_reversed(data, plan.order[np.uintp(group * LANES)] * ROW, groups * ROW, scratch)
        _first_butterflies(scratch, plan.cross[group * LANES * ROW :], plan.twiddles, groups)
        _last_butterflies(scratch, out[group * ROW :], groups * ROW)


@inline
def _first_butterflies(tile: np.ndarray, cross: np.ndarray, table: np.ndarray, stride: int) -> None:
    """Multiply sixteen rows by `cross`, and take the first radix-4 step of their transform."""
    for row in range(4):
        k = np.uintp(row * stride)
        once, twice, thrice = table[k], table[k + k], table[k + k + k]
        for lane in range(0, LANES, NARROW_LANES):
            at, apart = row * ROW + lane, 4 * ROW
            a, b = _product(tile, cross, at), _product(tile, cross, at + apart)
            c, d = _product(tile, cross, at + 2 * apart), _product(tile, cross, at + 3 * apart)
            bin0, bin2, bin1, bin3 = _combine(a, b, c, d)
            _put_four(tile, at, apart, (bin0, bin1 * once, bin2 * twice, bin3 * thrice))


@inline
def _last_butterflies(tile: np.ndarray, out: np.ndarray, apart: int) -> None:
    """The second step. The sixteen bins go to `out` in order, so many floats apart."""
    for row in range(4):
        for lane in range(0, LANES, NARROW_LANES):
            bin0, bin2, bin1, bin3 = _butterfly(tile, 4 * row * ROW + lane, ROW)
            _put_four(out, row * apart + lane, 4 * apart, (bin0, bin1, bin2, bin3))


@inline
def _product(left: np.ndarray, right: np.ndarray, at: int) -> Vector:
    return _get_narrow(left, at) * _get_narrow(right, at)


@inline
def _put_four(data: np.ndarray, at: int, apart: int, values: tuple[Vector, ...]) -> None:
    _put_narrow(data, at, values[0])
    _put_narrow(data, at + apart, values[1])
    _put_narrow(data, at + 2 * apart, values[2])
    _put_narrow(data, at + 3 * apart, values[3])


@inline
def _get_narrow(data: np.ndarray, at: int) -> Vector:
    return join(load_narrow(data, (at,)), load_narrow(data, (at + LANES,)))


@inline
def _put_narrow(data: np.ndarray, at: int, value: Vector) -> None:
    store(data, (at,), real(value))
    store(data, (at + LANES,), imag(value))


@inline
def _butterfly(data: np.ndarray, at: int, apart: int) -> tuple[Vector, Vector, Vector, Vector]:
    """Bins 0, 2, 1 and 3 of the transform of four rows, which begin so many floats apart."""
    a, c = _get_narrow(data, at), _get_narrow(data, at + 2 * apart)
    b, d = _get_narrow(data, at + apart), _get_narrow(data, at + 3 * apart)
    return _combine(a, b, c, d)


@inline
def _combine(a: Vector, b: Vector, c: Vector, d: Vector) -> tuple[Vector, Vector, Vector, Vector]:
    even, odd, near, far = a + c, b + d, a - c, b - d
    down = join(real(near) + imag(far), imag(near) - real(far))
    up = join(real(near) - imag(far), imag(near) + real(far))
    return even + odd, even - odd, down, up


@inline
def transpose(scratch: np.ndarray) -> None:
    """Make the first sixteen rows the transpose of the next sixteen."""
    _transpose(scratch, LANES * ROW, ROW, scratch)


def _transposer(order: Sequence[int]) -> Any:
    """An intrinsic (source, first, apart, target), which fills sixteen rows of `target`.

    Their lane i is the row of `source` that begins at the float first + order[i] × apart.
    Processors shuffle cheaply only within groups of four floats. So the loads put whole groups in
    their places, and each 4 × 4 tile is then transposed within its group.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        source, target = (
            context.make_array(signature.args[i])(context, builder, values[i]).data for i in (0, 3)
        )
        first, apart = values[1:3]
        rows = [
            builder.gep(source, [builder.add(first, builder.mul(apart, apart.type(i)))])
            for i in order
        ]

        def pointer(floats: Any, index: int, width: int) -> Any:
            kind = ir.VectorType(ir.FloatType(), width).as_pointer()
            return builder.bitcast(builder.gep(floats, [ir.IntType(32)(index)]), kind)

        def shuffle(x: Any, y: Any, order: list[int]) -> Any:
            return builder.shuffle_vector(x, y, ir.VectorType(ir.IntType(32), len(order))(order))

        def within_groups(x: Any, y: Any, order: tuple[int, ...]) -> Any:
            return shuffle(x, y, [group + i for group in (0, 4) for i in order])

        for row, part, lane in itertools.product((0, 8), (0, LANES), range(0, LANES, 4)):
            fours = [builder.load(pointer(at, part + lane, 4), align=4) for at in rows[row:][:8]]
            a, b, c, d = (shuffle(fours[i], fours[i + 4], [*range(8)]) for i in range(4))
            for half, pairs in enumerate([(0, 8, 1, 9), (2, 10, 3, 11)]):
                upper, lower = within_groups(a, b, pairs), within_groups(c, d, pairs)
                for i, picks in enumerate([(0, 1, 8, 9), (2, 3, 10, 11)]):
                    place = pointer(target, (lane + 2 * half + i) * ROW + part + row, 8)
                    builder.store(within_groups(upper, lower, picks), place, align=4)

    def typed(_: Any, source: Any, first: Any, apart: Any, target: Any) -> Any:
        return types.void(source, types.intp, types.intp, target), generate

    return intrinsic(typed)


_transpose = _transposer(range(LANES))
_transpose_reversed = _transposer(bit_reversal(LANES).tolist())
