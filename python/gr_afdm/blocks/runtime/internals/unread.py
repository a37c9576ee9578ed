"""Find the items that wait in a buffer when a flowgraph stops.

`unlock()`, like a stop and a start, empties every buffer. The large buffers that Python blocks need
hold many packets, which would all be lost. GNU Radio offers no way to see a buffer from outside
`work`, so this module uses its performance counters and the buffer's address.
If either is not as expected, nothing is found, and the buffer's contents are lost as usual.
"""

import time
from collections.abc import Callable
from typing import Any

import numpy as np

_SETTLING_SECONDS, _PATIENCE_SECONDS = 0.01, 0.3

working: set[int] = set()
"""The ids of the blocks that are inside `work`."""


def was_interrupted(block: Any) -> bool:
    """In `stop`: whether the block was stopped from outside, before its stream's end."""
    try:
        return not block.detail().done()
    except (AttributeError, TypeError):
        return False


def unread_output(block: Any, port: int, capacity: int) -> int:
    """How many items the slowest reader of a block's output has yet to take."""
    try:
        detail = block.detail()
        detail.start_perf_counters()
        detail.stop_perf_counters(0, 0)
        # A buffer always keeps one item free, and counts it as full.
        return max(round(detail.pc_output_buffers_full(port) * capacity) - 1, 0)
    except (AttributeError, TypeError):
        return 0


def settled(count: Callable[[], int]) -> int:
    """In `stop`: a count of items, once the neighbouring blocks have finished their last call."""
    deadline, before = time.monotonic() + _PATIENCE_SECONDS, -1
    while (now := count()) and (now != before or working) and time.monotonic() < deadline:
        before = now
        time.sleep(_SETTLING_SECONDS)
    return now


class InputRing:
    """A circular buffer, located from the batches that the scheduler hands over."""

    def __init__(self, capacity: int) -> None:
        self._capacity = capacity
        self._ring: np.ndarray | None = None

    def note(self, batch: np.ndarray, first: int) -> None:
        """Call with each batch, and the number of its first item since the flowgraph's start."""
        if first == 0:
            shape = self._capacity, *batch.shape[1:]
            self._ring = np.lib.stride_tricks.as_strided(batch, shape, writeable=False)
        elif self._ring is not None:
            expected = self._ring.ctypes.data + first % self._capacity * self._ring.strides[0]
            self._ring = self._ring if batch.ctypes.data == expected else None

    def copy(self, first: int, count: int) -> np.ndarray | None:
        """In `stop`, while the buffer still exists: a copy of some items, if it was located."""
        if self._ring is None or not 0 < count < self._capacity:
            return None
        start = first % self._capacity
        wrapped = max(start + count - self._capacity, 0)
        return np.concatenate([self._ring[start : start + count], self._ring[:wrapped]])
