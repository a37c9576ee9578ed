"""Interference suppression as the synchronizer calls it: on each antenna, or switched off."""

import numpy as np

from gr_afdm.dsp.spans import Spans
from gr_afdm.link.interference import survey
from gr_afdm.link.interference.search import MARGIN, clip_interference
from gr_afdm.link.interference.suppression import Removal, suppress

_TAIL = 4 * MARGIN  # of a burst: the search may not have reached these samples yet
_HOLD = 8  # blocks that are clipped after a narrow-band signal was last seen
_FLAGS_KEPT = 8192  # blocks
_LONGEST = 2048 * MARGIN  # A longer burst may reach back past the flags that are kept.
_ONLY_NARROW = bytes(flag & survey.NARROW for flag in range(256))


class Suppressor:
    """Takes samples at two a chip, shape (antennas, n).

    Attributes:
        interfered: The samples searched so far that were mostly interference, on the worse antenna.
    """

    def __init__(self, enabled: bool) -> None:
        self.enabled, self.interfered = enabled, 0
        self._flags, self._first_flag = bytearray(), 0  # a byte for each block searched

    def for_search(self, samples: np.ndarray, first: int) -> np.ndarray | None:
        """Clip the interference, and drop the `MARGIN` samples at each end. None if clean.

        Args:
            first: The place in the stream of the first sample returned: where the last call ended.
        """
        if not self.enabled:
            return None
        flags = [survey.flag_blocks(row) for row in samples]
        self._note(flags, first // MARGIN)
        self._hold(flags)
        rows, evident = zip(*map(clip_interference, samples, flags), strict=True)
        if not (found := [blocks for blocks in evident if blocks is not None]):
            return None
        self.interfered += MARGIN * int(np.count_nonzero(np.logical_or.reduce(found)))
        return np.array(rows)

    def unsearched(self, spans: Spans, places: list[int]) -> Spans | None:
        """The part of each span that may hold interference, or None if suppression is off.

        That is only its tail if the search flagged nothing in it.

        Args:
            places: Where each span starts in the stream.
        """
        if not self.enabled:
            return None
        edges = spans.edges.tolist()
        for edge, place in zip(edges, places, strict=True):
            length, start = edge[1] - edge[0], place - self._first_flag * MARGIN
            blocks = slice(start // MARGIN, (start + length - _TAIL) // MARGIN + 1)
            if 2 * _TAIL < length < _LONGEST and start >= 0 and not any(self._flags[blocks]):
                edge[0] = edge[1] - _TAIL
        return Spans(spans.samples, np.array(edges))

    def _note(self, flags: list[np.ndarray], first_block: int) -> None:
        if len(self._flags) > 2 * _FLAGS_KEPT:
            del self._flags[:-_FLAGS_KEPT]
        self._first_flag = first_block - len(self._flags)
        self._flags += (flags[0] if len(flags) == 1 else np.bitwise_or.reduce(flags))[
            1:-1
        ].tobytes()

    def _hold(self, flags: list[np.ndarray]) -> None:
        """A signal that moves fast looks flat in some blocks. Those would drown the rest."""
        count = len(flags[0]) - 2
        if any(recent := self._flags[-count - _HOLD :].translate(_ONLY_NARROW)):
            narrow = np.frombuffer(recent, np.uint8)
            held = np.convolve(narrow, np.ones(_HOLD + 1))[len(narrow) - count : len(narrow)] > 0
            for each in flags:
                each[1:-1][held] |= survey.NARROW


def suppress_spans(
    spans: Spans, inspected: Spans, frequencies: np.ndarray, rolloff: float
) -> tuple[Spans, dict[int, Removal]]:
    """Suppress the interference in spans that each lie within one burst.

    Args:
        inspected: The part of each span in which to look for any.
        frequencies: Of the bursts, in cycles a chip.
        rolloff: Of their pulse.

    Returns:
        The spans; and for each that changed, the greatest removal from any antenna.
    """
    if not (suspects := survey.inspect_spans(inspected, frequencies).nonzero()[0].tolist()):
        return spans, {}
    parts, removals = spans.parts(), {}
    for index in suspects:
        results = [suppress(row, float(frequencies[index]), rolloff) for row in parts[index]]
        if removal := greatest([removal for _, removal in results]):
            parts[index], removals[index] = np.array([row for row, _ in results]), removal
    return Spans.of(parts) if removals else spans, removals


def greatest(removals: list[Removal | None]) -> Removal | None:
    """The one with the most power, if there is any."""
    return max(filter(None, removals), key=lambda each: each.power_db, default=None)
