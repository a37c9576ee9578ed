"""The last stage of synchronization: place the delay and Doppler windows on a burst's paths."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d

from gr_afdm.estimation.window import tap_energy
from gr_afdm.link.acquisition import Lock
from gr_afdm.link.header_reading import MAX_PATHS, widened
from gr_afdm.paths import Paths
from gr_afdm.waveform import Waveform

_SURE = 14.0  # noise variances: a weaker path may be noise
_EDGE = 0.9  # subcarriers from the window's edge
_MATTERS = 3e-3  # of the channel's power
_TAIL = 0.4  # of a neighbouring tap's energy
_HEADROOM = 1.5  # chips of the window before the first path, at most


class _Span(NamedTuple):
    low: np.ndarray
    middle: np.ndarray


def centre(waveform: Waveform, bins: np.ndarray, paths: Paths, locks: list[Lock]) -> list[Lock]:
    """Better locks, from each burst's first symbol as the widened waveform sees it."""
    wide = widened(waveform)
    strong, scattered, doppler = _outline(wide, paths, bins)
    middle = _on_strong_paths(waveform, paths, _place(waveform.max_delay, strong, scattered))
    wholes, quarters = np.divmod(np.rint(4 * (2 * middle - wide.max_delay)).astype(int), 4)
    changes = wholes, doppler / wide.subcarriers, quarters / 4, 2 * (middle - strong.low)
    return [
        Lock(lock.sample + whole, lock.frequency + shift, lock.tonal, fraction, lead)
        for lock, whole, shift, fraction, lead in zip(
            locks, *(change.tolist() for change in changes), strict=True
        )
    ]


def _place(window: int, strong: _Span, scattered: _Span) -> np.ndarray:
    """The window's middle. It holds the strong paths if it can, and then the scattering too.

    Spare room goes to the late side: a cluster that is faded now is most likely an echo.
    """
    wanted = np.maximum(scattered.middle, scattered.low + window / 2 - _HEADROOM)
    slack = np.maximum(strong.low + (window - 1) / 2 - strong.middle, 0)
    return np.clip(wanted, strong.middle - slack, strong.middle + slack)


def _on_strong_paths(waveform: Waveform, paths: Paths, middle: np.ndarray) -> np.ndarray:
    """Move the window's middle by up to half a chip, so that the chips are sampled at their peaks.

    Sampled halfway between them, a lone path has a null at the band's edge, and loses a decibel.
    """
    peaks = np.angle((abs(paths.gain) ** 2 * np.exp(2j * np.pi * paths.delay)).sum(axis=1))
    return middle + (peaks / (2 * np.pi) + waveform.max_delay / 2 - middle + 0.5) % 1 - 0.5


def _outline(wide: Waveform, paths: Paths, bins: np.ndarray) -> tuple[_Span, _Span, np.ndarray]:
    """The delays of the paths that matter, and of all the scattering; their middle Doppler."""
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
    others = _span(paths.doppler, counted & ~at_edge, 0).middle[:, None]
    wraps = at_edge * np.rint((others - paths.doppler) / period)
    delay, doppler = paths.delay + wraps, paths.doppler + wraps * period
    strong = scattered = _span(delay, counted, wide.max_delay / 2)
    # In diffuse scattering the paths run out before the weaker clusters; the taps' energy does not.
    crowded = np.count_nonzero(paths.gain, axis=1) == MAX_PATHS
    if crowded.any():
        busy = crowded[:, None] & _clusters(tap_energy(wide, bins))
        taps = np.broadcast_to(wide.prefix_length - np.arange(busy.shape[1]), busy.shape)
        scattered = _span(np.hstack([delay, taps]), np.hstack([counted, busy]), wide.max_delay / 2)
    return strong, scattered, _span(doppler, counted, 0).middle


def _clusters(energy: np.ndarray) -> np.ndarray:
    """The taps that matter, but for a pulse's tails, which fall steeply from tap to tap."""
    tallest_near = maximum_filter1d(energy, 3, axis=1)
    return energy > np.maximum(_MATTERS * energy.sum(axis=1, keepdims=True), _TAIL * tallest_near)


def _span(values: np.ndarray, counted: np.ndarray, otherwise: float) -> _Span:
    low = values.min(axis=1, where=counted, initial=1e9)
    high = values.max(axis=1, where=counted, initial=-1e9)
    return _Span(*np.where(low <= high, (low, (low + high) / 2), otherwise))
