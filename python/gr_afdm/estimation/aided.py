"""Estimate the paths again, with the detected data as more pilots."""

import numpy as np
import scipy.fft

from gr_afdm.channel.propagation import apply_channel
from gr_afdm.dsp.daft import daft, idaft
from gr_afdm.dsp.pilot import insert_pilot
from gr_afdm.dsp.prefix import add_prefix, extend, remove_prefix
from gr_afdm.estimation.joint import Starts, fit_window
from gr_afdm.estimation.window import observe, whole_tap_phases
from gr_afdm.paths import Paths
from gr_afdm.waveform import Waveform


def aided_paths(
    waveform: Waveform,
    bins: np.ndarray,
    paths: Paths,
    data: np.ndarray,
    data_variance: np.ndarray,
    fractional_delay: bool,
    afresh: bool = True,
) -> Paths:
    """Correct `paths` by what they leave unexplained of the whole symbol.

    The residual's correlation with the sent symbol, at each delay and Doppler, is the paths' error
    as a pilot with the whole symbol's energy would show it. Added to the paths' own echo it makes
    a window with less noise and no leakage, which the joint estimator fits as usual.

    Args:
        bins: y, one row a symbol, complex64.
        data: The best belief about the data symbols.
        data_variance: That belief's mean squared error, for each row.
        afresh: Fit from nothing. Starting from `paths` is quicker, but keeps their mistakes.
    """
    sent = idaft(waveform, insert_pilot(waveform, data))
    residual = idaft(waveform, bins) - _through(waveform, sent, paths)
    pilot = idaft(waveform, insert_pilot(waveform, np.zeros_like(data)))
    window = observe(waveform, daft(waveform, _through(waveform, pilot, paths)))
    # Expectation-maximization: what is unsure of the data has energy, but correlates with nothing.
    sure, unsure = (abs(sent) ** 2).sum(axis=1), data_variance * waveform.data_length
    window = window * sure[:, None] + _correlate(waveform, residual, sent)
    window /= (sure + unsure)[:, None]
    starts = None if afresh else Starts(paths, np.zeros(len(bins), bool))
    better = fit_window(waveform, window, starts, False, fractional_delay)
    residual = idaft(waveform, bins) - _through(waveform, sent, better)
    doubt = unsure * (abs(better.gain) ** 2).sum(axis=1)
    noise = ((abs(residual) ** 2).sum(axis=1, dtype=float) + doubt) / waveform.subcarriers
    return Paths(better.gain, better.delay, better.doppler, noise)


def _through(waveform: Waveform, symbols: np.ndarray, paths: Paths) -> np.ndarray:
    return remove_prefix(waveform, apply_channel(waveform, add_prefix(waveform, symbols), paths))


def _correlate(waveform: Waveform, residual: np.ndarray, sent: np.ndarray) -> np.ndarray:
    """Σ e[n] s*[n − l] exp(−j2πkn/N) for the window's taps l and Dopplers k, laid out as it is."""
    n, reach = waveform.subcarriers, waveform.bins_per_chip // 2
    taps = np.arange(waveform.prefix_length, -waveform.suffix_length - 1, -1)
    dopplers = np.arange(-reach, reach + 1)
    source = extend(sent, waveform.prefix_length, waveform.suffix_length).conj()
    cells = [scipy.fft.fft(residual * source[:, i : i + n])[:, dopplers] for i in range(len(taps))]
    phases = np.outer(whole_tap_phases(waveform, taps), np.exp(-1j * np.pi * dopplers / n))
    return np.hstack(cells) * phases.ravel()
