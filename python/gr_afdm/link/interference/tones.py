"""Subtract steady tones. That costs the signal far less than a notch would."""

import math

import numpy as np

from gr_afdm.dsp import fft
from gr_afdm.dsp.compiler.jit import kernel, step
from gr_afdm.dsp.compiler.simd import LANES, conj, load, maximum, power, store, total, zero
from gr_afdm.dsp.phasors import tone_lanes, turn
from gr_afdm.link.interference.levels import aligned_floats

_MAX_TONES = 6
_PIECE = 9000
_PADDING = 1.8  # The transform is at least this many times as long.
_GROUP, _REACH = 64, 4  # bins, and groups to each side, whose mean a peak is judged by
_PROMINENCE = 25.0  # a peak over that mean: noise does not come near
_RIVAL = 2.5  # a peak over the mean of those groups' peaks: a repeating pilot has many equal lines
_STEADY = 0.7  # the tone's share of the energy that three groups hold above the signal's
_USUAL_PEAK = 6.0  # The signal's energy in a group may be this many times the mean.
_LANE = np.arange(float(LANES))


def subtract_tones(samples: np.ndarray) -> int:
    """Fit the strongest tones, DC among them, and subtract them in place. Returns how many.

    A carrier that is keyed or modulated is left: subtracting its mean would fill its pauses. Long
    spans are taken in pieces, which lets a tone drift and keeps the transforms small.

    Args:
        samples: At least 256, with magnitudes of at most about 1.
    """
    pieces = -(-len(samples) // _PIECE)
    size = 1 << int(_PADDING * len(samples) / pieces).bit_length()
    rest, phasors = np.empty(size, np.complex64), np.empty(LANES, complex)
    spectra, groups = aligned_floats(3, 2 * size), np.empty((3, size // _GROUP))
    plan, count = fft.make_plan(size), 0
    for i in range(pieces):
        piece = samples[len(samples) * i // pieces : len(samples) * (i + 1) // pieces]
        rest[: len(piece)], rest[len(piece) :] = piece, 0
        if found := _clean(rest, len(piece), plan, spectra, groups, _LANE, phasors):
            piece[:], count = rest[: len(piece)], max(count, found)
        elif not count:  # A steady tone would be in the first piece.
            break
    return count


@kernel
def _clean(
    rest: np.ndarray,
    length: int,
    plan: fft.Plan,
    spectra: np.ndarray,
    groups: np.ndarray,
    lane: np.ndarray,
    phasors: np.ndarray,
) -> int:
    """A strong tone hides the weak ones near it, so look again until nothing stands out."""
    count = 0
    while count < _MAX_TONES:
        for row in range(len(rest) // LANES):
            fft.put(spectra[0], row, load(rest, (row * LANES,)))
        fft.fft(plan, spectra[0], spectra[1], spectra[2])
        for row in range(len(rest) // LANES):
            store(spectra, (0, row * LANES), power(fft.get(spectra[2], row)))
        powers = spectra[0, : len(rest)]
        _find_peaks(powers, groups[0], groups[1], spectra[1])
        _judge_peaks(groups[0], groups[1], groups[2], len(rest) / length)
        removed = _remove(rest, length, groups[2], powers, _MAX_TONES - count, lane, phasors)
        if not removed:
            break
        count += removed
    return count


@step
def _find_peaks(
    powers: np.ndarray, sums: np.ndarray, tallest: np.ndarray, lanes: np.ndarray
) -> None:
    """For each group of bins, its energy and its peak."""
    for group in range(len(sums)):
        energies = peaks = load(powers, (group * _GROUP,))
        for i in range(group * _GROUP + LANES, (group + 1) * _GROUP, LANES):
            energies, peaks = energies + load(powers, (i,)), maximum(peaks, load(powers, (i,)))
        store(lanes, (0,), peaks)
        peak = lanes[0]
        for lane in range(1, LANES):
            peak = max(peak, lanes[lane])
        sums[group], tallest[group] = total(energies), peak


@step
def _judge_peaks(sums: np.ndarray, tallest: np.ndarray, heights: np.ndarray, width: float) -> None:
    """A group's height is its peak if that is a steady tone, and otherwise 0.

    Args:
        width: The bins that a tone's energy would fill at the height of its peak.
    """
    count, groups, usual = len(sums), 2 * _REACH + 1, np.inf
    for _ in range(5):  # A group's mean energy, without the groups that stand out.
        kept = 0.0
        for energy in sums:
            kept += min(energy, 4 * usual)
        usual = kept / count
    last = count - 1  # The count is a power of two, and the groups wrap round.
    for group in range(count):
        peak, energy, others = tallest[group], 0.0, -tallest[group]
        for other in range(group - _REACH, group + _REACH + 1):
            energy, others = energy + sums[other & last], others + tallest[other & last]
        rival = max(tallest[group - 1], tallest[(group + 1) & last], _RIVAL * others / (groups - 1))
        stands_out = peak > max(rival, _PROMINENCE * energy / (groups * _GROUP))
        near = sums[group - 1] + sums[group] + sums[(group + 1) & last]
        steady = peak * width > _STEADY * (near - 3 * _USUAL_PEAK * usual)
        heights[group] = peak if stands_out and steady else 0


@step
def _remove(
    rest: np.ndarray,
    length: int,
    heights: np.ndarray,
    powers: np.ndarray,
    most: int,
    lane: np.ndarray,
    phasors: np.ndarray,
) -> int:
    """Subtract up to `most` of the tones from rest[:length], tallest first. Returns how many."""
    for removed in range(most):
        best = 0
        for group in range(len(heights)):
            best = group if heights[group] > heights[best] else best
        if heights[best] == 0:
            return removed
        peak, heights[best] = best * _GROUP, 0
        for k in range(peak, peak + _GROUP):
            peak = k if powers[k] > powers[peak] else peak
        frequency = peak / len(powers)
        for _ in range(3):  # Newton's steps to the top of the peak
            along, moment = _project(rest, length, frequency, lane, phasors)
            frequency += (moment / along).imag * 6 / (math.pi * length**2)
        amplitude = _project(rest, length, frequency, lane, phasors)[0] / length
        tone, advance = tone_lanes(frequency, phasors) * amplitude, turn(frequency * LANES)
        for n in range(0, length, LANES):
            store(rest, (n,), load(rest, (n,)) - tone)
            tone *= advance
        for n in range(length, length + LANES):
            rest[n] = 0
    return most


@step
def _project(
    rest: np.ndarray, length: int, frequency: float, lane: np.ndarray, phasors: np.ndarray
) -> tuple[complex, complex]:
    """Σ x[n] exp(−j2πfn), and the same sum weighted by the time from the middle."""
    tone, advance = tone_lanes(frequency, phasors), turn(frequency * LANES)
    along = moment = zero(tone)
    time = load(lane, (0,)) - (length - 1) / 2
    for n in range(0, length, LANES):
        mixed = conj(tone) * load(rest, (n,))
        along, moment = along + mixed, moment + mixed * time
        tone, time = tone * advance, time + LANES
    return total(along), total(moment)
