"""OFDM's two receivers: one tap a subcarrier, and the LMMSE over all of a symbol's subcarriers.

The second removes the inter-carrier interference (ICI) that Doppler causes. It is the limit that
banded ICI equalizers approach as their band widens, and it is solved in time, as AFDM's is.
"""

import math
from dataclasses import replace
from functools import lru_cache

import numpy as np
import scipy.fft

from gr_afdm.detection.banded_system import LEAST_GAIN
from gr_afdm.detection.system import solve
from gr_afdm.dsp.product import product
from gr_afdm.dsp.pulse import raised_cosine
from gr_afdm.link.format.layouts import OfdmLayout
from gr_afdm.link.modems.base import Feedback, SoftData
from gr_afdm.link.modems.pilot_aided import (
    FIRST_TOLERANCE,
    RETRY_TOLERANCE,
    PilotAidedModem,
    Received,
    cavity,
)
from gr_afdm.link.modems.scattering import through
from gr_afdm.link.reception import Equalized
from gr_afdm.paths import Paths, unchecked_paths
from gr_afdm.waveform import Waveform

_TINY = np.float32(1e-12)
_DELAY_STEPS = 512  # in a chip
_ICI_ROWS = 128  # at a time, as every OFDM symbol of a row gets its own copy of the paths


def one_tap(
    layout: OfdmLayout, received: Received, prior: SoftData | None = None, power: float = 1.0
) -> SoftData:
    """Divide each bin by its subcarrier's mean response. The ICI counts as noise.

    Args:
        prior: The bins' mean, whose ICI is cancelled first; and each symbol's variance about it.
        power: A bin's mean energy, if there is no prior.

    Returns:
        The bins, unbiased, and each one's error variance.
    """
    (bins, paths, noise, model), size = received, layout.shape[1]
    w = model or layout.waveform
    antennas, kept = len(bins) // len(noise), np.sinc(paths.doppler * size / w.subcarriers)
    if prior is not None:
        sent = np.tile(layout.to_chips(prior.mean), (antennas, 1))
        bins = bins - layout.to_bins(through(layout.waveform, w, sent, paths))
    uncertain = power if prior is None else np.tile(prior.variance, antennas)
    leaked = (abs(paths.gain) ** 2 * (1 - kept**2)).sum(axis=1)
    weight = 1 / (np.tile(noise, antennas) + leaked * uncertain + _TINY)
    mean_paths = unchecked_paths(paths.gain * kept, paths.delay, paths.doppler)
    response = _responses(layout, w, mean_paths, 1).reshape(bins.shape)
    matched, shape = (
        response.conj() * weight.astype(np.float32)[:, None],
        (antennas, len(noise), -1),
    )
    precision = (matched * response).real.reshape(shape).sum(axis=0)
    variance = 1 / (precision + _TINY)
    symbols = (matched * bins).reshape(shape).sum(axis=0) * variance
    return SoftData(symbols if prior is None else symbols + prior.mean, variance)


def ici_lmmse(
    layout: OfdmLayout, received: Received, prior: SoftData, tolerance: float = 0.0
) -> SoftData:
    """`block_lmmse` for each OFDM symbol. Returns the bins, and each one's error variance.

    A subcarrier's gain through the LMMSE is the mean over its symbol of |H|² / (|H|² + λ), as far
    as the channel's delay spread times its Doppler spread is small.
    """
    bins, paths, noise, model = received
    mean, parts = np.broadcast_to(prior.mean, (len(noise), bins.shape[1])), []
    each_antenna = np.arange(len(bins)).reshape(-1, len(noise))
    for first in range(0, len(noise), _ICI_ROWS):
        heard = each_antenna[:, rows := slice(first, first + _ICI_ROWS)].ravel()
        part = Received(bins[heard], paths[heard], noise[rows], model)
        parts.append(_ici_rows(layout, part, SoftData(mean[rows], prior.variance[rows]), tolerance))
    return SoftData(*map(np.concatenate, zip(*parts, strict=True)))


def _ici_rows(
    layout: OfdmLayout, received: Received, prior: SoftData, tolerance: float
) -> SoftData:
    w, (count, size) = received.model or layout.waveform, layout.shape
    (bins, paths, noise, _), (mean, variance) = received, prior
    loading, shape = noise / variance, (len(noise), count * size)
    heard, expected = (
        scipy.fft.ifft(each.reshape(-1, size), norm="ortho") for each in (bins, mean)
    )
    # A shortened delay line interpolates its taps, which needs a Doppler under half a subcarrier.
    allowed = tolerance * variance * (2 * w.max_doppler * size <= w.subcarriers)
    each = loading.repeat(count), allowed.repeat(count)
    correction, shortfall = solve(
        _one_symbol(w, size), _by_symbol(layout, paths), heard, expected, *each
    )
    correction *= (1 - shortfall).clip(LEAST_GAIN).astype(np.float32)[:, None]
    correction = scipy.fft.fft(correction, norm="ortho", overwrite_x=True).reshape(shape)
    points = 2 * math.ceil(w.max_doppler * size / w.subcarriers) + 1
    powers = np.square(abs(_responses(layout, w, paths, points)))
    powers = powers.reshape(-1, len(noise), points, count * size)
    level = loading.astype(np.float32)[:, None, None] + _TINY
    missed = (level / (powers.sum(axis=0) + level)).mean(axis=1)
    inverse = 1 / (1 - missed).clip(LEAST_GAIN)
    error = variance.astype(np.float32)[:, None] * missed * inverse
    return SoftData(mean + correction * inverse, error)


