"""The first stage of synchronization, run on every sample: where might a burst start?

Both chirps are correlated by FFT, at one lag a chip. A carrier offset only moves a chirp's peak,
so no search over frequency is needed. Either chirp is enough, because paths that cancel in one do
not in the other. Each is judged against the other's correlation at the same lags, which has the
same samples' energy and no peak: the threshold follows the noise at any level.
"""

import math
from typing import NamedTuple

import numpy as np

from gr_afdm.dsp.compiler.jit import inline, kernel, step
from gr_afdm.dsp.compiler.reference import by_reference
from gr_afdm.dsp.compiler.simd import (
    LANES,
    conj,
    load,
    load_unordered,
    maximum,
    power,
    store,
    total,
    zero,
)
from gr_afdm.dsp.fft import Plan, fft, get, make_plan, put, split_zeros, to_split
from gr_afdm.link.format import preamble

BLOCK = 2048
"""Samples in one FFT."""
HOP = BLOCK - 2 * preamble.CHIRP
"""Samples from one block to the next."""

_BAND = BLOCK // 2  # the bins within half a chip rate of the centre
_GROUP = 64  # bins, or lags, that are averaged together
_THRESHOLD = 14.0  # a peak over the mean: noise passes it some ten times a second
_PIECE = BLOCK // LANES  # samples that share a gain
_LOUD = 4.0  # a piece's power over the quietest in its block
_ROWS, _GROUP_ROWS = _BAND // LANES, _GROUP // LANES

DISORDER = 2 * _GROUP
"""The most samples by which a trigger is listed out of its order in time."""
SAMPLE, DIRECTION, ANTENNA, MARGIN = range(4)
"""The columns of a list of *triggers*: where a chirp starts if there is no carrier offset; +1 if it
rises and −1 if it falls; the antenna that saw it; and its peak, in percent of the threshold."""
_ORDER = 4  # a further column, by which they are sorted

_Peak = tuple[float, int, int]  # its margin, its lag, and its group's tallest lag


class _Memory(NamedTuple):
    block_plan: Plan
    band_plan: Plan
    templates: np.ndarray  # the rising chirp's spectrum, then the falling one's
    block: np.ndarray
    spectrum: np.ndarray
    band: np.ndarray
    scratch: np.ndarray
    levels: np.ndarray  # of a block's pieces, and then of its groups of bins
    lags: np.ndarray  # [chirp, lag]: |correlation|²


class Detector:
    """Finds the preamble's chirps."""

    def __init__(self) -> None:
        self._memory = _Memory(
            make_plan(BLOCK),
            make_plan(_BAND),
            to_split(np.fft.fft([preamble.chirp(+1), preamble.chirp(-1)], _BAND)),
            *(split_zeros(rows) for rows in (2 * _ROWS, 2 * _ROWS, _ROWS, LANES)),
            levels=np.zeros(LANES),
            lags=np.zeros((2, _BAND), np.float32),
        )  # type: ignore[misc]

    def find_chirps(self, samples: np.ndarray, origin: int) -> np.ndarray:
        """Search each whole block of `samples`, shape (antennas, n), on each antenna.

        Args:
            origin: The place of the first sample in the stream.

        Returns:
            The triggers, in order of time, but a chirp's second path follows its strongest: shape
            (triggers, 4).
        """
        blocks = (samples.shape[1] - BLOCK) // HOP + 1
        found = np.empty((4 * blocks * len(samples), _ORDER + 1), np.int64)
        count = _search(self._memory, np.ascontiguousarray(samples), blocks, origin, found)
        return found[np.argsort(found[:count, _ORDER], kind="stable"), :_ORDER]


@kernel
def _search(
    memory: _Memory, samples: np.ndarray, blocks: int, origin: int, found: np.ndarray
) -> int:
    """List each chirp's two clearest peaks in each block, and return their number.

    No block holds more of true bursts, and the limit bounds what false chirps can cost.
    """
    m, count = by_reference(memory), 0
    for start in range(0, blocks * HOP, HOP):
        for antenna in range(len(samples)):
            _normalize(samples[antenna, start:], m.levels, m.block)
            fft(m.block_plan, m.block, m.scratch, m.spectrum)
            _whiten(m.spectrum, m.levels, m.band)
            _correlate(m)
            for which in range(2):
                for margin, lag, strongest in _two_peaks(m.lags, which):
                    if margin > 0:
                        found[count, SAMPLE] = origin + start + 2 * lag
                        found[count, DIRECTION], found[count, ANTENNA] = 1 - 2 * which, antenna
                        found[count, MARGIN] = min(100 * margin, 1e9)
                        found[count, _ORDER] = start + 2 * strongest
                        count += 1
    return count


