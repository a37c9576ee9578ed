"""The cross-ambiguity of a residual with the symbols that were sent, laid out as the window is."""

from functools import lru_cache

import numpy as np

from gr_afdm.dsp.jit import kernel
from gr_afdm.dsp.prefix import extend
from gr_afdm.dsp.simd import LANES, conj, load, padded, store, zero
from gr_afdm.estimation.window import whole_tap_phases
from gr_afdm.waveform import Waveform


def cross_ambiguity(waveform: Waveform, residual: np.ndarray, sent: np.ndarray) -> np.ndarray:
    """Σ e[n] s*[n − l] exp(−j2πkn/N), for the window's taps l and Doppler shifts k.

    Those shifts are slow, so runs of products are summed before they are transformed.

    Args:
        residual, sent: Symbols in time, shape (rows, N), complex64.

    Returns:
        Shape (rows, window_length).
    """
    run, transform, phases = _tables(waveform)
    taps = len(phases)
    source = np.zeros((len(sent), waveform.subcarriers + padded(taps)), np.complex64)
    source[:, : waveform.symbol_length] = extend(
        sent, waveform.prefix_length, waveform.suffix_length
    )
    sums = np.empty((len(sent), len(transform), padded(taps)), np.complex64)
    _sum_runs(np.ascontiguousarray(residual, np.complex64), source, run, sums)
    cells = sums[:, :, :taps].transpose(0, 2, 1) @ transform
    return (cells * phases[:, None]).reshape(len(sent), -1)


@lru_cache(maxsize=16)
def _tables(waveform: Waveform) -> tuple[int, np.ndarray, np.ndarray]:
    """The run's length; the transform from runs to Doppler shifts; and each tap's phase."""
    n, reach = waveform.subcarriers, waveform.bins_per_chip // 2
    run, dopplers = max(n // (8 * waveform.bins_per_chip), 1), np.arange(-reach, reach + 1)
    starts = np.arange(0, n, run)
    middles = (starts + np.minimum(starts + run, n) - 1) / 2
    droop = np.sinc(dopplers * run / n) / np.sinc(dopplers / n)
    transform = np.exp(-2j * np.pi * np.outer(middles + 0.5, dopplers) / n) / droop
    taps = np.arange(waveform.prefix_length, -waveform.suffix_length - 1, -1)
    return run, transform.astype(np.complex64), whole_tap_phases(waveform, taps)


@kernel
def _sum_runs(residual: np.ndarray, source: np.ndarray, run: int, sums: np.ndarray) -> None:
    """The lanes are neighbouring taps."""
    for row in range(len(sums)):
        for index in range(sums.shape[1]):
            for tap in range(0, sums.shape[2], LANES):
                value = zero(load(source, (row, 0)))
                for n in range(index * run, min((index + 1) * run, residual.shape[1])):
                    value += conj(load(source, (row, n + tap))) * residual[row, n]
                store(sums, (row, index, tap), value)
