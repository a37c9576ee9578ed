"""Matrices that hold eight or sixteen symbols side by side, one in each lane of a vector.

An element is a record: the symbols' real parts, then their imaginary parts. So the number of lanes
is part of a matrix's type, and the same kernel compiles for either.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gr_afdm.dsp import fft
from gr_afdm.dsp.compiler.jit import inline, step
from gr_afdm.dsp.compiler.simd import LANES, Vector, imag, join, load, load_like, real, store

Shape = tuple[int, int, np.dtype]
"""A matrix's rows, columns and `element`."""


class Tile(NamedTuple):
    """Which symbol each lane holds, and room to transpose sixteen runs of sixteen samples."""

    rows: np.ndarray
    delays: np.ndarray  # chips by which a lane's symbol may be shifted, as its prefix would have it
    floats: np.ndarray  # for `fft.transpose`


def element(precision: type, lanes: int) -> np.dtype:
    return np.dtype([("re", precision, lanes), ("im", precision, lanes)], align=True)


def carve(memory: np.ndarray, shapes: Sequence[Shape]) -> list[np.ndarray]:
    """Matrices, each on a cache line's edge, from `bytes_for(shapes)` bytes."""
    first, matrices = -memory.ctypes.data % 64, list[np.ndarray]()
    for rows, columns, dtype in shapes:
        matrices.append(np.ndarray((rows, columns), dtype, memory, first))
        first += matrices[-1].nbytes
    return matrices


def bytes_for(shapes: Sequence[Shape]) -> int:
    return sum(rows * columns * dtype.itemsize for rows, columns, dtype in shapes) + 64


def make_tile(lanes: int) -> Tile:
    return Tile(np.zeros(lanes, np.intp), np.zeros(lanes, np.intp), fft.split_zeros(2 * LANES))


@inline
def get(matrix: np.ndarray, row: int, column: int) -> Vector:
    cell = matrix[np.uintp(row), np.uintp(column)]
    return join(load(cell.re, (0,)), load(cell.im, (0,)))


@inline
def put(matrix: np.ndarray, row: int, column: int, value: Vector) -> None:
    cell = matrix[np.uintp(row), np.uintp(column)]
    store(cell.re, (0,), real(value))
    store(cell.im, (0,), imag(value))


@inline
def get_real(matrix: np.ndarray, row: int, column: int) -> Vector:
    return real(get(matrix, row, column))


@inline
def put_real(matrix: np.ndarray, row: int, column: int, value: Vector) -> None:
    """Leave the imaginary parts as they are."""
    store(matrix[np.uintp(row), np.uintp(column)].re, (0,), value)


@inline
def get_lane(matrix: np.ndarray, row: int, column: int, lane: int) -> complex:
    return complex(matrix[row, column].re[lane], matrix[row, column].im[lane])


@inline
def put_lane(matrix: np.ndarray, row: int, column: int, lane: int, value: complex) -> None:
    matrix[row, column].re[lane], matrix[row, column].im[lane] = value.real, value.imag


@step
def gather(
    tile: Tile,
    symbols: np.ndarray,
    start_at: tuple[int, int],
    delayed: bool,
    matrix: np.ndarray,
    column: int,
) -> None:
    """Fill a column from the tile's rows of `symbols`. A single symbol serves for all.

    Args:
        start_at: The row and the sample from which those are counted.
    """
    (offset, skip), length, floats, lanes = start_at, len(matrix), tile.floats, _lanes(matrix)
    span = LANES * LANES // lanes
    for start in range(0, length, span):
        for run in range(LANES):
            lane, begin = run % lanes, start + run // lanes * LANES
            row = offset + tile.rows[lane] if len(symbols) > 1 else 0
            first, at = begin - delayed * tile.delays[lane], (LANES + run) * fft.ROW
            if first >= 0 and begin + LANES <= length:
                fft.put(floats, LANES + run, load(symbols, (row, skip + first)))
                continue
            for i in range(min(LANES, length - begin)):
                value = symbols[row, skip + (first + i) % length] * _sign(first + i, length)
                floats[at + i], floats[at + LANES + i] = value.real, value.imag
        fft.transpose(floats)
        for i in range(min(span, length - start)):
            like, at = get(matrix, 0, 0), _place(i, lanes)
            parts = load_like(like, floats, (at,)), load_like(like, floats, (at + LANES,))
            put(matrix, start + i, column, join(*parts))


@step
def scatter(tile: Tile, matrix: np.ndarray, used: int, symbols: np.ndarray) -> None:
    """The inverse of a delayed `gather`, for the first `used` lanes of the first column."""
    length, floats, lanes = symbols.shape[1], tile.floats, _lanes(matrix)
    span = LANES * LANES // lanes
    for start in range(0, length, span):
        for i in range(min(span, length - start)):
            at, vector = LANES * fft.ROW + _place(i, lanes), get(matrix, start + i, 0)
            store(floats, (at,), real(vector))
            store(floats, (at + LANES,), imag(vector))
        fft.transpose(floats)
        for run in range(LANES):
            lane, begin = run % lanes, start + run // lanes * LANES
            if lane >= used:
                continue
            row, first, at = tile.rows[lane], begin - tile.delays[lane], run * fft.ROW
            if first >= 0 and begin + LANES <= length:
                store(symbols, (row, first), fft.get(floats, run))
                continue
            for i in range(min(LANES, length - begin)):
                value = complex(floats[at + i], floats[at + LANES + i])
                symbols[row, first + i] = value * _sign(first + i, length)


@inline
def _lanes(matrix: np.ndarray) -> int:
    return len(matrix[np.uintp(0), np.uintp(0)].re)


@inline
def _place(sample: int, lanes: int) -> int:
    """Where a tile has the real parts of a sample. With eight lanes it holds 32 samples."""
    return sample % LANES * fft.ROW + sample // LANES * lanes


@inline
def _sign(index: int, length: int) -> int:
    """For odd N, the chirp-periodic prefix changes sign."""
    return -1 if index < 0 and length % 2 else 1
