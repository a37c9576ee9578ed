"""The root-raised-cosine pulse, at two samples a chip: chips to samples, and back."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gr_afdm.dsp.compiler.jit import inline, kernel, step
from gr_afdm.dsp.compiler.simd import (
    LANES,
    imag,
    join,
    load,
    load_unordered,
    power,
    real,
    store,
    total,
    zero,
)
from gr_afdm.dsp.phasors import tone_lanes, turn

SENT_REACH = 12
"""Chips of the transmitter's pulse on each side of its peak."""
MATCHED_REACH = 7
"""The same for the receiver's, which has no spectrum to keep clean."""

_BLOCK = 4 * LANES  # floats that `_filter` makes at a time
_RUN = 288  # chips that the matched filter makes with one timing and one frequency
_STEPS = 64  # timings a sample for which it has taps
_COMPLEX_DOUBLES = np.zeros(LANES, complex)


class Sampling(NamedTuple):
    """Where a signal's chips lie in some samples. Time counts from the first chip."""

    first: float  # the sample at which the first chip peaks
    frequency: float  # the carrier offset there, in cycles a chip
    mirrored: bool  # whether the samples must be conjugated first
    stretch: float  # by which chips are longer than two samples, as a share
    drift: float  # of the carrier offset, in cycles a chip each chip
    phase: float  # of the carrier at the first chip, in cycles

    @classmethod
    def steady(cls, first: float, frequency: float, mirrored: bool = False) -> "Sampling":
        """Two samples a chip, and a constant carrier offset."""
        return cls(float(first), float(frequency), mirrored, 0.0, 0.0, 0.0)


class MatchedFilter(NamedTuple):
    """The matched filter's taps and working memory, for one thread."""

    taps: np.ndarray  # [timing, even or odd sample, tap]
    mixed: np.ndarray  # [even or odd, chip]: one run's samples
    mixed_floats: np.ndarray
    chips: np.ndarray  # one run's output
    chip_floats: np.ndarray
    phasors: np.ndarray


def root_raised_cosine(chips: np.ndarray, rolloff: float) -> np.ndarray:
    """The pulse of unit energy, at times in chips."""
    t = chips + 1e-7  # steps off the formula's three points of 0/0
    top = np.sin(np.pi * t * (1 - rolloff)) + 4 * rolloff * t * np.cos(np.pi * t * (1 + rolloff))
    return top / (np.pi * t * (1 - (4 * rolloff * t) ** 2))


def raised_cosine(chips: np.ndarray, rolloff: float) -> np.ndarray:
    """The pulse after its matched filter, at times in chips."""
    t = chips + 1e-7  # steps off the formula's two points of 0/0
    return np.sinc(t) * np.cos(np.pi * rolloff * t) / (1 - (2 * rolloff * t) ** 2)


def shape(chips: np.ndarray, rolloff: float) -> np.ndarray:
    """Give each chip its pulse. Chip k peaks at sample 2(k + SENT_REACH); power is kept."""
    count, taps = len(chips) + 2 * SENT_REACH, _phases(rolloff, SENT_REACH, +1)
    source = np.zeros(_room(count) + taps.shape[1], np.complex64)
    source[2 * SENT_REACH :][: len(chips)] = chips
    phases = np.zeros((2, _room(count)), np.complex64)
    _shape(source.view(np.float32), taps, phases.view(np.float32))
    samples = np.empty((count, 2), np.complex64)
    samples[:, 0], samples[:, 1] = phases[:, :count]
    return samples.ravel()


def make_matched_filter(rolloff: float) -> MatchedFilter:
    mixed, chips = np.zeros((2, _RUN + 2 * LANES), np.complex64), np.zeros(_RUN, np.complex64)
    phasors = np.zeros(LANES, np.complex64)
    return MatchedFilter(
        _matched_taps(rolloff), mixed, mixed.view("f4"), chips, chips.view("f4"), phasors
    )


def match(
    samples: np.ndarray, first: float, count: int, frequency: float, rolloff: float
) -> tuple[np.ndarray, float]:
    """Take out DC and a carrier offset, then filter and keep one sample a chip.

    Args:
        first: When the first chip peaks, in samples. MATCHED_REACH chips before it, and as many
            after the last, must be there.
        frequency: The offset, in cycles a chip.

    Returns:
        The chips, scaled as if the samples had unit power, and the power that they did have.
    """
    start, length = int(first) - 2 * MATCHED_REACH, 2 * (count + 2 * MATCHED_REACH)
    if start < 0 or start + length > len(samples):
        raise IndexError("The chips reach past the samples.")
    source = np.ascontiguousarray(samples[start : start + length], np.complex64)
    sampling = Sampling.steady(first - start, frequency)
    chips = np.empty(count, np.complex64)
    return chips, _match(make_matched_filter(rolloff), source, sampling, chips)


@step
def mean_and_power(samples: np.ndarray) -> tuple[complex, float]:
    """The samples' DC, and their power without it. Doubles hold the square of any sample."""
    whole = len(samples) - len(samples) % LANES
    sums = zero(load_unordered(_COMPLEX_DOUBLES, (0,)))
    powers = power(sums)
    for n in range(0, whole, LANES):
        value = zero(sums) + load_unordered(samples, (n,))
        sums += value
        powers += power(value)
    mean, squares = total(sums), total(powers)
    for n in range(whole, len(samples)):
        mean += samples[n]
        squares += np.float64(samples[n].real) ** 2 + np.float64(samples[n].imag) ** 2
    mean /= len(samples)
    return mean, max(squares / len(samples) - mean.real**2 - mean.imag**2, 0.0)


