"""The discrete affine Fourier transform: a chirp, an FFT and a second chirp."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
import scipy.fft

from gr_afdm import checks
from gr_afdm.dsp.compiler.jit import kernel
from gr_afdm.dsp.compiler.simd import LANES, imag, join, load, real, store
from gr_afdm.dsp.fft import Plan, fft, get, make_plan, put, split_zeros, to_split
from gr_afdm.dsp.pool import borrowed
from gr_afdm.waveform import Waveform


class _Memory(NamedTuple):
    """For `_transform`, in the split layout."""

    plan: Plan
    before: np.ndarray  # the first chirp
    after: np.ndarray  # the second
    data: np.ndarray
    spectrum: np.ndarray
    scratch: np.ndarray


def daft(waveform: Waveform, samples: np.ndarray) -> np.ndarray:
    """Take symbols from time to the DAFT domain: y = Λ(c2) F Λ(c1) r, which is unitary.

    Args:
        samples: Symbols without their prefix, shape (..., N).

    Returns:
        Shape (..., N); complex64 for single-precision input, otherwise complex128.
    """
    samples = checks.symbols("samples", samples, waveform.subcarriers)
    return _apply(waveform, samples, 0, -1)


def demodulate(waveform: Waveform, symbols: np.ndarray) -> np.ndarray:
    """`daft` after `remove_prefix`, in one step: shape (..., symbol_length) to (..., N)."""
    symbols = checks.symbols("symbols", symbols, waveform.symbol_length)
    return _apply(waveform, symbols, waveform.prefix_length, -1)


def idaft(waveform: Waveform, bins: np.ndarray) -> np.ndarray:
    """Modulate: s[n] = Σ x[m] exp(j2π(c1 n² + c2 m² + nm/N)) / √N. The inverse of `daft`."""
    bins = checks.symbols("bins", bins, waveform.subcarriers)
    return _apply(waveform, bins, 0, +1)


def _apply(waveform: Waveform, values: np.ndarray, first: int, sign: int) -> np.ndarray:
    """Transform N values of each row, from `first` on. `sign` is the exponent's.

    Where the kernels' own FFT applies, all three steps take one pass, in a third of the time.
    """
    n = waveform.subcarriers
    if values.dtype != np.complex64 or n < LANES**2 or n.bit_count() > 1:
        before, after = _chirps(waveform, values.dtype, sign)
        chirped = values[..., first : first + n] * before
        transform = scipy.fft.fft if sign < 0 else scipy.fft.ifft
        spectrum = transform(chirped, norm="backward" if sign < 0 else "forward", overwrite_x=True)
        return np.multiply(spectrum, after, out=spectrum)
    out = np.empty((*values.shape[:-1], n), np.complex64)
    rows = (values if values.flags.carray else values.copy()).reshape(-1, values.shape[-1])
    with borrowed(_allocate, waveform, sign) as memory:
        _transform(memory, rows, first, sign, out.reshape(-1, n))
    return out


@lru_cache(maxsize=64)
def _chirps(waveform: Waveform, dtype: np.dtype, sign: int) -> tuple[np.ndarray, np.ndarray]:
    """The chirps before and after the FFT."""
    squares = np.arange(waveform.subcarriers) ** 2
    in_time = np.exp(sign * 2j * np.pi * waveform.c1 * squares).astype(dtype)
    in_bins = np.exp(sign * 2j * np.pi * waveform.c2 * squares) / np.sqrt(waveform.subcarriers)
    return (in_time, in_bins.astype(dtype)) if sign < 0 else (in_bins.astype(dtype), in_time)


def _allocate(waveform: Waveform, sign: int) -> _Memory:
    rows = waveform.subcarriers // LANES
    before, after = map(to_split, _chirps(waveform, np.dtype(np.complex64), sign))
    plan, scratch = make_plan(waveform.subcarriers), split_zeros(LANES)
    return _Memory(plan, before, after, split_zeros(rows), split_zeros(rows), scratch)


@kernel
def _transform(m: _Memory, rows: np.ndarray, first: int, sign: int, out: np.ndarray) -> None:
    """The inverse FFT is the conjugate of the conjugate's FFT."""
    for row in range(len(rows)):
        for i in range(len(m.plan.order)):
            value = load(rows, (row, first + i * LANES)) * get(m.before, i)
            put(m.data, i, join(real(value), imag(value) * -sign))
        fft(m.plan, m.data, m.scratch, m.spectrum)
        for i in range(len(m.plan.order)):
            value = get(m.spectrum, i)
            store(out, (row, i * LANES), join(real(value), imag(value) * -sign) * get(m.after, i))
