"""Lower a burst's peaks by peak cancellation, so that a radio can send it with more power.

A receiver needs to know nothing of this: it takes the distortion as noise.
"""

import math
from fractions import Fraction
from functools import cache

import numpy as np

from gr_afdm import checks
from gr_afdm.dsp.compiler.jit import inline, kernel
from gr_afdm.dsp.compiler.simd import (
    LANES,
    join,
    load,
    load_unordered,
    maximum,
    power,
    store,
    total,
)
from gr_afdm.dsp.resampler import Resampler
from gr_afdm.link.schemes import modulation_of, rate_of
from gr_afdm.methods import MODULATIONS

PEAK = 0.97
"""No sample's magnitude is larger."""

Papr = float | str | None
"""A peak-to-average power ratio in dB, "auto" or "off". None is the plain limiter."""

LEAST_PAPR, MOST_PAPR = 2.0, 20.0

_MOST_ROUNDS = 12
# A peak is cancelled to this share of the allowed power, as its neighbours' pulses raise it again.
_UNDERSHOOT = 0.92
_OVERSAMPLING = 4  # samples a chip at which peaks are sought
_REACH = 12 * _OVERSAMPLING  # samples of a cancelling pulse on each side of its peak
_TRANSITION = 0.05  # of that pulse's spectrum, in chip rates


def check_papr(papr: Papr) -> Papr:
    """Return None, "auto", "off" or a number. Text such as "4 dB" becomes its number."""
    if isinstance(papr, str):
        if (papr := papr.strip().lower()) in ("auto", "off"):
            return papr
        try:
            papr = float(papr.removesuffix("db"))
        except ValueError:
            raise ValueError(f"The PAPR is {papr!r}. Use auto, off, or a number of dB.") from None
    return None if papr is None else checks.number("The PAPR in dB", papr, LEAST_PAPR, MOST_PAPR)


def papr_db(papr: float | str, mcs: str) -> float:
    """The ratio that a setting stands for with a scheme: infinity for "off".

    "auto" is the ratio at which a packet needs the least peak power. A lower one would add more
    distortion than mean power.
    """
    if papr == "auto":
        return max(1.5 + bits_per_cell(mcs), 2.5)
    return math.inf if papr == "off" else float(papr)


def distortion(ratio_db: float) -> float:
    """The distortion's power over the signal's, after the matched filter. It is a fitted curve."""
    above = min(ratio_db, MOST_PAPR) - 2.5
    return 10 ** (-(11.6 + 2.6 * above + 0.27 * above**2) / 10)


@cache
def bits_per_cell(mcs: str) -> float:
    """The payload bits that a scheme puts in one data symbol."""
    return MODULATIONS[modulation_of(mcs)] * float(Fraction(rate_of(mcs)))


def lower_peaks(samples: np.ndarray, rolloff: float, papr: Papr, mcs: str) -> np.ndarray:
    """Bring a burst to a peak-to-average ratio, and scale it so that its highest peak is PEAK.

    The peaks are those of the continuous signal, which also lie between the samples. What is
    subtracted from them stays within the pulse's own band.

    Args:
        samples: One burst at two samples a chip, complex64.
        papr: With None, the burst is returned as it is.
    """
    if papr is None:
        return samples
    fine = np.pad(Resampler(_OVERSAMPLING / 2).finish(samples), _REACH)
    burst, pulse = fine[_REACH:-_REACH], _cancelling_pulse(rolloff)
    ratio = 10 ** (papr_db(papr, mcs) / 10)
    for _ in range(_MOST_ROUNDS):
        allowed = ratio * float(np.vdot(burst, burst).real) / len(burst)
        if (highest := _cancel_peaks(fine, pulse, allowed)) <= allowed:
            break
    else:
        highest = _cancel_peaks(fine, pulse, math.inf)
    return burst[:: _OVERSAMPLING // 2] * np.float32(PEAK / math.sqrt(highest))


@cache
def _cancelling_pulse(rolloff: float) -> np.ndarray:
    """The narrowest pulse within the signal's band. Its peak is 1, at index _REACH."""
    chips = np.arange(-_REACH, _REACH + 1) / _OVERSAMPLING
    pulse = np.sinc((1 + rolloff - _TRANSITION) * chips) * np.kaiser(len(chips), 3)
    return pulse[:-1].astype(np.float32)


@kernel
def _cancel_peaks(signal: np.ndarray, pulse: np.ndarray, allowed: float) -> float:
    """At each peak of more than the allowed power, subtract a pulse. Returns the highest met."""
    highest = 0.0
    for first in range(_REACH, len(signal) - _REACH, LANES):
        if not _may_peak(signal, first, min(allowed, highest)):
            continue
        for n in range(first, min(first + LANES, len(signal) - _REACH)):
            before, here, after = _power(signal[n - 1]), _power(signal[n]), _power(signal[n + 1])
            # The parabola's top is at most an eighth above its highest sample.
            if here < max(before, after, min(allowed, highest) / 1.125) or here == before:
                continue
            peak = here + (before - after) ** 2 / (8 * (2 * here - before - after))  # of a parabola
            highest = max(highest, peak)
            if peak > allowed:
                excess = signal[n] * np.float32(1 - math.sqrt(_UNDERSHOOT * allowed / peak))
                _subtract_pulse(signal, n, pulse, excess)
    return highest


@inline
def _subtract_pulse(signal: np.ndarray, centre: int, pulse: np.ndarray, height: complex) -> None:
    for k in range(0, 2 * _REACH, LANES):
        at, shape = centre - _REACH + k, load(pulse, (k,))
        scaled = join(shape * height.real, shape * height.imag)
        store(signal, (at,), load(signal, (at,)) - scaled)


@inline
def _may_peak(signal: np.ndarray, first: int, level: float) -> bool:
    """Whether a parabola through three neighbours may peak above a level, within 16 samples."""
    before = power(load_unordered(signal, (first - 1,)))
    after = power(load_unordered(signal, (first + 1,)))
    most_rise = maximum(before - after, after - before) * 0.125
    least = maximum(maximum(before, after), level - most_rise) * 0.9999  # allows for rounding
    return total(maximum(power(load_unordered(signal, (first,))) - least, 0.0)) > 0


@inline
def _power(sample: complex) -> float:
    return sample.real * sample.real + sample.imag * sample.imag