@step
def _normalize(samples: np.ndarray, levels: np.ndarray, block: np.ndarray) -> None:
    """Copy a block, scaled to suit single precision, and turn down its loud pieces.

    The end of a strong burst would otherwise ring through the block, and hide a weak one's chirps.
    """
    pieces, quietest = BLOCK // _PIECE, math.inf
    for piece in range(pieces):
        squares = zero(load(levels, (0,)))  # Doubles hold the square of any sample.
        for i in range(piece * _PIECE, (piece + 1) * _PIECE, LANES):
            squares += power(zero(squares) + load_unordered(samples, (i,)))
        levels[piece] = total(squares)
        quietest = min(quietest, levels[piece])
    for piece in range(pieces):
        scale = 1 / math.sqrt(pieces * max(levels[piece], _LOUD * quietest, 1e-70))
        for i in range(piece * _PIECE, (piece + 1) * _PIECE, LANES):
            put(block, i // LANES, load(samples, (i,)) * scale)


@step
def _whiten(spectrum: np.ndarray, levels: np.ndarray, band: np.ndarray) -> None:
    """Keep the chirps' band, without DC and with any narrow interference turned down."""
    spectrum[0] = spectrum[LANES] = 0
    inside, logs = _BAND // _GROUP, 0.0
    for group in range(-inside // 2, inside // 2):
        sums = zero(power(get(spectrum, 0)))
        for row in range(group * _GROUP_ROWS, (group + 1) * _GROUP_ROWS):
            sums += power(get(spectrum, row % (2 * _ROWS)))
        levels[group] = total(sums)
        logs += math.log(levels[group] + 1e-30)
    ceiling = 4 * math.exp(logs / inside)
    for group in range(-inside // 2, inside // 2):
        gain = ceiling / levels[group] if levels[group] > ceiling else 1.0
        for row in range(group * _GROUP_ROWS, (group + 1) * _GROUP_ROWS):
            put(band, row % _ROWS, get(spectrum, row % (2 * _ROWS)) * gain)


@inline
def _correlate(m: _Memory) -> None:
    """The forward transform of a conjugate has the same magnitudes as the inverse transform."""
    for which in range(2):
        for row in range(_ROWS):
            put(m.block, row, conj(get(m.band, row)) * get(m.templates, which * _ROWS + row))
        fft(m.band_plan, m.block, m.scratch, m.spectrum)
        for row in range(_ROWS):
            store(m.lags, (which, row * LANES), power(get(m.spectrum, row)))


@inline
def _two_peaks(lags: np.ndarray, which: int) -> tuple[_Peak, _Peak]:
    """One chirp's two clearest peaks, from separate groups of lags if two groups have one.

    If not, the second is another path of the first. The strongest may fade before the pseudo-noise.
    """
    first = second = (0.0, 0)
    for start in range(0, HOP // 2, _GROUP):
        peak = _peak(lags, which, start)
        if peak[0] > second[0]:
            first, second = (peak, first) if peak[0] > first[0] else (first, peak)
    if first[0] > 0 and second[0] == 0:
        margin, lag = _second_path(lags[which], first[1], first[0])
        return (first[0], first[1], first[1]), (margin, lag, first[1])
    return (first[0], first[1], first[1]), (second[0], second[1], second[1])


@inline
def _second_path(lags: np.ndarray, strongest: int, margin: float) -> tuple[float, int]:
    """`_peak` for the rest of a group, given its tallest lag and that lag's margin."""
    start, best, height = strongest - strongest % _GROUP, strongest, lags[strongest] / margin
    for lag in range(start, start + _GROUP):
        if abs(lag - strongest) > 1 and lags[lag] > height:
            best, height = lag, lags[lag]
    return (margin * height / lags[strongest] if best != strongest else 0.0), best


@inline
def _peak(lags: np.ndarray, which: int, start: int) -> tuple[float, int]:
    """How many times a group's tallest lag exceeds the threshold, or 0; and which lag that is."""
    tallest = other = own = zero(load(lags, (which, 0)))
    for i in range(start, start + _GROUP, LANES):
        tallest = maximum(tallest, load(lags, (which, i)))
    for i in range(start - _GROUP // 2, start + 3 * _GROUP // 2, LANES):
        other += load(lags, (1 - which, i % _BAND))
        own += load(lags, (which, i % _BAND))
    # Beside a strong chirp its own lags are quiet, and the other's are not.
    floor = _THRESHOLD * max(total(other), total(own) / 2) / (2 * _GROUP) + 1e-12
    if not total(maximum(tallest - floor, 0.0)) > 0:
        return 0.0, 0
    best = start
    for lag in range(start, start + _GROUP):
        if lags[which, lag] > lags[which, best]:
            best = lag
    return lags[which, best] / floor, best
