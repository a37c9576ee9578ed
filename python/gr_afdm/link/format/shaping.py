"""A burst's symbols to the samples that a radio sends."""

import copy
import math
from collections.abc import Iterator

import numpy as np

from gr_afdm import checks
from gr_afdm.dsp import pulse
from gr_afdm.dsp.compiler.jit import kernel
from gr_afdm.dsp.resampler import MAX_RATIO, Resampler
from gr_afdm.link.format import preamble
from gr_afdm.link.format.burst import Header
from gr_afdm.link.format.peaks import PEAK, Papr, lower_peaks
from gr_afdm.link.schemes import DEFAULT_SCHEME
from gr_afdm.waveform import Waveform, check_waveform

POWER = 0.35**2
"""A burst's mean power. Limiting peaks 8.9 dB above it distorts by about −50 dB."""
LEAD = pulse.SENT_REACH + preamble.RAMP
"""Chips from a burst's first sample to the peak of the preamble's first chip."""

_PIECE = 1 << 18  # samples that are resampled at a time


def samples_per_chip(waveform: Waveform, sample_rate: float | None) -> float:
    """Check a sample rate against the signal's bandwidth. None means two samples a chip."""
    bandwidth = check_waveform(waveform).bandwidth
    if sample_rate is None:
        return 2.0
    if checks.positive("The sample rate", sample_rate) < bandwidth * (1 - 1e-9):
        raise ValueError(
            f"A sample rate of {sample_rate:.10g} is below the signal's bandwidth, "
            f"{bandwidth:.10g} Hz. Raise it, or lower the chip rate."
        )
    if sample_rate > MAX_RATIO * waveform.chip_rate:
        raise ValueError(
            f"A sample rate of {sample_rate:.10g} is more than {MAX_RATIO} times the chip rate, "
            f"{waveform.chip_rate:.10g}. Lower it, or raise the chip rate."
        )
    return sample_rate / waveform.chip_rate


def burst_chips(waveform: Waveform, header: Header) -> int:
    """A burst's length, from its first sample to its last."""
    return 2 * LEAD + preamble.LENGTH + header.symbols(waveform) * waveform.symbol_length


class Shaper:
    """Adds the preamble and the ramps, shapes the pulse, resamples and limits the peaks."""

    def __init__(self, waveform: Waveform, sample_rate: float | None = None) -> None:
        self._ratio = samples_per_chip(waveform, sample_rate) / 2
        self._resampler, self._rolloff = Resampler(self._ratio), waveform.air_rolloff
        energy = waveform.data_length + waveform.pilot_amplitude**2
        self._scale = np.float32(math.sqrt(POWER * waveform.subcarriers / energy))
        self._lead_in = preamble.lead_in() * np.float32(math.sqrt(POWER))
        self._lead_out = self._lead_in[preamble.RAMP - 1 :: -1]

    def __call__(
        self, symbols: np.ndarray, papr: Papr = None, mcs: str = DEFAULT_SCHEME
    ) -> np.ndarray:
        """One burst's samples, from its symbols: shape (symbols, symbol_length)."""
        pieces = list(self.pieces(symbols, papr, mcs)[1])
        return pieces[0] if len(pieces) == 1 else np.concatenate(pieces)

    def chips(self, symbols: np.ndarray) -> np.ndarray:
        """All of a burst's chips, before the pulse. Their mean power is POWER."""
        return np.concatenate([self._lead_in, symbols.ravel() * self._scale, self._lead_out])

    def pieces(
        self, symbols: np.ndarray, papr: Papr = None, mcs: str = DEFAULT_SCHEME
    ) -> tuple[int, Iterator[np.ndarray]]:
        """A burst's length in samples, and those samples in pieces that are small at any rate.

        `papr` and `mcs` are as for `lower_peaks`.
        """
        shaped = pulse.shape(self.chips(symbols), self._rolloff)
        shaped = lower_peaks(shaped, self._rolloff, papr, mcs)
        length = math.ceil(round(len(shaped) * self._ratio, 6))
        return length, self._resampled(shaped, length)

    def _resampled(self, samples: np.ndarray, left: int) -> Iterator[np.ndarray]:
        resampler, step = copy.copy(self._resampler), math.ceil(_PIECE / self._ratio)
        for first in range(0, len(samples), step):
            resample = resampler.push if first + step < len(samples) else resampler.finish
            piece = resample(samples[first : first + step])[:left]
            left -= len(piece)
            _limit(piece)
            yield piece


@kernel
def _limit(samples: np.ndarray) -> None:
    for n in range(len(samples)):
        power = samples[n].real * samples[n].real + samples[n].imag * samples[n].imag
        if not power <= np.float32(PEAK**2):
            samples[n] = samples[n] * (PEAK / math.sqrt(power)) if power < math.inf else 0
