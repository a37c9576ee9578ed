"""How far an estimated channel is from the true one."""

import math

import numpy as np

from gr_afdm.channel.taps import WHOLE, DelayLine, by_delay_line, sine, turn, weigh
from gr_afdm.dsp.jit import kernel
from gr_afdm.paths import Paths, per_symbol
from gr_afdm.waveform import Waveform


def channel_error(waveform: Waveform, true: Paths, estimated: Paths) -> np.ndarray:
    """‖H − Ĥ‖² / ‖H‖² for each channel. Its mean over draws, in dB, is the NMSE.

    No matrix is built: the DAFT is unitary, and the inner product of two paths' delay lines has a
    closed form. With the ideal chirp's fractional delays this leaves out one element in N².
    """
    batch = true.gain.shape[:-1] or estimated.gain.shape[:-1]
    true, estimated = per_symbol(waveform, true, batch), per_symbol(waveform, estimated, batch)
    gain = np.hstack([true.gain, -estimated.gain])
    delay = np.hstack([true.delay, estimated.delay])
    doppler = np.hstack([true.doppler, estimated.doppler])
    ratio = np.empty(len(gain))
    for line, rows in by_delay_line(waveform, true, estimated):
        weights = np.empty((gain.shape[1], line.taps), complex)
        _error_ratio(line, rows, gain, delay, doppler, true.gain.shape[1], weights, ratio)
    return ratio.reshape(batch)[()]


@kernel
def _error_ratio(
    line: DelayLine,
    rows: np.ndarray,
    gain: np.ndarray,
    delay: np.ndarray,
    doppler: np.ndarray,
    true_count: int,
    weights: np.ndarray,
    ratio: np.ndarray,
) -> None:
    n = line.subcarriers
    for row in rows:
        energy = true_energy = 0.0
        for i in range(gain.shape[1]):
            if gain[row, i] == 0:
                continue
            # With the phase counted from mid-symbol, two Dopplers overlap by a real number.
            centred = gain[row, i] * turn(doppler[row, i] * (n - 1) / (2 * n))
            weigh(line, centred, delay[row, i], doppler[row, i], weights[i])
            for j in range(i + 1):
                apart = line.kind == WHOLE and delay[row, i] != delay[row, j]
                if apart or gain[row, j] == 0:
                    continue
                product = 0.0
                for tap in range(line.taps):
                    product += (weights[i, tap] * weights[j, tap].conjugate()).real
                angle = math.pi * (doppler[row, i] - doppler[row, j])
                if product != 0 and angle != 0:
                    product *= math.sin(angle) / (n * sine(angle / n))
                energy += product if i == j else 2 * product
            if i < true_count:
                true_energy = energy
        ratio[row] = energy / true_energy if energy > 0 else 0.0
