"""The last stage of synchronization: read the header, and centre the windows on the paths.

The preamble shows only the strong paths. The header's pilot shows them all, and is searched over
its whole window, guard and tails included, so a weak path is found wherever it lies.
"""

import dataclasses
from functools import lru_cache

import numpy as np

from gr_afdm.channel.propagation import matched_filter
from gr_afdm.dsp.daft import daft
from gr_afdm.dsp.pilot import data_bins
from gr_afdm.dsp.prefix import remove_prefix
from gr_afdm.estimation.joint import joint
from gr_afdm.estimation.window import tap_energy
from gr_afdm.link.acquisition import Lock
from gr_afdm.link.burst import HEADER_CELLS, header_symbols
from gr_afdm.paths import Paths
from gr_afdm.waveform import MAX_DELAY, Waveform

_MAX_PATHS = 8  # The header is sturdy, and the windows need only the outline of the channel.
_SURE = 14.0  # noise variances: a weaker path may be noise
_EDGE = 0.9  # subcarriers from the window's edge
_CLUSTER = 0.004  # of the taps' energy
_MATTERS = 3e-3  # of the channel's power


@lru_cache(maxsize=16)
def widened(waveform: Waveform) -> Waveform:
    """The same bins and chirps, with the Doppler guard and the pulse's tails open to paths."""
    spare = min(waveform.pulse_tail - 1, (MAX_DELAY - waveform.max_delay) // 2)
    return dataclasses.replace(
        waveform,
        max_delay=waveform.max_delay + 2 * spare,
        pulse_tail=waveform.pulse_tail - spare,
        max_doppler=waveform.max_doppler + waveform.doppler_guard,
        doppler_guard=0,
    )


def header_offset(waveform: Waveform) -> int:
    """Samples to add to a lock, to cut the header's symbols as the widened waveform's."""
    return 2 * (waveform.prefix_length - widened(waveform).prefix_length)


def examine(
    waveform: Waveform, symbols: np.ndarray, locks: list[Lock]
) -> tuple[np.ndarray, list[Lock]]:
    """From each burst's header symbols: its header's soft bits, and a better lock.

    A matched filter does for an equalizer: the header's six copies drown what it leaves.

    Args:
        symbols: `header_symbols` rows for each lock, cut as the widened waveform's.
    """
    wide, rows = widened(waveform), header_symbols(waveform)
    received = remove_prefix(wide, symbols)
    bins = daft(wide, received)
    paths = joint(wide, bins, max_paths=_MAX_PATHS, significance=_SURE / 1.4)
    cells = data_bins(wide, daft(wide, matched_filter(wide, received, paths)))
    ratios = cells.view(np.float32).reshape(len(locks), -1)
    delay, doppler = _middles(wide, paths, bins)
    late = 2 * _on_strong_paths(waveform, paths, delay) - wide.max_delay
    wholes, quarters = np.divmod(np.rint(4 * late[::rows]).astype(int), 4)
    centred = [
        Lock(lock.sample + int(whole), lock.frequency + float(shift), lock.tonal, int(quarter) / 4)
        for lock, whole, quarter, shift in zip(
            locks, wholes, quarters, doppler[::rows] / wide.subcarriers, strict=True
        )
    ]
    return ratios[:, : 2 * HEADER_CELLS], centred


def _on_strong_paths(waveform: Waveform, paths: Paths, middle: np.ndarray) -> np.ndarray:
    """Move the window's middle by up to half a chip, so that the chips are sampled at their peaks.

    Sampled halfway between them, a lone path has a null at the band's edge, and loses a decibel.
    """
    peaks = np.angle((abs(paths.gain) ** 2 * np.exp(2j * np.pi * paths.delay)).sum(axis=1))
    return middle + (peaks / (2 * np.pi) + waveform.max_delay / 2 - middle + 0.5) % 1 - 0.5


def _middles(wide: Waveform, paths: Paths, bins: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Halfway between the outermost paths that matter, in delay and in Doppler."""
    assert paths.noise_variance is not None
    power = abs(paths.gain) ** 2
    floor = np.maximum(
        _SURE * paths.noise_variance / wide.pilot_amplitude**2, _MATTERS * power.sum(axis=1)
    )
    counted = power > floor[:, None]

    # The pilot looks the same from one chip later and 2Nc1 subcarriers higher. A path at the
    # window's edge is taken to be on whichever side is nearer to the other paths.
    period = wide.bins_per_chip
    at_edge = abs(paths.doppler) > period / 2 - _EDGE
    others = _middle(paths.doppler, counted & ~at_edge, 0)[:, None]
    wraps = at_edge * np.rint((others - paths.doppler) / period)
    delay, doppler = paths.delay + wraps, paths.doppler + wraps * period
    # In diffuse scattering the paths run out before the weaker clusters; the taps' energy does not.
    energy = tap_energy(wide, bins)
    crowded = np.count_nonzero(paths.gain, axis=1)[:, None] == _MAX_PATHS
    busy = crowded & (energy > _CLUSTER * energy.sum(axis=1, keepdims=True))
    taps = np.broadcast_to(wide.prefix_length - np.arange(energy.shape[1]), energy.shape)
    either = _middle(np.hstack([delay, taps]), np.hstack([counted, busy]), wide.max_delay / 2)
    return either, _middle(doppler, counted, 0)


def _middle(values: np.ndarray, counted: np.ndarray, otherwise: float) -> np.ndarray:
    low = values.min(axis=1, where=counted, initial=1e9)
    high = values.max(axis=1, where=counted, initial=-1e9)
    return np.where(counted.any(axis=1), (low + high) / 2, otherwise)