@inline
def unit_scale(level: float) -> float:
    """The factor that brings samples of that power to unit power, or 0 for silence."""
    return 1 / math.sqrt(level) if level > 1e-74 else 0.0


@step
def filter_chips(
    matched: MatchedFilter,
    samples: np.ndarray,
    mean: complex,
    scale: float,
    sampling: Sampling,
    out: np.ndarray,
) -> None:
    """Fill `out` with the chips of scale × (samples − mean). Past the samples lies silence.

    Even and odd samples are filtered apart, so that no output is made only to be dropped.
    """
    offset, flip = mean * scale, -1.0 if sampling.mirrored else 1.0
    for done in range(0, len(out), _RUN):
        count = min(_RUN, len(out) - done)
        time = sampling.first + 2 * done + sampling.stretch * (2 * done + count)
        start, span = math.floor(time) - 2 * MATCHED_REACH, count + 2 * MATCHED_REACH
        timing = int((time - math.floor(time)) * _STEPS + 0.5)
        _deinterleave(samples, start, span, mean, matched.mixed)
        # The carrier's phase is a parabola. Each run follows the tangent at its own middle.
        middle = (start + span - sampling.first) / 2
        frequency = sampling.frequency + sampling.drift * middle
        cycles = (sampling.frequency + sampling.drift * middle / 2) * middle - frequency * span / 2
        cycles += sampling.phase
        tone, advance = tone_lanes(-frequency, matched.phasors), turn(-frequency * LANES)
        floats = matched.chip_floats[: -(-2 * count // _BLOCK) * _BLOCK]
        for i in range(0, len(floats), LANES):
            store(floats, (i,), zero(real(tone)))
        for odd in range(2):
            phasor = tone * (0.5 * turn(-cycles - frequency * odd / 2))
            for n in range(0, span, LANES):
                value = load(matched.mixed, (odd, n)) * scale - offset
                store(matched.mixed, (odd, n), join(real(value), imag(value) * flip) * phasor)
                phasor *= advance
            _filter(matched.mixed_floats[odd], matched.taps[timing, odd], floats)
        for n in range(count):
            out[np.uintp(done + n)] = matched.chips[n]


def _room(chips: int) -> int:
    return -(-2 * chips // _BLOCK) * _BLOCK // 2


@lru_cache(maxsize=16)
def _matched_taps(rolloff: float) -> np.ndarray:
    lates = np.arange(_STEPS + 1) / (2 * _STEPS)
    return np.array([_phases(rolloff, MATCHED_REACH, -1, late) for late in lates])


@lru_cache(maxsize=16)
def _phases(rolloff: float, reach: int, direction: int, late: float = 0.0) -> np.ndarray:
    """The pulse at whole chips, and half a chip later: [phase, tap]."""
    times = direction * np.arange(reach, -reach - 1, -1) + np.array([[0], [0.5]]) - late
    return (root_raised_cosine(times, rolloff) * (abs(times) <= reach)).astype(np.float32)


@kernel
def _shape(source: np.ndarray, taps: np.ndarray, phases: np.ndarray) -> None:
    for phase in range(2):
        _filter(source, taps[phase], phases[phase])


@kernel
def _match(
    matched: MatchedFilter, samples: np.ndarray, sampling: Sampling, out: np.ndarray
) -> float:
    mean, level = mean_and_power(samples)
    filter_chips(matched, samples, mean, unit_scale(level), sampling, out)
    return level


@inline
def _deinterleave(
    samples: np.ndarray, start: int, pairs: int, outside: complex, out: np.ndarray
) -> None:
    if 0 <= start <= len(samples) - 2 * pairs:
        source, even, odd = samples[start:], out[0], out[1]
        for n in range(pairs):
            even[n], odd[n] = source[np.uintp(2 * n)], source[np.uintp(2 * n + 1)]
    else:
        for n in range(2 * pairs):
            out[n % 2, n // 2] = samples[start + n] if 0 <= start + n < len(samples) else outside


@step
def _filter(source: np.ndarray, taps: np.ndarray, out: np.ndarray) -> None:
    """out[n] += Σ taps[k] source[n + k], on complex values seen as floats: the taps are real."""
    for i in range(0, len(out), _BLOCK):
        a, b = load(out, (i,)), load(out, (i + LANES,))
        c, d = load(out, (i + 2 * LANES,)), load(out, (i + 3 * LANES,))
        for k in range(len(taps)):
            at = i + 2 * k
            a += load(source, (at,)) * taps[k]
            b += load(source, (at + LANES,)) * taps[k]
            c += load(source, (at + 2 * LANES,)) * taps[k]
            d += load(source, (at + 3 * LANES,)) * taps[k]
        store(out, (i,), a)
        store(out, (i + LANES,), b)
        store(out, (i + 2 * LANES,), c)
        store(out, (i + 3 * LANES,), d)
