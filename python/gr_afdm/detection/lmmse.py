"""The linear equalizers."""

from typing import NamedTuple

import numpy as np

from gr_afdm import checks
from gr_afdm.detection.banded_system import LEAST_GAIN
from gr_afdm.detection.system import solve
from gr_afdm.dsp.compiler.jit import brief_kernel
from gr_afdm.dsp.daft import daft, idaft
from gr_afdm.dsp.pilot import data_bins, insert_pilot, pilot_samples
from gr_afdm.methods import takes
from gr_afdm.paths import Paths
from gr_afdm.waveform import Waveform


class Detection(NamedTuple):
    """An equalizer's output: symbols = x + an error of the given variance."""

    symbols: np.ndarray  # (symbols, data_length), unbiased
    variance: np.ndarray  # (symbols,)
    gain: np.ndarray  # (symbols,): the method's own, biased estimate is gain × symbols
    ratios: np.ndarray | None = None  # a detector's own soft bits. `symbols` are then decisions.


Prior = tuple[np.ndarray, np.ndarray]
"""The data's mean, shape (symbols, data_length), and each row's variance about it."""


@takes("prior", "samples", "antennas", "any-modulation")
def lmmse(
    waveform: Waveform,
    bins: np.ndarray,
    paths: Paths,
    noise: np.ndarray,
    modulation: str,
    *,
    prior: Prior | None = None,
    samples: np.ndarray | None = None,
    tolerance: float = 0.0,
) -> Detection:
    """x̂ = (HᴴH + σ²I)⁻¹Hᴴ(y − H x_pilot): the paper's formula, after cancelling the pilot.

    Args:
        prior: Cancel this mean of the data too.
        samples: The symbols that gave the bins. The solver works in time, so they save a DAFT.
        tolerance: Leave out a pulse's outer taps where they hold less than this share of the
            noise. The rest are then computed every few samples, and interpolated. On the "sdr"
            preset that halves the work. At 0 the solve is exact.
    """
    tolerance = checks.number("tolerance", tolerance, 0, 1)
    received = idaft(waveform, bins) if samples is None else samples
    if prior is not None:
        return cancel(waveform, paths, received, noise, *prior, tolerance)
    return linear_step(waveform, paths, received, pilot_samples(waveform), noise, tolerance)


@takes("antennas", "any-modulation")
def lmmse_printed(
    waveform: Waveform, bins: np.ndarray, paths: Paths, noise: np.ndarray, modulation: str
) -> Detection:
    """x̂ = (HᴴH + σ²I)⁻¹Hᴴy, as printed. The pilot is taken for data, and leaks into it."""
    nothing = np.zeros((1, waveform.subcarriers), np.complex64)
    return linear_step(waveform, paths, idaft(waveform, bins), nothing, noise)


def cancel(
    waveform: Waveform,
    paths: Paths,
    received: np.ndarray,
    noise: np.ndarray,
    mean: np.ndarray,
    variance: np.ndarray,
    tolerance: float = 0.0,
) -> Detection:
    """Estimate each data symbol after cancelling the prior mean of all the others.

    `tolerance` is as for `lmmse`.
    """
    prior_samples = idaft(waveform, insert_pilot(waveform, mean))
    step = linear_step(
        waveform, paths, received, prior_samples, noise / variance, tolerance * variance
    )
    return Detection(mean + step.symbols, variance * step.variance, step.gain)


def linear_step(
    waveform: Waveform,
    paths: Paths,
    received: np.ndarray,
    mean: np.ndarray,
    loading: np.ndarray,
    tolerance: float | np.ndarray = 0.0,
) -> Detection:
    """Estimate the data minus a prior mean. The variance is relative to the prior's."""
    correction, shortfall = solve(waveform, paths, received, mean, loading, tolerance)
    variance, gain = np.empty(len(shortfall)), np.empty(len(shortfall))
    _variance_and_gain(shortfall, variance, gain)
    return Detection(data_bins(waveform, daft(waveform, correction)), variance, gain)


@brief_kernel
def _variance_and_gain(shortfall: np.ndarray, variance: np.ndarray, gain: np.ndarray) -> None:
    for row in range(len(shortfall)):
        gain[row] = min(max(1 - shortfall[row], LEAST_GAIN), 1.0)
        variance[row] = (1e-12 if shortfall[row] < 1e-12 else shortfall[row]) / gain[row]
