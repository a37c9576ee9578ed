"""The base of the blocks that take packets, from PDUs or from an iterable, and give bursts."""

import time
from collections import deque
from collections.abc import Iterable, Iterator
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
import pmt

from gr_afdm.blocks.runtime import tags
from gr_afdm.blocks.runtime.base import DONE, Block, Port, guarded, log
from gr_afdm.blocks.runtime.bursts import Backlog, Tag
from gr_afdm.blocks.runtime.messages import payload_of, to_message
from gr_afdm.link.format import burst
from gr_afdm.link.timeline import Time
from gr_afdm.link.transmitter import Frame

MAX_QUEUE = 8192
"""PDUs that may wait. Messages cannot be held back, so past this the oldest are dropped."""

_POLL_SECONDS, _STALL_SECONDS = 0.002, 0.25
_LONGEST_GAP = burst.SEQUENCES // 4  # A receiver takes a gap of half the numbers for a repeat.

Piece = tuple[np.ndarray, list[Tag]]
"""A burst's items, or the next of them, with their tags."""


class Silence(NamedTuple):
    """In a feed: this many items of zeros."""

    items: int


FeedItem = bytes | Frame | Silence | None


class PacketSource(Block):
    """Makes a numbered frame of each payload, and streams what `build` makes of that.

    A packet that is dropped leaves a gap in the numbers.

    Attributes:
        made: The items of all the bursts and silences that have been built.
    """

    def __init__(self, output: Port, mcs: str) -> None:
        self.set_mcs(mcs)
        super().__init__([], [output])
        self._zero = np.zeros(1, output)
        self._backlog, self._queue = Backlog(self), deque[tuple[bytes, Time | None]]()
        self._feed: Iterator[FeedItem] | None = None
        self._pieces: Iterator[Piece] = iter(())  # the rest of the present burst
        self._fed_all = False
        self.made = self._sequence = self._skipped = 0
        self._progress = 0, 0.0  # items unread at the end, and since when
        self._counters = dict.fromkeys(("sent", "sent_bytes", "refused", "dropped"), 0)
        self.message_port_register_in(pmt.intern("pdus"))
        self.set_msg_handler(pmt.intern("pdus"), self._take_pdu)

    def frame(self, payload: bytes, sequence: int, when: Time | None) -> Frame:
        """How a payload is to be sent."""
        return Frame(payload, self._mcs, sequence, time=when)

    def build(self, frame: Frame) -> Iterator[Piece]:
        """A frame's output. Its pieces are drawn only as there is room for them."""
        raise NotImplementedError

    def set_mcs(self, mcs: str) -> None:
        """Change the scheme, from the next packet on."""
        self._mcs = burst.check_mcs(mcs)

    def feed(self, payloads: Iterable[FeedItem]) -> None:
        """Draw payloads from an iterable, as fast as the link takes them, and end with it.

        While it has nothing to send it must yield None, several times a second. A `Frame` is sent
        as it is, with its own scheme and number.
        """
        self._feed, self._fed_all = iter(payloads), False
        self.disable_idle_pause()

    def skip(self, packets: int) -> None:
        """From within a feed: leave a gap in the numbers, for packets that its source lost."""
        self._skipped += packets

    def counters(self) -> dict[str, int]:
        """Packets `sent` and their `sent_bytes`; PDUs `refused`; PDUs `dropped` by a full queue."""
        return dict(self._counters)

    def waiting(self, port: Any) -> int:
        return self.nmsgs(port) + len(self._queue)

    @guarded
    def _take_pdu(self, message: Any) -> None:
        try:
            self._queue.append((burst.check_payload(payload_of(message)), _time_of(message)))
        except ValueError as error:
            self._count("refused", str(error))
        if len(self._queue) > MAX_QUEUE:
            self._queue.popleft()
            self.skip(1)
            self._count("dropped", "PDUs come faster than the link sends them; some are dropped.")

    def step(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        # A feed may wait for its next payload, which must not hold up the output of the last.
        drawing = not self._backlog.items
        while self._backlog.items < len(outputs[0]):
            if (piece := next(self._pieces, None)) is not None:
                self._backlog.add(*piece)
                self.made += len(piece[0])
            elif self._queue:
                self._start_payload(*self._queue.popleft())
            elif not (drawing and self._draw()):
                break
        if self._fed_all and not self._backlog.items:
            return 0 if self._draining() else DONE
        return self._backlog.give(outputs[0])

    def zeros(self, count: int) -> np.ndarray:
        """Items of silence, which take no memory."""
        return np.broadcast_to(self._zero, (count, *self._zero.shape[1:]))

    def _draining(self) -> bool:
        """Stay until the last bursts are taken: a block that has ended cannot give them again."""
        unread, now = self._backlog.unread(), time.monotonic()
        if unread != self._progress[0]:
            self._progress = unread, now
        time.sleep(_POLL_SECONDS if unread else 0)
        return unread > 0 and now < self._progress[1] + _STALL_SECONDS

    def _draw(self) -> bool:
        """Start on the feed's next item. Returns False if it pauses, or has ended."""
        for item in self._feed or ():
            if isinstance(item, Silence):
                self._pieces = iter([(self.zeros(item.items), [])] * (item.items > 0))
            elif isinstance(item, Frame):
                self._start_frame(item)
            elif item is not None:
                try:
                    self._start_payload(item, None)
                except ValueError as error:
                    self._count("refused", str(error))
            return item is not None
        self._fed_all = self._feed is not None
        return False

    def _start_payload(self, payload: bytes, when: Time | None) -> None:
        gap = min(self._skipped, _LONGEST_GAP)
        frame = self.frame(payload, self._sequence + gap, when)
        self._sequence, self._skipped = frame.sequence + 1, self._skipped - gap
        self._start_frame(frame)

    def _start_frame(self, frame: Frame) -> None:
        self._pieces = self.build(frame)
        if frame.time is not None:
            items, first_tags = next(self._pieces)
            first = items, [*first_tags, (0, tags.TX_TIME, to_message(frame.time))]
            self._pieces = chain([first], self._pieces)
        self._counters["sent"] += 1
        self._counters["sent_bytes"] += len(frame.payload)

    def _count(self, counter: str, reason: str) -> None:
        self._counters[counter] += 1
        if self._counters[counter] <= 10 or self._counters[counter].bit_count() == 1:
            log.warning("%s (%d %s so far)", reason, self._counters[counter], counter)


def _time_of(pdu: Any) -> Time | None:
    """The `tx_time` in a PDU's metadata, if they have one."""
    try:
        if not pmt.dict_has_key(pmt.car(pdu), tags.TX_TIME):
            return None
        value = pmt.dict_ref(pmt.car(pdu), tags.TX_TIME, pmt.PMT_NIL)
    except (ValueError, RuntimeError):  # The metadata are not a dictionary.
        return None
    return tags.time_of("A PDU's tx_time", value)
