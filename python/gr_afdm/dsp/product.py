"""Small matrix products, without BLAS.

BLAS would share each with its pool of threads, which then spin beside a receiver's own and can
halve its speed. It would also round a burst's results differently in each batch.
"""

import numpy as np

from gr_afdm.dsp.compiler.jit import kernel
from gr_afdm.dsp.compiler.simd import LANES, load_unordered, padded, store_unordered, zero


def product(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """left @ right, in complex single precision."""
    count = right.shape[1]
    columns = np.zeros((len(right), padded(count)), np.complex64)
    columns[:, :count] = right
    out = np.empty((len(left), padded(count)), np.complex64)
    _multiply(np.require(left, np.complex64, ["C", "W"]), columns, out)
    return out[:, :count]


def each_row(matrix: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """matrix @ row, for each row."""
    return np.ascontiguousarray(product(matrix, rows.T).T)


@kernel
def _multiply(left: np.ndarray, right: np.ndarray, out: np.ndarray) -> None:
    """Two rows at a time keep the multipliers busy."""
    for first in range(0, out.shape[1], LANES):
        for row in range(0, len(out), 2):
            other = min(row + 1, len(out) - 1)
            one = two = zero(load_unordered(out, (row, first)))
            for k in range(len(right)):
                values = load_unordered(right, (k, first))
                one += values * left[row, k]
                two += values * left[other, k]
            store_unordered(out, (row, first), one)
            store_unordered(out, (other, first), two)
