"""The effective channel in the DAFT domain: Theorem 1, built in the paper's three ways."""

import numpy as np
import scipy.fft

from gr_afdm import checks
from gr_afdm.channel.taps import delay_line, time_matrix
from gr_afdm.dsp.compiler.jit import kernel
from gr_afdm.dsp.daft import daft
from gr_afdm.paths import Paths, per_symbol
from gr_afdm.waveform import Waveform

MAX_DENSE_SUBCARRIERS = 4096


def channel_matrix(waveform: Waveform, paths: Paths, method: str = "fft") -> np.ndarray:
    """H_eff, for which y = H_eff x + noise.

    H[m, n] = Σ h α(m, n) F(m, n), where F is a sum over the symbol's N samples. The methods give
    the same matrix and differ in how they take that sum. A waveform with a pulse has no such sum:
    its matrix comes from the band-limited taps, whichever method is named.

    Args:
        method: "elementwise", term by term, O(N³); "fft", one FFT a column, O(N² log N);
            "segments", a closed form for each of a chirp's sweeps, O(N² · 2Nc1).

    Returns:
        Shape (N, N), or (symbols, N, N) for a batch of channels; complex128.
    """
    spread = _METHODS[checks.choice("channel matrix method", method, _METHODS)]
    check_dense(waveform)
    n = waveform.subcarriers
    batch = paths.gain.shape[:-1] if isinstance(paths, Paths) else ()
    channels = per_symbol(waveform, paths, batch)
    matrices = np.zeros((len(channels.gain), n, n), complex)
    for matrix, channel in zip(matrices, channels, strict=True):  # type: ignore[call-overload]
        if waveform.rolloff is not None:
            in_time = time_matrix(waveform, delay_line(waveform, True), channel)
            matrix += daft(waveform, daft(waveform, in_time.conj()).conj().T).T
            continue
        for gain, delay, doppler in zip(channel.gain, channel.delay, channel.doppler, strict=True):
            by_row, by_column = _alpha(waveform, delay, doppler)
            shift = waveform.bins_per_chip * delay - doppler
            columns = spread(waveform, shift, delay - round(delay))
            columns *= gain * by_column[:, None]
            columns *= by_row
            matrix += columns.T
    return matrices.reshape(*batch, n, n)


def check_dense(waveform: Waveform) -> None:
    """Refuse a waveform whose N × N matrix would take gigabytes."""
    if waveform.subcarriers > MAX_DENSE_SUBCARRIERS:
        raise ValueError(
            f"N = {waveform.subcarriers} is too large for a dense channel matrix. "
            f"Use N ≤ {MAX_DENSE_SUBCARRIERS}; to equalize, whole delays or a pulse also do."
        )


def wrap_count(waveform: Waveform) -> np.ndarray:
    """d[n, n̄]: how often chirp n has wrapped around the band before sample n̄."""
    index = np.arange(waveform.subcarriers, dtype=np.int32)
    frequency = index[:, None] + waveform.bins_per_chip * index
    return np.maximum((frequency - 1) // waveform.subcarriers, 0)


def _alpha(waveform: Waveform, delay: float, doppler: float) -> tuple[np.ndarray, np.ndarray]:
    """α(m, n), as a factor for each row m and one for each column n."""
    n = np.arange(waveform.subcarriers)
    cycles = waveform.c1 * delay**2 - (n + doppler) * delay / len(n) + waveform.c2 * n**2
    return np.exp(-2j * np.pi * waveform.c2 * n**2), np.exp(2j * np.pi * cycles)


# Each method returns F transposed, [n, m], given shift = 2Nc1·l − k and the delay's fraction ι.


def _terms(waveform: Waveform, shift: float, fraction: float) -> np.ndarray:
    """u[n, n̄] / N: the terms of F without their factor exp(−j2πmn̄/N)."""
    n = np.arange(waveform.subcarriers)
    terms = _roots(len(n)).conj()[np.outer(n, n) % len(n)]
    terms *= np.exp(-2j * np.pi * shift * n / len(n)) / len(n)
    terms *= _wrap_phases(waveform, fraction)[wrap_count(waveform)]
    return terms


def _by_fft(waveform: Waveform, shift: float, fraction: float) -> np.ndarray:
    return scipy.fft.fft(_terms(waveform, shift, fraction), overwrite_x=True)


def _by_element(waveform: Waveform, shift: float, fraction: float) -> np.ndarray:
    terms = _terms(waveform, shift, fraction)
    out = np.empty_like(terms)
    _sum_terms(terms, _roots(len(terms)), out)
    return out


def _by_segment(waveform: Waveform, shift: float, fraction: float) -> np.ndarray:
    n = waveform.subcarriers
    # β = m − n + shift. Moving its whole part into the index keeps β = 0 in one known place.
    whole = round(shift)
    beta = (np.arange(n) + n // 2) % n - n // 2 + (shift - whole)
    ramp = np.exp(-2j * np.pi * (shift - whole) * np.arange(n + 1) / n)
    with np.errstate(divide="ignore", invalid="ignore"):
        scale = -1 / (n * np.expm1(-2j * np.pi * beta / n))
    out = np.empty((n, n), complex)
    _sum_segments(_wrap_phases(waveform, fraction), ramp, _roots(n), scale, whole % n, out)
    return out


def _roots(n: int) -> np.ndarray:
    return np.exp(-2j * np.pi * np.arange(n) / n)


def _wrap_phases(waveform: Waveform, fraction: float) -> np.ndarray:
    return np.exp(2j * np.pi * fraction * np.arange(waveform.bins_per_chip + 1))


@kernel
def _sum_terms(terms: np.ndarray, roots: np.ndarray, out: np.ndarray) -> None:
    size = len(roots)
    for n in range(size):
        for m in range(size):
            value, index = 0j, 0
            for sample in range(size):
                value += terms[n, sample] * roots[index]
                index = index + m if index + m < size else index + m - size
            out[n, m] = value


@kernel
def _sum_segments(
    phases: np.ndarray,
    ramp: np.ndarray,
    roots: np.ndarray,
    scale: np.ndarray,
    whole: int,
    out: np.ndarray,
) -> None:
    """A segment from a to b sums to (z^a − z^b) / (1 − z), with z = exp(−j2πβ/N).

    Neighbours share an edge, so each edge is visited once. Near β = 0 that form is 0/0, and the
    one such element of each column is summed directly.
    """
    size, sweeps = len(roots), len(phases) - 1
    for n in range(size):
        for m in range(size):
            out[n, m] = 0
        peak, direct, start = (n - whole) % size, 0j, 0
        for edge in range(sweeps + 2):
            sample = 0 if edge == 0 else min((edge * size - n) // sweeps + 1, size)
            opens = phases[edge] if edge <= sweeps else 0j
            closes = phases[edge - 1] if edge > 0 else 0j
            jump, stride = (opens - closes) * ramp[sample], sample % size
            index = (whole - n) * sample % size
            for m in range(size):
                out[n, m] += jump * roots[index]
                index = index + stride if index + stride < size else index + stride - size
            for inside in range(start, sample):
                direct += closes * ramp[inside]
            start = sample
        for m in range(size):
            out[n, m] *= scale[m - peak]
        out[n, peak] = direct / size


_METHODS = {"elementwise": _by_element, "fft": _by_fft, "segments": _by_segment}
