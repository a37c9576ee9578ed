"""The energy of samples, without the temporary arrays that NumPy would make."""

import numpy as np

from gr_afdm.dsp.compiler.jit import brief_kernel
from gr_afdm.dsp.compiler.simd import LANES, load_unordered, power, total, zero


@brief_kernel
def energy(samples: np.ndarray) -> float:
    """Σ |x|² for contiguous complex samples. It is summed in their precision."""
    whole, value = len(samples) - len(samples) % LANES, 0.0
    if whole:
        sums = zero(power(load_unordered(samples, (0,))))
        for n in range(0, whole, LANES):
            sums += power(load_unordered(samples, (n,)))
        value = total(sums)
    for n in range(whole, len(samples)):
        value += samples[n].real ** 2 + samples[n].imag ** 2
    return value


def row_energies(rows: np.ndarray) -> np.ndarray:
    """The `energy` of each row of a complex array, shape (rows, n)."""
    energies = np.empty(len(rows))
    _sum_squares(rows if rows.flags.carray else rows.copy(), energies)
    return energies


@brief_kernel
def _sum_squares(rows: np.ndarray, energies: np.ndarray) -> None:
    for row in range(len(rows)):
        energies[row] = energy(rows[row])
