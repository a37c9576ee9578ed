"""Expectation propagation: LMMSE, repeated with what the constellation adds."""

from collections.abc import Callable
from functools import partial

import numpy as np

from gr_afdm import checks
from gr_afdm.detection.lmmse import Detection, Prior, cancel, linear_step
from gr_afdm.detection.soft import posterior
from gr_afdm.dsp.daft import idaft
from gr_afdm.dsp.pilot import pilot_samples
from gr_afdm.methods import takes
from gr_afdm.paths import Paths
from gr_afdm.waveform import Waveform

_ROUNDS = 6
_STEP = 0.8  # the share of each update that is taken; the whole of it oscillates
_LEAST_VARIANCE = 1e-4


@takes("prior", "antennas")
def expectation_propagation(
    waveform: Waveform,
    bins: np.ndarray,
    paths: Paths,
    noise: np.ndarray,
    modulation: str,
    *,
    prior: Prior | None = None,
    rounds: int = _ROUNDS,
) -> Detection:
    """Alternate between the linear estimate and the constellation, passing on only what is new.

    The prior of the data has one variance for the whole symbol, which keeps each round on the
    banded solver. The first round is "lmmse". A decoder's `prior` holds more than the
    constellation can add, so with one there is a single round.
    """
    rounds = checks.integer("rounds", rounds, 1, 100)
    received = idaft(waveform, bins)
    if prior is not None:
        return cancel(waveform, paths, received, noise, *prior)
    equalized = linear_step(waveform, paths, received, pilot_samples(waveform), noise)
    return propagate(
        equalized, partial(cancel, waveform, paths, received, noise), modulation, rounds
    )


def propagate(
    equalized: Detection,
    with_prior: Callable[[np.ndarray, np.ndarray], Detection],
    modulation: str,
    rounds: int = _ROUNDS,
) -> Detection:
    """The rounds that follow a linear estimate, for any waveform that spreads its cells.

    Args:
        with_prior: Equalizes again, given the data's mean and each row's variance about it.
    """
    mean, variance = np.zeros_like(equalized.symbols), np.ones(len(equalized.variance))
    for _ in range(rounds - 1):
        new_mean, new_variance = extrinsic(
            equalized.symbols,
            equalized.variance,
            *posterior(equalized.symbols, equalized.variance, modulation),
        )
        mean += np.float32(_STEP) * (new_mean - mean)
        variance += _STEP * (new_variance - variance)
        equalized = with_prior(mean, variance)
    return equalized._replace(gain=np.ones(len(equalized.variance)))


def extrinsic(
    symbols: np.ndarray, error_variance: np.ndarray, mean: np.ndarray, variance: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Divide a posterior (`mean`, `variance`) by the equalizer's Gaussian that it was made from."""
    share = np.minimum(variance / error_variance, 0.9)
    mean = mean + (share / (1 - share)).astype(np.float32)[:, None] * (mean - symbols)
    return mean, np.clip(variance / (1 - share), _LEAST_VARIANCE, 1)
