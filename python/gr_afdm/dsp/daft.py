"""The discrete affine Fourier transform: a chirp, an FFT and a second chirp."""

from functools import lru_cache

import numpy as np
import scipy.fft

from gr_afdm import checks
from gr_afdm.dsp.jit import kernel
from gr_afdm.dsp.simd import LANES, load, store
from gr_afdm.waveform import Waveform


def daft(waveform: Waveform, samples: np.ndarray) -> np.ndarray:
    """Take symbols from time to the DAFT domain: y = Λ(c2) F Λ(c1) r, which is unitary.

    Args:
        samples: Symbols without their prefix, shape (..., N).

    Returns:
        Shape (..., N); complex64 for single-precision input, otherwise complex128.
    """
    samples = checks.symbols("samples", samples, waveform.subcarriers)
    in_time, in_bins = _chirps(waveform, samples.dtype, -1)
    spectrum = scipy.fft.fft(_times(samples.copy(), in_time), overwrite_x=True)
    return _times(spectrum, in_bins)


def idaft(waveform: Waveform, bins: np.ndarray) -> np.ndarray:
    """Modulate: s[n] = Σ x[m] exp(j2π(c1 n² + c2 m² + nm/N)) / √N. The inverse of `daft`."""
    bins = checks.symbols("bins", bins, waveform.subcarriers)
    in_time, in_bins = _chirps(waveform, bins.dtype, +1)
    samples = scipy.fft.ifft(_times(bins.copy(), in_bins), norm="forward", overwrite_x=True)
    return _times(samples, in_time)


@lru_cache(maxsize=64)
def _chirps(waveform: Waveform, dtype: np.dtype, sign: int) -> tuple[np.ndarray, np.ndarray]:
    squares = np.arange(waveform.subcarriers) ** 2
    in_time = np.exp(sign * 2j * np.pi * waveform.c1 * squares)
    in_bins = np.exp(sign * 2j * np.pi * waveform.c2 * squares) / np.sqrt(waveform.subcarriers)
    return in_time.astype(dtype), in_bins.astype(dtype)


def _times(values: np.ndarray, chirp: np.ndarray) -> np.ndarray:
    """values × chirp, in place. NumPy's own complex product costs as much as the FFT."""
    _multiply(values.reshape(-1, len(chirp)), chirp)
    return values


@kernel
def _multiply(rows: np.ndarray, chirp: np.ndarray) -> None:
    whole = len(chirp) - len(chirp) % LANES
    for row in range(len(rows)):
        for n in range(0, whole, LANES):
            store(rows, (row, n), load(rows, (row, n)) * load(chirp, (n,)))
        for n in range(whole, len(chirp)):
            rows[row, n] *= chirp[n]
