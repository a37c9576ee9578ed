"""The paper's random channel, and noise."""

import math

import numpy as np

from gr_afdm import checks
from gr_afdm.paths import Paths
from gr_afdm.waveform import Waveform

MAX_RANDOM_PATHS = 1024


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
    """Circular white Gaussian noise, complex64."""
    parts = rng.standard_normal((*shape[:-1], 2 * shape[-1]), np.float32)
    parts *= math.sqrt(variance / 2)
    return parts.view(np.complex64)
