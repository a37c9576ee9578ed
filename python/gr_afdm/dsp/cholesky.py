"""Cholesky's method for small dense matrices, real or complex, inside kernels.

A = LLᴴ. L replaces A's lower triangle, with reciprocals on its diagonal.
"""

import math

import numpy as np

from gr_afdm.dsp.compiler.jit import inline, step


@inline
def squared(value: complex) -> float:
    """|value|²."""
    return value.real * value.real + value.imag * value.imag


@step
def factor_row(matrix: np.ndarray, row: int) -> None:
    """Turn one row of A into that row of L. The rows above it must be done."""
    diagonal = pivot = matrix[row, row].real
    for column in range(row):
        value = matrix[row, column]
        for k in range(column):
            value -= matrix[row, k] * matrix[column, k].conjugate()
        matrix[row, column] = value * matrix[column, column].real
        pivot -= squared(matrix[row, column])
    # The entries come from single precision; a pivot below their rounding means nothing.
    matrix[row, row] = 1 / math.sqrt(max(pivot, 1e-6 * abs(diagonal) + 1e-30))


@step
def forward(lower: np.ndarray, sides: np.ndarray, side: int, size: int) -> None:
    """Replace b = sides[side, :size] by L⁻¹b."""
    for i in range(size):
        value = sides[side, i]
        for k in range(i):
            value -= lower[i, k] * sides[side, k]
        sides[side, i] = value * lower[i, i].real


@step
def backward(lower: np.ndarray, sides: np.ndarray, side: int, size: int) -> None:
    """Replace b = sides[side, :size] by L⁻ᴴb."""
    for i in range(size - 1, -1, -1):
        value = sides[side, i]
        for k in range(size - 1, i, -1):
            value -= lower[k, i].conjugate() * sides[side, k]
        sides[side, i] = value * lower[i, i].real
