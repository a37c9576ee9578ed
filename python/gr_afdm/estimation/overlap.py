"""Allow for the data that overlap the pilot's echoes, in a waveform with little or no guard.

An estimator sees those data as noise. An equalizer must be told the noise without them.
"""

from contextlib import suppress
from dataclasses import replace
from functools import lru_cache

import numpy as np

from gr_afdm.estimation.window import observe, window_offsets
from gr_afdm.paths import Paths
from gr_afdm.waveform import Waveform


def doppler_reach(waveform: Waveform) -> float:
    """The largest Doppler that is sought. With no guard, k_max + ½ is also the next delay's bin."""
    return waveform.max_doppler + (0.5 if waveform.doppler_guard else 0.25)


def with_air_pulse(waveform: Waveform) -> Waveform:
    """The same bins, under the pulse that a burst is sent with. Paths on the air are this one's.

    The ideal chirp's guard has no room for a pulse's tails, so these overlap the data. Nor has its
    prefix, but that touches only a symbol's first and last chips. One more chip of delay covers a
    path that the synchronizer leaves just past the window.
    """
    for tail in range(waveform.pulse_tail, 0, -1) if waveform.rolloff is None else ():
        with suppress(ValueError):  # A short symbol may have no room.
            delays = {"max_delay": waveform.max_delay + 1, "pulse_tail": tail}
            return replace(
                waveform, rolloff=waveform.air_rolloff, pilot_guard=waveform.guard, **delays
            )
    return waveform


@lru_cache(maxsize=16)
def data_density(waveform: Waveform) -> float:
    """The share of the window that data land on, with all delays equally likely."""
    if waveform.guard >= waveform.window_length - 1:
        return 0.0
    shifts = waveform.bins_per_chip * np.arange(waveform.max_delay + 1)
    return float(np.mean(abs(window_offsets(waveform) + shifts[:, None]) > waveform.guard))


def without_data(
    waveform: Waveform, bins: np.ndarray, paths: Paths, edges: np.ndarray | None = None
) -> Paths:
    """`paths`, with the data's power taken out of their noise variance.

    What is left is a small difference of two estimates, so it is kept above half their error.
    That also covers the error that the data cause in the paths.

    Args:
        edges: An antenna's symbols from edges[i] to edges[i + 1] have the same noise.
    """
    density, measured = data_density(waveform), paths.noise_variance
    if not density or measured is None or not len(bins):
        return paths
    lengths = np.ones(len(bins), int) if edges is None else np.diff(edges)
    lengths, pilot = np.tile(lengths, len(bins) // lengths.sum()), waveform.pilot_amplitude**2
    energy = (abs(observe(waveform, bins)) ** 2).sum(axis=1)
    data = density * np.maximum(energy - waveform.window_length * measured / pilot, 0)
    noise = np.repeat(
        np.add.reduceat(measured - data, np.cumsum(lengths) - lengths) / lengths, lengths
    )
    error = data * np.sqrt(0.5 / pilot / np.repeat(lengths, lengths))
    return replace(paths, noise_variance=np.maximum(noise, error))
