"""The part of a sample stream that may still be needed."""

import numpy as np

from gr_afdm.dsp.compiler.jit import kernel
from gr_afdm.dsp.spans import Spans

_LEAST_ROOM = 1 << 16  # samples


class SampleBuffer:
    """Each antenna's samples, by their place in the stream. Before it lie `history` zeros.

    No sample is ever overwritten, so what was read stays valid, in any thread.
    """

    def __init__(self, history: int, antennas: int = 1) -> None:
        self._memory = np.zeros((antennas, history), np.complex64)
        self._origin = self._keep = -history
        self._shared = False  # whether the memory is another buffer's
        self._differs_until = -history  # from that buffer
        self.end = 0
        self.non_finite = 0

    def append(self, rows: np.ndarray | list[np.ndarray]) -> None:
        """Add a row of samples for each antenna. NaN and infinity are counted, and become 0."""
        count = len(rows[0])
        if self._shared or self.end + count - self._origin > self._memory.shape[1]:
            kept = self._memory[:, self._keep - self._origin : self.end - self._origin]
            self._memory = np.empty(
                (len(kept), max(kept.shape[1] * 3 // 2 + count, _LEAST_ROOM)), np.complex64
            )
            self._memory[:, : kept.shape[1]], self._origin = kept, self._keep
            self._shared = False
        first = self.end - self._origin
        for antenna, row in enumerate(rows):
            added = self._memory[antenna, first : first + count]
            source = np.ascontiguousarray(row, np.complex64)
            if _copy_counting(source.view(np.uint32), added.view(np.uint32)):
                spoiled = ~np.isfinite(added)
                added[spoiled] = 0
                self.non_finite += int(spoiled.sum())
        self.end = self._differs_until = self.end + count

    def append_unchanged(self, source: "SampleBuffer", end: int) -> None:
        """Add another buffer's samples, from this one's end up to `end`.

        If all that this one holds came that way, it shares the other's memory and copies nothing.
        """
        if self._keep >= max(source._keep, self._differs_until):
            source._check(self._keep, end)
            self._memory, self._origin, self._shared = source._memory, source._origin, True
            self.end = end
            return
        differs_until = self._differs_until
        self.append(source[self.end : end])
        self._differs_until = differs_until

    def forget_before(self, sample: int) -> None:
        self._keep = max(self._keep, min(sample, self.end))

    def __getitem__(self, span: slice) -> np.ndarray:
        """Shape (antennas, samples), contiguous."""
        self._check(span.start, span.stop)
        first, end = span.start - self._origin, span.stop - self._origin
        return np.ascontiguousarray(self._memory[:, first:end])

    def spans(self, places: np.ndarray, span: tuple[int, int] | list[tuple[int, int]]) -> Spans:
        """The samples round each place.

        Args:
            span: The first sample and the end, counted from a place: one pair, or a pair for each.
        """
        edges = places[:, None] + np.array(span)
        listed = edges.ravel().tolist()  # A list's extremes are quicker to find, if it is short.
        self._check(min(listed), max(listed))
        return Spans(self._memory, edges - self._origin)

    def _check(self, first: int, end: int) -> None:
        if not self._keep <= first <= end <= self.end:
            raise IndexError(f"Samples {first} to {end} are not held.")


@kernel
def _copy_counting(source: np.ndarray, target: np.ndarray) -> int:
    """Copy floats, and count those whose exponent is all ones."""
    count = np.uint32(0)
    for i in range(len(source)):
        target[i] = source[i]
        count = np.uint32(count + np.uint32(source[i] & 0x7F800000 == 0x7F800000))
    return int(count)
