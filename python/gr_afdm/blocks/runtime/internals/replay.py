"""Give again the items that a block's readers had not taken when the flowgraph stopped.

A writer keeps what its slowest reader had left, with the tags, and gives that first when it starts
again. A faster reader skips what it has had. GNU Radio does not tell a block who writes its input,
so a reader knows its writer by the buffer's address. A stock reader beside a slower one gets some
items twice.

A position counts an output's items over all runs. GNU Radio's own count restarts with each.
"""

import threading
import weakref
from collections import deque
from typing import Any

import numpy as np

from gr_afdm.blocks.runtime.internals.unread import (
    InputRing,
    settled,
    unread_output,
    was_interrupted,
)

_writers: weakref.WeakValueDictionary[int, "Output"] = weakref.WeakValueDictionary()


class Output:
    """One output port of a block."""

    def __init__(self, gateway: Any, port: int) -> None:
        self._gateway, self._port = gateway, port
        self.origin = 0  # the position of this run's first item
        self._again = np.empty(0)  # the items from there on that an earlier run made
        self._next_run = self.origin, self._again
        self._tags: deque[tuple[int, tuple[Any, ...]]] = deque()
        self.capacity = self._address = 0
        self._ring = InputRing(0)
        self.ended = self._reader_interrupted = False
        self._stopping = threading.Lock()  # The writer and its readers stop in any order.

    def start(self, capacity: int) -> bool:
        """Returns whether there are items to give again."""
        if _writers.get(self._address) is self:
            del _writers[self._address]
        self.origin, self._again = self._next_run
        self.capacity, self._ring = capacity, InputRing(capacity)
        self._address, self.ended, self._reader_interrupted = 0, False, False
        return len(self._again) > 0

    def note(self, room: np.ndarray) -> None:
        """Call with the output array of each call."""
        if not self._address:
            self._address = room.ctypes.data
            _writers[self._address] = self
        self._ring.note(room, self._gateway.nitems_written(self._port))

    def add_tag(self, offset: int, tag: tuple[Any, ...]) -> None:
        self._gateway.add_item_tag(self._port, offset, *tag)
        self._tags.append((self.origin + offset, tag))
        oldest = self.origin + self._gateway.nitems_written(self._port) - self.capacity
        while self._tags[0][0] < oldest and len(self._tags) > 1:
            self._tags.popleft()

    def give_again(self, room: np.ndarray) -> int:
        """Produce as many of the kept items as fit, and return how many that was."""
        first = self._gateway.nitems_written(self._port)
        if count := len(items := self._again[first : first + len(room)]):
            room[:count] = items
            for position, tag in self._tags:
                if first <= position - self.origin < first + count:
                    self._gateway.add_item_tag(self._port, position - self.origin, *tag)
            self._gateway.produce(self._port, count)
        return count

    def unread(self) -> int:
        """Items that the slowest reader has yet to take."""
        return unread_output(self._gateway, self._port, self.capacity)

    def stop(self, ended: bool) -> None:
        """At its stream's end a writer keeps nothing, unless a reader is interrupted."""
        with self._stopping:
            self.ended = ended
            self._keep()

    def note_interrupted_reader(self) -> None:
        with self._stopping:
            self._reader_interrupted = True
            if self.ended:
                self._keep()

    def _keep(self) -> None:
        """Keep the unread items for the next run, and those not yet given again."""
        if not self._address:
            return
        count = settled(self.unread) if self._reader_interrupted or not self.ended else 0
        written = self._gateway.nitems_written(self._port)
        unread, rest = self._ring.copy(written - count, count), self._again[written:]
        if unread is None:
            self._next_run = self.origin + written, rest
        else:
            again = np.concatenate([unread, rest]) if len(rest) else unread
            self._next_run = self.origin + written - count, again


class Input:
    """One input port of a block."""

    def __init__(self, gateway: Any, port: int) -> None:
        self._gateway, self._port = gateway, port
        self._writer: Output | None = None  # None for a stock block
        self._position = 0  # of the first item that no earlier run took
        self._located = False

    def skip_repeats(self, batch: np.ndarray) -> int:
        """Consume the items that an earlier run took, and return how many that was."""
        if not self._located and len(batch):
            self._located, writer = True, _writers.get(batch.ctypes.data)
            if writer is not self._writer:
                self._writer, self._position = writer, 0
        if self._writer is None or self._position <= self._writer.origin:
            return 0
        repeats = self._position - self._writer.origin - self._gateway.nitems_read(self._port)
        if (count := min(repeats, len(batch))) > 0:
            self._gateway.consume(self._port, count)
        return max(count, 0)

    def stop(self) -> None:
        if self._writer is not None:
            if self._located:
                taken = self._writer.origin + self._gateway.nitems_read(self._port)
                self._position = max(self._position, taken)
            if was_interrupted(self._gateway):
                self._writer.note_interrupted_reader()
        self._located = False
