"""Turn down the cells of a short-time spectrum that stand above the signal.

Frames overlap by half. Samples are copied with half a frame in each column, so that seventeen
neighbouring columns make sixteen frames, one in each lane of a vector.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from gr_afdm.dsp import fft
from gr_afdm.dsp.compiler.jit import brief_kernel, inline, kernel, step
from gr_afdm.dsp.compiler.simd import (
    LANES,
    Vector,
    conj,
    load,
    maximum,
    padded,
    power,
    root,
    store,
    total,
    zero,
)
from gr_afdm.link.interference.levels import aligned_floats, median

_LEAST_SIZE, _USUAL_CHIPS, _MOST_CHIPS = 32, 128, 512  # in a frame
_STRETCH_CHIPS = 512  # that share a level
_SUBBANDS = 8
_REACH = 3  # bins to each side that have a say in a bin's gain
_TINY = 1e-30


class Thresholds(NamedTuple):
    """Powers of a cell, smoothed over three bins, as multiples of the signal's level."""

    peak: float  # Above this, a cell is interference.
    skirt: float  # Beside such a cell, this is enough.


class Spectrogram:
    """The short-time spectrum of samples whose magnitudes are at most about 1.

    Args:
        size: The samples in a frame: a power of two, from 32 up. Frame j is centred on sample
            j × size / 2, and there are zeros beyond both ends.
        samples_per_chip: 1 or 2. The signal's band is one chip rate wide, round 0 Hz.

    Attributes:
        floors: For each frame, the median power of a bin in the signal's band.
    """

    def __init__(self, samples: np.ndarray, size: int, samples_per_chip: int = 2) -> None:
        self.size, self._samples, self._band = size, samples, size // samples_per_chip
        self.frames = -(-2 * len(samples) // size) + 1
        groups = padded(self.frames) // LANES
        self.floors = np.empty(groups * LANES, np.float32)
        self._halves = np.empty((size // 2, LANES + 1), np.complex64)
        self._spectra = aligned_floats(groups, size * fft.ROW)
        self._powers = aligned_floats(groups, size + 2 * _REACH, LANES)
        window, twiddles, order = _tables(size)
        results = self._spectra, self._powers, self.floors
        _analyze(samples, self._band, window, twiddles, order, self._halves, *results)

    def cost(self, levels: np.ndarray) -> float:
        """Roughly the share of the signal that `remove` would take with the interference."""
        return self._share(_cost(self._powers, self._band, levels))

    def remove(self, levels: np.ndarray, thresholds: Thresholds, clip: bool = False) -> float:
        """Subtract the interference, in place. Returns the share of the signal that goes too.

        Args:
            levels: The signal's power in a bin, for each of `floors`. A frame whose own floor is
                higher uses that, which leaves wide-band pulses to the steps that work in time.
            clip: Leave each cell at the skirt's threshold, not below the signal.
        """
        analysis = self._spectra, self._powers, self._band, np.maximum(levels, self.floors)
        scratch = aligned_floats(self.size * fft.ROW), self._halves
        tables = _tables(self.size)
        return self._share(_remove(self._samples, *analysis, *thresholds, clip, *tables, *scratch))

    def _share(self, cells: float) -> float:
        return cells * self.size / (2 * self._band * len(self._samples))


def excise(
    samples: np.ndarray, thresholds: Thresholds, samples_per_chip: int, bearable: float = 0.0
) -> float:
    """`Spectrogram.remove`, at the frame size in which the interference fills least.

    Long frames suit a carrier that changes slowly, and short ones a fast sweep or fast hops.

    Args:
        bearable: A `cost` that is low enough to end the search, which takes most of the time.
    """
    usual, stretch = _USUAL_CHIPS * samples_per_chip, _STRETCH_CHIPS * samples_per_chip
    best = Spectrogram(samples, usual, samples_per_chip)
    stretches = np.empty(len(samples) // stretch + LANES, np.float32)
    _stretch_levels(best.floors[: best.frames], 2 * stretch // usual, stretches)

    def levels(spectrogram: Spectrogram) -> np.ndarray:
        return stretches.repeat(2 * stretch // spectrogram.size)[: len(spectrogram.floors)]

    least = best.cost(levels(best))
    longest = max(min(_MOST_CHIPS * samples_per_chip, len(samples) // 8), usual)
    for factor in (0.5, 2):
        while least > bearable and _LEAST_SIZE <= (size := int(best.size * factor)) <= longest:
            other = Spectrogram(samples, size, samples_per_chip)
            if not (cost := other.cost(levels(other))) < least:
                break
            best, least = other, cost
        if best.size != usual:
            break
    return best.remove(levels(best), thresholds)


@brief_kernel
def _stretch_levels(floors: np.ndarray, frames: int, levels: np.ndarray) -> None:
    """The signal's level in each stretch of so many frames: the highest of it and the next two.

    The preamble's chirps fill little of a frame, so they need the level of what follows them.
    """
    count = max(len(floors) // frames, 1)
    for i in range(count):
        levels[i] = median(floors[i * frames : (i + 1) * frames], 0.0)
    usual = median(levels[:count], 0.0)
    for i in range(count, len(levels)):
        levels[i] = levels[count - 1]
    for i in range(len(levels) - 2):
        levels[i] = max(usual, levels[i], levels[i + 1], levels[i + 2])


@cache
def _tables(size: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Vorbis's window, whose squares add up to 1 at half overlap, and the transform's tables."""
    window = np.sin(np.pi / 2 * np.sin(np.pi * (np.arange(size) + 0.5) / size) ** 2)
    return (window * (2 / size) ** 0.5).astype("f4"), fft.twiddles(size), fft.bit_reversal(size)


@kernel
def _analyze(
    samples: np.ndarray,
    band: int,
    window: np.ndarray,
    twiddles: np.ndarray,
    order: np.ndarray,
    halves: np.ndarray,
    spectra: np.ndarray,
    powers: np.ndarray,
    floors: np.ndarray,
) -> None:
    """Row `_REACH` of the powers is the lowest frequency, and the rows round them wrap."""
    size, hop = len(window), len(halves)
    for group in range(len(spectra)):
        data, rows, first = spectra[group], powers[group], group * LANES
        for column in range(LANES + 1):
            half = samples[max(first + column - 1, 0) * hop : (first + column) * hop]
            for n in range(len(half)):
                halves[n, column] = half[n]
            for n in range(len(half), hop):
                halves[n, column] = 0
        for n in range(hop):
            fft.put(data, n, load(halves, (n, 0)) * window[n])
            fft.put(data, hop + n, load(halves, (n, 1)) * window[hop + n])
        fft.transform_columns(data, size, twiddles)
        for row in range(len(rows)):
            store(rows, (row, 0), power(fft.get(data, order[(row - _REACH + hop) & (size - 1)])))
        store(floors, (first,), _median_subband(rows, _REACH + (size - band) // 2, band))


@step
def _median_subband(rows: np.ndarray, lowest: int, band: int) -> Vector:
    """The mean power in the fourth weakest of the subbands."""
    width = band // _SUBBANDS
    first = second = third = fourth = zero(load(rows, (0, 0))) - np.inf
    for subband in range(_SUBBANDS):
        negated = zero(first)  # so that the largest are the weakest
        for k in range(width):
            negated -= load(rows, (lowest + subband * width + k, 0))
        fourth = maximum(fourth, _minimum(third, negated))
        third = maximum(third, _minimum(second, negated))
        second, first = maximum(second, _minimum(first, negated)), maximum(first, negated)
    return _TINY - fourth * (1 / width)


@kernel
def _cost(powers: np.ndarray, band: int, levels: np.ndarray) -> float:
    """Σ P² / (P² + (6 × level)²) over the band: a smooth count of the cells that stand out."""
    lowest, cells = (powers.shape[1] - band) // 2, 0.0
    for group in range(len(powers)):
        scale = (1 / 6) / load(levels, (group * LANES,))
        sums = zero(scale)
        for row in range(lowest, lowest + band):
            ratio = load(powers, (group, row, 0)) * scale
            sums += 1 - 1 / (1 + ratio * ratio)
        cells += total(sums)
    return cells


@kernel
def _remove(
    samples: np.ndarray,
    spectra: np.ndarray,
    powers: np.ndarray,
    band: int,
    floors: np.ndarray,
    peak: float,
    skirt: float,
    clip: bool,
    window: np.ndarray,
    twiddles: np.ndarray,
    order: np.ndarray,
    data: np.ndarray,
    halves: np.ndarray,
) -> float:
    """Synthesize what is to go, and subtract it. Returns how many cells of the band that is."""
    size, hop, cells = len(window), len(halves), 0.0
    for n in range(hop):
        halves[n, LANES] = 0
    for group in range(len(spectra)):
        rows, first = powers[group], group * LANES
        scale = 0.25 / load(floors, (first,))
        inside = anywhere = zero(scale)
        two_below = below = anywhere
        ratio, above = _smoothed(rows, _REACH) * scale, _smoothed(rows, _REACH + 1) * scale
        for k in range(size):
            two_above = _smoothed(rows, _REACH + k + 2) * scale
            near = maximum(maximum(maximum(two_below, below), maximum(above, two_above)), ratio)
            gain = skirt / maximum(ratio, skirt)
            share = (1 - (root(gain) if clip else gain)) * _is_above(near, peak)
            anywhere += share
            if abs(2 * k + 1 - size) < band:
                inside += share
            natural = (k + hop) & (size - 1)
            fft.put(data, natural, conj(fft.get(spectra[group], order[natural])) * share)
            two_below, below, ratio, above = below, ratio, above, two_above
        for n in range(hop):  # The last group's last half frame overlaps this one's first.
            carried, halves[n, LANES] = halves[n, LANES], 0
            store(halves, (n, 0), zero(load(halves, (n, 0))))
            halves[n, 0] = carried
        columns = 1
        if total(anywhere) > 0:
            cells, columns = cells + total(inside), LANES
            fft.transform_columns(data, size, twiddles)
            for half in range(2):
                for n in range(hop):
                    value = conj(fft.get(data, order[half * hop + n])) * window[half * hop + n]
                    # Halving is exact, so the sum is the same whichever half comes first.
                    store(halves, (n, half), load(halves, (n, half)) + value * 0.5)
        for column in range(columns):
            target = samples[max(first + column - 1, 0) * hop : (first + column) * hop]
            for n in range(len(target)):
                target[n] -= halves[n, column]
    return cells


@inline
def _smoothed(rows: np.ndarray, row: int) -> Vector:
    return load(rows, (row - 1, 0)) + 2 * load(rows, (row, 0)) + load(rows, (row + 1, 0))


@inline
def _minimum(a: Vector, b: Vector) -> Vector:
    return 0 - maximum(0 - a, 0 - b)


@inline
def _is_above(value: Vector, threshold: float) -> Vector:
    """1 or 0."""
    return _minimum(maximum((value - threshold) * 1e6, 0.0), zero(value) + 1)
