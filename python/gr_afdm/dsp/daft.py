"""The discrete affine Fourier transform: a chirp, an FFT and a second chirp."""

from functools import lru_cache

import numpy as np
import scipy.fft

from gr_afdm import checks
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
    spectrum = scipy.fft.fft(_times(samples, in_time), overwrite_x=True)
    return _times(spectrum, in_bins, out=spectrum)


def idaft(waveform: Waveform, bins: np.ndarray) -> np.ndarray:
    """Modulate: s[n] = Σ x[m] exp(j2π(c1 n² + c2 m² + nm/N)) / √N. The inverse of `daft`."""
    bins = checks.symbols("bins", bins, waveform.subcarriers)
    in_time, in_bins = _chirps(waveform, bins.dtype, +1)
    samples = scipy.fft.ifft(_times(bins, in_bins), norm="forward", overwrite_x=True)
    return _times(samples, in_time, out=samples)


@lru_cache(maxsize=64)
def _chirps(waveform: Waveform, dtype: np.dtype, sign: int) -> tuple[np.ndarray, np.ndarray]:
    squares = np.arange(waveform.subcarriers) ** 2
    in_time = np.exp(sign * 2j * np.pi * waveform.c1 * squares)
    in_bins = np.exp(sign * 2j * np.pi * waveform.c2 * squares) / np.sqrt(waveform.subcarriers)
    return in_time.astype(dtype), in_bins.astype(dtype)


def _times(values: np.ndarray, chirp: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
    out = np.empty(values.shape, values.dtype) if out is None else out
    with np.errstate(invalid="ignore", over="ignore"):  # A non-finite symbol spoils itself only.
        return np.multiply(values, chirp, out=out)
