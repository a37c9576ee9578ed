"""Suppression for the burst search, which must find chirps and need not keep data intact.

It only clips, so the preamble's chirps survive even where they are taken for interference. A
block's result depends on the few blocks round it, so it is the same wherever the stream is cut.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gr_afdm.dsp.compiler.jit import brief_kernel, inline
from gr_afdm.dsp.compiler.simd import LANES, load_unordered, power, store_unordered, total, zero
from gr_afdm.link.interference import blanking, survey
from gr_afdm.link.interference.excision import Spectrogram, Thresholds
from gr_afdm.link.interference.levels import unit_scale
from gr_afdm.link.interference.survey import BLOCK

_HOLD = 8  # blocks that are clipped after a narrow-band signal was last seen
BEFORE, AFTER = (_HOLD + 1) * BLOCK, BLOCK
"""The samples that `clip` needs on each side."""

_THRESHOLDS = Thresholds(8.0, 2.0)
_FRAME = 128
_RUN = 58  # blocks at a time, which fit the cache
_BRIDGED = 4  # clean blocks between two flagged ones: cheaper than starting another run
_EVIDENT = 2.0  # a block's power before, over its power after
_OWN_PEAK = 4.0  # over a burst's power: a block in which both chirps cross a peak of the channel


class Clipped(NamedTuple):
    """Some whole blocks of every antenna."""

    samples: np.ndarray | None  # None if they are as they came
    flags: np.ndarray  # for each block, what the survey saw on any antenna
    removed: np.ndarray  # for each block, the power that went if that was most of it; otherwise 0


class FlaggedBlocks:
    """The recent blocks of a stream that may hold interference. Places are in samples.

    Attributes:
        interfered: The samples so far that were mostly interference.
    """

    def __init__(self) -> None:
        self._blocks, self._removed, self.interfered = np.zeros(0, np.int64), np.zeros(0), 0
        self._last_burst = np.zeros((0, 2), np.int64), np.zeros(0)  # The search lags its end.

    def add(self, place: int, clipped: Clipped) -> None:
        """Take note of the stream's next blocks."""
        if len(blocks := np.logical_or(clipped.flags, clipped.removed).nonzero()[0]):
            self._blocks = np.append(self._blocks, blocks + place // BLOCK)
            self._removed = np.append(self._removed, clipped.removed[blocks])
            self.discount(*self._last_burst)

    def any_within(self, edges: np.ndarray) -> np.ndarray:
        """For each row of a first and a last place, whether a block there is flagged."""
        first, end = self._blocks.searchsorted(edges // BLOCK + (0, 1)).T
        return first < end

    def discount(self, edges: np.ndarray, powers: np.ndarray) -> None:
        """Within bursts of these powers, what is little stronger may be the burst itself."""
        self._last_burst = edges[-1:], powers[-1:]
        if self._removed.any():
            spans = self._blocks.searchsorted(edges // BLOCK + (-1, 1)).tolist()
            for (first, end), own in zip(spans, powers.tolist(), strict=True):
                self._removed[first:end] *= self._removed[first:end] > _OWN_PEAK * own

    def forget_before(self, place: int) -> None:
        """No burst that is still to come starts earlier."""
        if count := self._blocks.searchsorted(place // BLOCK - 1):
            self.interfered += BLOCK * int(np.count_nonzero(self._removed[:count]))
            self._blocks, self._removed = self._blocks[count:], self._removed[count:]


def clip(samples: np.ndarray) -> Clipped:
    """Clip what stands out in frequency or in time, in all but the BEFORE and AFTER samples.

    Args:
        samples: (antennas, n) at two a chip: whole blocks, from a block's place in the stream.
    """
    flags = np.array([survey.flag_blocks(row) for row in samples])[:, 1:-1]
    seen = flags[0, _HOLD:] if len(flags) == 1 else np.bitwise_or.reduce(flags[:, _HOLD:])
    removed = np.zeros(len(seen))
    if not (flags & (survey.NARROW | survey.PULSES)).any():
        return Clipped(None, seen, removed)
    out = samples[:, BEFORE:-AFTER].copy()
    for row, own, clipped in zip(samples, flags, out, strict=True):
        # A signal that moves fast looks flat in some blocks. Those would drown the rest.
        held = np.convolve(own & survey.NARROW, np.ones(_HOLD + 1), "valid") > 0
        _clip_flagged(
            row[BEFORE - BLOCK :], held | (own[_HOLD:] & survey.PULSES > 0), clipped, removed
        )
    return Clipped(out, seen, removed)


def _clip_flagged(
    samples: np.ndarray, flagged: np.ndarray, out: np.ndarray, removed: np.ndarray
) -> None:
    """`samples` has a block more on each side than `out`."""
    for first, end in _runs(flagged.nonzero()[0].tolist()):
        span = samples[first * BLOCK : (end + 2) * BLOCK]
        scale = unit_scale(span)
        clipped = span * np.float32(scale)
        _clip(clipped)
        run = slice(first, end)
        _replace(out[first * BLOCK :], clipped[BLOCK:], scale, flagged[run], removed[run])


def _runs(blocks: list[int]) -> Iterator[tuple[int, int]]:
    if not blocks:
        return
    first = last = blocks[0]
    for block in blocks:
        if block - last > _BRIDGED or block - first >= _RUN:
            yield first, last + 1
            first = block
        last = block
    yield first, last + 1


def _clip(samples: np.ndarray) -> None:
    spectrogram = Spectrogram(samples, _FRAME)
    spectrogram.remove(spectrogram.floors, _THRESHOLDS, clip=True)
    # With its blocks astride ours, blanking looks no further than the margin.
    blanking.blank(samples[blanking.BLOCK // 2 : -blanking.BLOCK // 2])


@brief_kernel
def _replace(
    samples: np.ndarray, clipped: np.ndarray, scale: float, flagged: np.ndarray, removed: np.ndarray
) -> None:
    for block in range(len(flagged)):
        if flagged[block]:
            first = block * BLOCK
            before, after = _variance(samples[first:], scale), _variance(clipped[first:], 1.0)
            if before > _EVIDENT * after:
                removed[block] = max(removed[block], (before - after) / (BLOCK * scale**2))
            for n in range(first, first + BLOCK, LANES):
                store_unordered(samples, (n,), load_unordered(clipped, (n,)) * (1 / scale))


@inline
def _variance(block: np.ndarray, scale: float) -> float:
    sums = zero(load_unordered(block, (0,)))
    squares = power(sums)
    for n in range(0, BLOCK, LANES):
        value = load_unordered(block, (n,)) * scale
        sums, squares = sums + value, squares + power(value)
    return total(squares) - abs(total(sums)) ** 2 / BLOCK
