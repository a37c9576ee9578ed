"""Where the pilot, its guard and the data lie among a symbol's bins."""

from functools import lru_cache

import numpy as np

from gr_afdm import checks
from gr_afdm.dsp.daft import idaft
from gr_afdm.waveform import Waveform


def insert_pilot(waveform: Waveform, data: np.ndarray) -> np.ndarray:
    """Lay out a symbol: data, Q empty bins, the pilot, Q empty bins, data.

    Args:
        data: Data symbols, shape (..., data_length).

    Returns:
        Shape (..., N).
    """
    data = checks.symbols("data", data, waveform.data_length)
    low, high = _guard_edges(waveform)
    bins = np.zeros((*data.shape[:-1], waveform.subcarriers), data.dtype)
    bins[..., waveform.pilot_index] = waveform.pilot_amplitude
    bins[..., :low], bins[..., high:] = data[..., :low], data[..., low:]
    return bins


def data_bins(waveform: Waveform, bins: np.ndarray) -> np.ndarray:
    """Drop the pilot and its guard: shape (..., N) becomes (..., data_length)."""
    low, high = _guard_edges(waveform)
    return np.concatenate([bins[..., :low], bins[..., high:]], axis=-1)


@lru_cache(maxsize=16)
def pilot_samples(waveform: Waveform) -> np.ndarray:
    """The pilot alone, in time, shape (1, N)."""
    return idaft(waveform, insert_pilot(waveform, np.zeros((1, waveform.data_length), "c8")))


def _guard_edges(waveform: Waveform) -> tuple[int, int]:
    low = waveform.pilot_index - waveform.guard
    return low, low + waveform.subcarriers - waveform.data_length
