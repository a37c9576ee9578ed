"""Solve (HᴴH + λI) u = r for a cyclic banded H, many symbols side by side.

The factorization runs down the rows, each waiting for the last, so the only work that can fill a
vector is the same row of other symbols. Every matrix here is therefore one of `side_by_side`.
Lanes never mix.

With b + 1 taps, the last b unknowns wrap around to the first. They are set aside as a border: the
rest is an ordinary banded Cholesky factorization, and the border is a small Schur complement.
"""

from typing import NamedTuple

import numpy as np

from gr_afdm.dsp.compiler.jit import inline, step
from gr_afdm.dsp.compiler.simd import Vector, conj, flush, maximum, power, root, total, zero
from gr_afdm.dsp.side_by_side import get, get_real, put, put_real

UNROLLED_TAPS = 8
"""The usual number of taps. Called with this constant, the inner loops are compiled unrolled."""


class Band(NamedTuple):
    """The solver's working memory."""

    factor: np.ndarray  # [n, d]: first (HᴴH)[n, n − d], then L[n, n − d]; [n, 0] is 1 / L[n, n]
    border: np.ndarray  # [n, c] is L⁻¹ times the matrix's last b columns
    sides: np.ndarray  # [n, k]: the right-hand sides
    border_nonzero: np.ndarray  # [n]: whether any lane's border is not zero in row n


@step
def eliminate(band: Band, diagonal: Vector) -> None:
    """Factor HᴴH + λI = LLᴴ, and replace each right-hand side r by L⁻¹r. `diagonal` is λ."""
    factor, border, sides, nonzero = band
    length, width = border.shape[0], border.shape[1]
    inner = length - width
    # The border decays down the rows. Cutting it off far below λ saves most of its cost, and
    # keeps it from reaching subnormal numbers, which are slow. The cut must be this low: a
    # channel can leave the corner as small as λ, and each lost term multiplies one of size 1.
    negligible = diagonal * diagonal * 1e-6
    for n in range(inner, length):
        put_real(factor, n, 0, get_real(factor, n, 0) + diagonal)
    last_nonzero = 0
    for n in range(inner):
        put_real(factor, n, 0, get_real(factor, n, 0) + diagonal)
        nonzero[n] = n - last_nonzero <= width or n >= inner - width
        if nonzero[n]:
            _seed_border(factor, border, n)
        if width == UNROLLED_TAPS - 1 and n >= width:
            _eliminate_row(factor, sides, n, UNROLLED_TAPS - 1, diagonal)
        else:
            _eliminate_row(factor, sides, n, min(n, width), diagonal)
        if nonzero[n]:
            if _substitute_border(factor, border, n, negligible) or n < width:
                last_nonzero = n
            _update_corner(factor, border, sides, n)
        elif n >= inner - 2 * width:
            for c in range(width):
                put(border, n, c, zero(get(factor, n, 0)))
    for n in range(inner, length):
        _eliminate_row(factor, sides, n, n - inner, diagonal)


@step
def back_substitute(band: Band) -> None:
    """After `eliminate`, turn the first right-hand side into the solution u."""
    factor, border, sides, nonzero = band
    length, width = border.shape[0], border.shape[1]
    inner = length - width
    for n in range(length - 1, -1, -1):
        value = get(sides, n, 0)
        if n < inner and nonzero[n]:
            for c in range(width):
                value -= get(border, n, c) * get(sides, inner + c, 0)
        end = inner if n < inner else length
        for d in range(min(width, end - 1 - n), 0, -1):
            value -= conj(get(factor, n + d, d)) * get(sides, n + d, 0)
        put(sides, n, 0, value * get_real(factor, n, 0))


@inline
def _eliminate_row(
    factor: np.ndarray, sides: np.ndarray, n: int, reach: int, diagonal: Vector
) -> None:
    _factor_row(factor, n, reach, diagonal)
    _substitute(factor, sides, n, reach)


@inline
def _factor_row(factor: np.ndarray, n: int, reach: int, diagonal: Vector) -> None:
    pivot = get_real(factor, n, 0)
    for d in range(reach, 0, -1):
        value = get(factor, n, d)
        for k in range(reach, d, -1):
            value -= get(factor, n, k) * conj(get(factor, n - d, k - d))
        value *= get_real(factor, n - d, 0)
        put(factor, n, d, value)
        pivot -= power(value)
    # No exact pivot is below λ, so a rounded one may not be either.
    put_real(factor, n, 0, 1 / root(maximum(pivot, diagonal)))


@inline
def _substitute(factor: np.ndarray, columns: np.ndarray, n: int, reach: int) -> None:
    for c in range(columns.shape[1]):
        put(columns, n, c, _substituted(factor, columns, n, c, reach))


@inline
def _substituted(factor: np.ndarray, columns: np.ndarray, n: int, c: int, reach: int) -> Vector:
    """Element n of L⁻¹ times column c, whose earlier elements are done."""
    value = get(columns, n, c)
    for d in range(reach, 0, -1):
        value -= get(factor, n, d) * get(columns, n - d, c)
    return value * get_real(factor, n, 0)


@inline
def _seed_border(factor: np.ndarray, border: np.ndarray, n: int) -> None:
    """Copy row n of the matrix's last b columns, which only the first and last rows reach."""
    width = border.shape[1]
    inner = factor.shape[0] - width
    for c in range(width):
        if n <= c:
            put(border, n, c, get(factor, n, n + width - c))
        elif inner + c - n <= width:
            put(border, n, c, conj(get(factor, inner + c, inner + c - n)))
        else:
            put(border, n, c, zero(get(factor, n, 0)))


@step
def _substitute_border(factor: np.ndarray, border: np.ndarray, n: int, floor: Vector) -> bool:
    """`_substitute` for the border. Zero what is under the floor, and say if anything is left."""
    left = zero(floor)
    for c in range(border.shape[1]):
        value = flush(_substituted(factor, border, n, c, min(n, border.shape[1])), floor)
        put(border, n, c, value)
        left += power(value)
    return total(left) > 0


@inline
def _update_corner(factor: np.ndarray, border: np.ndarray, sides: np.ndarray, n: int) -> None:
    """Take row n's share out of the Schur complement and of its right-hand sides."""
    inner = factor.shape[0] - border.shape[1]
    for c in range(border.shape[1]):
        left = conj(get(border, n, c))
        for d in range(c + 1):
            put(factor, inner + c, d, get(factor, inner + c, d) - left * get(border, n, c - d))
        for side in range(sides.shape[1]):
            put(sides, inner + c, side, get(sides, inner + c, side) - left * get(sides, n, side))
