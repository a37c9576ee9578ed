"""The cross-ambiguity of a residual with the symbols that were sent, laid out as the window is."""

from functools import lru_cache

import numpy as np

from gr_afdm.dsp.compiler.jit import kernel
from gr_afdm.dsp.compiler.simd import (
    LANES,
    conj,
    load,
    load_split,
    padded,
    store,
    store_split,
    zero,
)
from gr_afdm.dsp.prefix import extend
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
    run, tones, phases = _tables(waveform)
    taps = len(phases)
    source = np.zeros((len(sent), waveform.subcarriers + padded(taps)), np.complex64)
    source[:, : waveform.symbol_length] = extend(
        sent, waveform.prefix_length, waveform.suffix_length
    )
    sums = np.empty((tones.shape[1], LANES), np.complex64)
    cells = np.empty((len(sent), waveform.bins_per_chip, padded(taps)), np.complex64)
    _correlate(np.ascontiguousarray(residual, np.complex64), source, run, tones, sums, cells)
    return np.multiply(cells[:, :, :taps].swapaxes(1, 2), phases[:, None], order="C").reshape(
        len(sent), -1
    )


@lru_cache(maxsize=16)
def _tables(waveform: Waveform) -> tuple[int, np.ndarray, np.ndarray]:
    """The run's length; the tones [k ≥ 0, run, cosine or sine]; and each tap's phase."""
    n, reach = waveform.subcarriers, waveform.bins_per_chip // 2
    run, dopplers = max(n // (8 * waveform.bins_per_chip), 1), np.arange(reach + 1)[:, None]
    starts = np.arange(0, n, run)
    middles = (starts + np.minimum(starts + run, n) - 1) / 2
    droop = np.sinc(dopplers * run / n) / np.sinc(dopplers / n)
    angle = 2 * np.pi * dopplers * (middles + 0.5) / n
    tones = np.stack([np.cos(angle) / droop, np.sin(angle) / droop], axis=2)
    taps = np.arange(waveform.prefix_length, -waveform.suffix_length - 1, -1)
    return run, tones.astype(np.float32), whole_tap_phases(waveform, taps)


@kernel
def _correlate(
    residual: np.ndarray,
    source: np.ndarray,
    run: int,
    tones: np.ndarray,
    sums: np.ndarray,
    cells: np.ndarray,
) -> None:
    """Fill cells[row, Doppler, tap]. The lanes are neighbouring taps; ±k share their products."""
    for row in range(len(cells)):
        for tap in range(0, cells.shape[2], LANES):
            for index in range(len(sums)):
                value = zero(load(source, (row, 0)))
                for n in range(index * run, min((index + 1) * run, residual.shape[1])):
                    value += conj(load(source, (row, n + tap))) * residual[row, n]
                store_split(sums, (index, 0), value)
            for k in range(len(tones)):
                even = odd = zero(load(source, (row, 0)))
                for index in range(len(sums)):
                    value = load_split(sums, (index, 0))
                    even += value * tones[k, index, 0]
                    odd += value * tones[k, index, 1]
                store(cells, (row, len(tones) - 1 + k, tap), even - odd * 1j)
                store(cells, (row, len(tones) - 1 - k, tap), even + odd * 1j)
