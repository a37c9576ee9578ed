"""How far an estimated channel is from the true one."""

import numpy as np

from gr_afdm.channel.matrix import channel_matrix
from gr_afdm.channel.taps import DelayLine, by_delay_line, weigh
from gr_afdm.dsp.compiler.jit import kernel
from gr_afdm.dsp.phasors import turn
from gr_afdm.paths import Paths, per_symbol
from gr_afdm.waveform import Waveform


def channel_error(waveform: Waveform, true: Paths, estimated: Paths) -> np.ndarray:
    """‖H − Ĥ‖² / ‖H‖² for each channel. Its mean over draws, in dB, is the NMSE.

    Unless the estimate is a matrix, none is built: the DAFT is unitary, and the inner product of
    two paths' delay lines has a closed form. With the ideal chirp's fractional delays this leaves
    out one element in N².
    """
    batch = true.gain.shape[:-1] or estimated.gain.shape[:-1]
    true, estimated = per_symbol(waveform, true, batch), per_symbol(waveform, estimated, batch)
    if estimated.matrix is not None:
        pairs = ((channel_matrix(waveform, true[i]), h) for i, h in enumerate(estimated.matrix))
        errors = [np.linalg.norm(h - own) / (np.linalg.norm(own) or np.inf) for own, h in pairs]
        return np.square(errors).reshape(batch)[()]
    gain = np.hstack([true.gain, -estimated.gain])
    delay = np.hstack([true.delay, estimated.delay])
    doppler = np.hstack([true.doppler, estimated.doppler])
    ratio = np.empty(len(gain))
    for line, rows in by_delay_line(waveform, true, estimated):
        one_path, weights = np.empty(line.taps, complex), np.empty((2, line.taps, gain.shape[1]))
        scratch = one_path, weights, np.empty(gain.shape[1])
        _error_ratio(line, rows, gain, delay, doppler, true.gain.shape[1], scratch, ratio)
    return ratio.reshape(batch)[()]


@kernel
def _error_ratio(
    line: DelayLine,
    rows: np.ndarray,
    gain: np.ndarray,
    delay: np.ndarray,
    doppler: np.ndarray,
    true_count: int,
    scratch: tuple[np.ndarray, np.ndarray, np.ndarray],
    ratio: np.ndarray,
) -> None:
    """The loops over the earlier paths j are innermost and have no branch, so they vectorize."""
    n, (one_path, weights, products) = line.subcarriers, scratch
    for row in rows:
        energy = true_energy = 0.0
        for i in range(gain.shape[1]):
            # With the phase counted from mid-symbol, two Dopplers overlap by a real number.
            centred = gain[row, i] * turn(doppler[row, i] * (n - 1) / (2 * n))
            weigh(line, centred, delay[row, i], doppler[row, i], one_path)
            products[: i + 1] = 0
            for tap, weight in enumerate(one_path):
                weights[0, tap, i], weights[1, tap, i] = weight.real, weight.imag
                for j in range(i + 1 if weight != 0 else 0):
                    products[j] += (
                        weight.real * weights[0, tap, j] + weight.imag * weights[1, tap, j]
                    )
            for j in range(i):
                cycles = max(abs(doppler[row, i] - doppler[row, j]), 1e-30) / 2
                products[j] *= 2 * turn(cycles).imag / (n * turn(cycles / n).imag)
            for j in range(i + 1):
                energy += products[j]
            if i < true_count:
                true_energy = energy
        ratio[row] = energy / true_energy if energy > 0 else 0.0