class OfdmModem(PilotAidedModem):
    """Its equalizer is "one-tap" if that is chosen, and otherwise the LMMSE."""

    name = "ofdm"
    layout: OfdmLayout

    def equalize(self, received: Received, modulations: np.ndarray) -> SoftData:
        layout = self.layout
        if self.methods.equalizer == "one-tap":
            energy = layout.data_length + np.vdot(layout.pilots, layout.pilots).real
            return self._data(one_tap(layout, received, power=energy / len(layout.pilots)))
        prior = SoftData(layout.pilots[None], np.ones(len(modulations)))
        return self._data(ici_lmmse(layout, received, prior, FIRST_TOLERANCE))

    def cancel(self, received: Received, last: Equalized, feedback: Feedback) -> SoftData:
        if self.methods.equalizer == "one-tap":
            mean, variance = self.payload(feedback.posterior)
            prior = SoftData(self.layout.insert_pilots(mean), variance.mean(axis=1, dtype=float))
            return self._data(one_tap(self.layout, received, prior))
        mean, variance = self.payload(cavity(last, feedback.posterior))
        prior = SoftData(self.layout.insert_pilots(mean), variance)
        return self._data(ici_lmmse(self.layout, received, prior, RETRY_TOLERANCE))

    def _data(self, bins: SoftData) -> SoftData:
        return SoftData(*map(self.layout.data_bins, bins))


@lru_cache(maxsize=16)
def _one_symbol(waveform: Waveform, size: int) -> Waveform:
    """The waveform as the solver takes it: it reads only the length, the delays and the pulse."""
    return replace(waveform, subcarriers=size, max_doppler=0, doppler_guard=0, pilot_guard=0)


def _by_symbol(layout: OfdmLayout, paths: Paths) -> Paths:
    """Each row's paths as each of its OFDM symbols meets them, with Dopplers in its subcarriers."""
    (count, size), rate = layout.shape, paths.doppler / layout.waveform.subcarriers
    gain = paths.gain[:, None] * np.exp(2j * np.pi * rate[:, None] * _starts(layout)[:, None])
    delay, doppler = paths.delay.repeat(count, axis=0), (size * rate).repeat(count, axis=0)
    return unchecked_paths(gain.reshape(delay.shape), delay, doppler)


def _responses(layout: OfdmLayout, w: Waveform, paths: Paths, points: int) -> np.ndarray:
    """H on each bin, at evenly spaced points of its symbol: shape (rows, points, bins)."""
    count, size = layout.shape
    pulses, transform = _tables(w, size)
    times = (_starts(layout) + ((np.arange(points) + 0.5) * size / points - 0.5)[:, None]).ravel()
    cycles = paths.doppler[:, None] * (times[:, None] - paths.delay[:, None]) / w.subcarriers
    angle = (2 * np.pi * cycles + np.angle(paths.gain)[:, None]).astype(np.float32)
    weights = pulses[np.rint(paths.delay * _DELAY_STEPS).astype(int)]
    weights *= abs(paths.gain).astype(np.float32)[..., None]
    taps = np.cos(angle) @ weights + 1j * (np.sin(angle) @ weights)
    responses = product(taps.reshape(-1, len(transform)), transform)
    return responses.reshape(len(taps), points, count * size)


@lru_cache(maxsize=16)
def _tables(waveform: Waveform, size: int) -> tuple[np.ndarray, np.ndarray]:
    """The taps of each delay in _DELAY_STEPS, and the matrix from taps to subcarriers."""
    taps = np.arange(-waveform.suffix_length, waveform.prefix_length + 1)
    delays = np.arange(waveform.max_delay * _DELAY_STEPS + 1)[:, None] / _DELAY_STEPS
    transform = np.exp(-2j * np.pi * np.outer(taps, np.arange(size)) / size)
    pulses = raised_cosine(taps - delays, waveform.air_rolloff)
    return pulses.astype(np.float32), transform.astype(np.complex64)


def _starts(layout: OfdmLayout) -> np.ndarray:
    """When each OFDM symbol's body begins, in the time of `Paths`."""
    first = layout.prefix - layout.waveform.prefix_length
    return first + np.arange(layout.shape[0]) * (layout.shape[1] + layout.prefix + 1)
