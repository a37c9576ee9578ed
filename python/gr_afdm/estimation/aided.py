"""Estimate the paths again, with the detected data as more pilots."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gr_afdm.channel.propagation import apply_channel
from gr_afdm.dsp.daft import daft, idaft
from gr_afdm.dsp.energy import row_energies
from gr_afdm.dsp.pilot import insert_pilot, pilot_samples
from gr_afdm.dsp.prefix import add_prefix, remove_prefix
from gr_afdm.estimation.ambiguity import cross_ambiguity
from gr_afdm.estimation.window import observe
from gr_afdm.paths import Paths, unchecked_paths
from gr_afdm.waveform import Waveform

MOST_NOISE = 1e30
_PIECE = 1 << 15  # chips at a time, as their correlations take a hundred bytes each


class ChannelPrior(NamedTuple):
    """What the last pass over some symbols found, with a row for each row of their bins."""

    paths: Paths
    mean: np.ndarray  # of each data symbol, given all that is known: (rows, data_length)
    variance: np.ndarray  # that mean's squared error: (rows,)


def reestimate(
    waveform: Waveform, bins: np.ndarray, prior: ChannelPrior, fit: Callable[[np.ndarray], Paths]
) -> Paths:
    """Correct the prior's paths by what they leave unexplained of the whole symbol.

    The residual's correlation with the sent symbol, at each delay and Doppler, is the paths' error
    as a pilot with the whole symbol's energy would show it. Added to the paths' own echo it makes
    a window with less noise and no leakage.

    Args:
        bins: y, one row a symbol, complex64.
        fit: Estimates paths from that window, which is laid out as `observe` gives it.
    """
    received, sent = idaft(waveform, bins), idaft(waveform, insert_pilot(waveform, prior.mean))
    window = np.empty((len(sent), waveform.window_length), complex)
    # Expectation-maximization: the data's uncertain part has energy, but correlates with nothing.
    known, uncertain = row_energies(sent), prior.variance * waveform.data_length
    for first in range(0, len(sent), count := max(_PIECE // waveform.subcarriers, 1)):
        rows = slice(first, first + count)
        paths = prior.paths[rows]
        residual = received[rows] - apply_paths(waveform, sent[rows], paths)
        window[rows] = observe(waveform, pilot_echo(waveform, paths)) * known[rows, None]
        window[rows] += cross_ambiguity(waveform, residual, sent[rows])
    better = fit(finite_rows(window / (known + uncertain)[:, None]))
    return with_residual_noise(waveform, received, sent, better, uncertain)


def with_residual_noise(
    waveform: Waveform, received: np.ndarray, sent: np.ndarray, paths: Paths, uncertain: np.ndarray
) -> Paths:
    """The noise is what the paths leave of the symbols, plus the uncertain part of the data."""
    echo = apply_paths(waveform, sent, paths)
    left, echo_energy, sent_energy = map(row_energies, (received - echo, echo, sent))
    noise = (left + uncertain * echo_energy / sent_energy) / waveform.subcarriers
    # Samples far above the rest of their burst can overflow single precision.
    noise = np.fmin(noise, MOST_NOISE)
    return unchecked_paths(paths.gain, paths.delay, paths.doppler, noise, paths.matrix)


def apply_paths(waveform: Waveform, symbols: np.ndarray, paths: Paths) -> np.ndarray:
    """Symbols in time, without their prefix, as they arrive through `paths`."""
    return remove_prefix(waveform, apply_channel(waveform, add_prefix(waveform, symbols), paths))


def pilot_echo(waveform: Waveform, paths: Paths) -> np.ndarray:
    """The bins that the pilot alone gives, for each row of `paths`."""
    pilot = pilot_samples(waveform).repeat(len(paths.gain), axis=0)
    return daft(waveform, apply_paths(waveform, pilot, paths))


def finite_rows(rows: np.ndarray) -> np.ndarray:
    """`rows`, with zeros in place of each one that holds a non-finite value."""
    with np.errstate(invalid="ignore", over="ignore"):
        finite = np.isfinite(rows.sum(axis=1))
    return rows if finite.all() else np.where(finite[:, None], rows, 0)
