"""The rows that the estimators' kernels work on: windows, atoms and residuals.

They are complex64 arrays in the split layout of `dsp/fft.py`: each run of sixteen bins holds its
real parts and then its imaginary parts, so that an inner product needs no shuffle. Kernels read
them with `load_split`, and Python with `unsplit`.
"""

import numpy as np

from gr_afdm.dsp.compiler.jit import inline
from gr_afdm.dsp.compiler.simd import LANES, Vector, conj, load_split, power, store_split, total
from gr_afdm.dsp.fft import split_zeros


def zero_rows(rows: int, width: int) -> np.ndarray:
    """Shape (rows, width), where the width is a multiple of sixteen."""
    return split_zeros(rows * width // LANES).view(np.complex64).reshape(rows, width)


def unsplit(rows: np.ndarray) -> np.ndarray:
    """The same rows as ordinary complex values."""
    parts = rows.view(np.float32).reshape(-1, 2, LANES)
    return (parts[:, 0] + 1j * parts[:, 1]).reshape(rows.shape)


@inline
def dot(left: np.ndarray, row: int, right: np.ndarray, other: int) -> complex:
    """left[row]ᴴ right[other]."""
    products: Vector = conj(load_split(left, (row, 0))) * load_split(right, (other, 0))
    for i in range(LANES, right.shape[1], LANES):
        products += conj(load_split(left, (row, i))) * load_split(right, (other, i))
    return total(products)


@inline
def energy(vectors: np.ndarray, row: int) -> float:
    """‖vectors[row]‖²."""
    squares = power(load_split(vectors, (row, 0)))
    for i in range(LANES, vectors.shape[1], LANES):
        squares += power(load_split(vectors, (row, i)))
    return total(squares)


@inline
def copy_row(source: np.ndarray, row: int, target: np.ndarray, other: int) -> None:
    for i in range(0, target.shape[1], LANES):
        store_split(target, (other, i), load_split(source, (row, i)))
