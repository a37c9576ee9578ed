"""The paper's random channel, and noise."""

import math

import numpy as np

from gr_afdm import checks
from gr_afdm.dsp.compiler.jit import kernel
from gr_afdm.paths import Paths
from gr_afdm.waveform import Waveform

MAX_RANDOM_PATHS = 1024
_PIECE = 1 << 16  # samples of noise at a time, which fit the cache


def random_paths(
    waveform: Waveform,
    rng: np.random.Generator,
    symbols: int | None = None,
    *,
    count: int = 5,
    fractional_delay: bool = False,
) -> Paths:
    """Draw Table II's channel: gains CN(0, 1/P), delays and Dopplers uniform over the window.

    A batch drawn in pieces equals the batch drawn at once.

    Args:
        symbols: How many channels to draw; None for a single one.
        count: P, the paths in a channel. They may share a delay.
    """
    count = checks.integer("The number of paths", count, 1, MAX_RANDOM_PATHS)
    batch = () if symbols is None else (checks.integer("symbols", symbols),)
    energy, phase, delay, doppler = np.moveaxis(rng.random((*batch, 4, count)), -2, 0)
    gain = np.sqrt(-np.log1p(-energy) / count) * np.exp(2j * np.pi * phase)
    longest = waveform.max_delay
    delay = delay * longest if fractional_delay else np.floor(delay * (longest + 1))
    return Paths(gain, delay, (2 * doppler - 1) * waveform.max_doppler)


def noise_variance(snr_db: float) -> float:
    """The noise's power beside a signal of unit power. An infinite SNR is no noise."""
    return 0.0 if snr_db == math.inf else 10 ** (-checks.number("snr_db", snr_db, -100, 300) / 10)


def noise(rng: np.random.Generator, shape: tuple[int, ...], variance: float) -> np.ndarray:
    """Circular white Gaussian noise, complex64. Drawn in pieces, it equals that drawn at once.

    This is Box and Muller's method, which suits NumPy's vectorized logarithm and sines: it takes
    a third of the time of `standard_normal`.
    """
    out = np.empty(math.prod(shape), np.complex64)
    for start in range(0, len(out), _PIECE):
        piece = out[start : start + _PIECE]
        energy, angle = np.empty((2, len(piece)), np.float32)
        _split(rng.random(len(piece)), energy, angle)
        _polar(np.log(energy), np.cos(angle), np.sin(angle), math.sqrt(variance), piece.view("f4"))
    return out.reshape(shape)


@kernel
def _split(uniform: np.ndarray, energy: np.ndarray, angle: np.ndarray) -> None:
    """Two uniform numbers from each one's 53 bits: its leading digits, and its last 21."""
    for i in range(len(uniform)):
        scaled = uniform[i] * 2.0**32
        energy[i], angle[i] = 1 - uniform[i], 2 * math.pi * (scaled - np.floor(scaled))


@kernel
def _polar(
    logs: np.ndarray, cosines: np.ndarray, sines: np.ndarray, deviation: float, out: np.ndarray
) -> None:
    for i in range(len(logs)):
        radius = np.sqrt(abs(logs[i])) * np.float32(deviation)
        out[2 * i], out[2 * i + 1] = radius * cosines[i], radius * sines[i]
