"""Allow for the data that overlap the pilot's echoes, in a waveform with little or no guard.

An estimator sees those data as noise. An equalizer must be told the noise without them.
"""

from contextlib import suppress
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from gr_afdm.dsp.energy import row_energies
from gr_afdm.estimation.aided import pilot_echo
from gr_afdm.estimation.window import window_bins, window_offsets
from gr_afdm.paths import Paths
from gr_afdm.waveform import Waveform

_LEAST_NOISE = 3e-3  # beside the data: about what the model of a pulse leaves out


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
            delays: dict[str, Any] = {"max_delay": waveform.max_delay + 1, "pulse_tail": tail}
            return replace(
                waveform, rolloff=waveform.air_rolloff, pilot_guard=waveform.guard, **delays
            )
    return waveform


@lru_cache(maxsize=16)
def data_density(waveform: Waveform) -> float:
    """The share of the window that data land on, with all delays equally likely."""
    return 0.0 if waveform.guard >= waveform.window_length - 1 else float(_hits(waveform).mean())


def without_data(
    waveform: Waveform, bins: np.ndarray, paths: Paths, edges: np.ndarray | None = None
) -> Paths:
    """`paths`, with the data's power taken out of their noise variance.

    The noise is measured in the bins that no data reach, if there are enough. Otherwise it is a
    small difference of two estimates, so it is kept above half their error. That also covers the
    error that the data cause in the paths.

    Args:
        edges: An antenna's symbols from edges[i] to edges[i + 1] have the same noise.
    """
    density, measured = data_density(waveform), paths.noise_variance
    if not density or measured is None or not len(bins):
        return paths
    lengths = np.ones(len(bins), int) if edges is None else np.diff(edges)
    lengths, pilot = np.tile(lengths, len(bins) // lengths.sum()), waveform.pilot_amplitude**2

    def pooled(values: np.ndarray) -> np.ndarray:
        return np.repeat(np.add.reduceat(values, np.cumsum(lengths) - lengths) / lengths, lengths)

    if (clear := _clear_bins(waveform)).any():
        return replace(paths, noise_variance=pooled(pilot_noise(waveform, bins, paths, clear)))
    energy = row_energies(bins[:, window_bins(waveform)]) / pilot
    data = density * np.maximum(energy - waveform.window_length * measured / pilot, 0)
    error = data * np.sqrt(0.5 / pilot / np.repeat(lengths, lengths))
    return replace(paths, noise_variance=np.maximum(pooled(measured - data), error))


def pilot_noise(
    waveform: Waveform, bins: np.ndarray, paths: Paths, among: np.ndarray | slice = slice(None)
) -> np.ndarray:
    """The power that the paths leave in the pilot's window, or in some of its bins."""
    left = (bins - pilot_echo(waveform, paths))[:, window_bins(waveform)][:, among]
    fitted = np.minimum(np.count_nonzero(paths.gain, axis=1), left.shape[1] // 2)
    return (abs(left).astype(float) ** 2).sum(axis=1) / (left.shape[1] - fitted)


@lru_cache(maxsize=16)
def bin_weights(waveform: Waveform) -> np.ndarray | None:
    """Factors that turn down the bins that data land on. None unless some are clear of data.

    They whiten the window at one level of noise, and serve at any SNR. The fewer of the paths'
    own bins the data cover, the lower that level can be, so that no data pass for a path.
    """
    if not data_density(waveform) or not _clear_bins(waveform).any():
        return None
    hits, tail = _hits(waveform).mean(axis=0), waveform.suffix_length * waveform.bins_per_chip
    noise = max(hits[tail : len(hits) - tail].mean() ** 2, _LEAST_NOISE)
    return 1 / np.sqrt(1 + hits / noise)


@lru_cache(maxsize=16)
def _clear_bins(waveform: Waveform) -> np.ndarray:
    """Those of the window that no data reach, if they span two delays."""
    clear = ~_hits(waveform).any(axis=0)
    return clear & (clear.sum() >= 2 * waveform.bins_per_chip)


def _hits(waveform: Waveform) -> np.ndarray:
    """[delay, bin of the window]: whether data land there."""
    shifts = waveform.bins_per_chip * np.arange(waveform.max_delay + 1)
    return abs(window_offsets(waveform) + shifts[:, None]) > waveform.guard
