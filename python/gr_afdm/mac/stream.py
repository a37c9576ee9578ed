"""Selective repeat on a stream of bytes, in which each payload follows its length.

Frames carry any part of the stream. So small payloads share a burst, and what was lost at a fast
scheme can be sent again in smaller pieces at a slower one.
"""

import heapq
from collections import deque
from collections.abc import Iterable
from typing import NamedTuple

from gr_afdm.mac.frames import MAX_SEGMENTS, SEGMENT_HEADER, Flags, LinkFrame, Segment, unwrap

WINDOW = 1 << 20
"""A sender takes no further payload while it holds this many bytes."""
MAX_PAYLOAD = 0xFFFF
END = b""
"""The payload that marks the end of an input."""

_LENGTH_BYTES = 2
_PEERS = 8
_MOST_HELD = WINDOW + _LENGTH_BYTES + MAX_PAYLOAD


class _Payload(NamedTuple):
    end: int  # its offset in the stream
    size: int
    deadline: float


class SendStream:
    """The bytes from the oldest payload that is not confirmed to the newest one.

    Attributes:
        oldest, end: Their offsets in the stream.
        first: The offset at which the input began.
    """

    def __init__(self) -> None:
        self.first = self.oldest = self.end = 0
        self.confirmed = self.confirmed_bytes = self.given_up = 0
        self._next = 0  # the first byte that has never been sent
        self._bytes = bytearray()
        self._payloads = deque[_Payload]()
        self._lost: list[tuple[int, int]] = []  # a heap of spans

    @property
    def full(self) -> bool:
        return self.end - self.oldest >= WINDOW

    @property
    def unsent(self) -> int:
        """Bytes that wait to be sent, for the first time or again."""
        return self.end - self._next + sum(end - start for start, end in self._lost)

    @property
    def unconfirmed(self) -> int:
        """Payloads that it holds."""
        return sum(payload.size > 0 for payload in self._payloads)

    def add(self, payload: bytes, deadline: float) -> None:
        """Append a payload, which is given up if it is not confirmed by the deadline."""
        self._bytes += len(payload).to_bytes(_LENGTH_BYTES) + payload
        self.end = self.oldest + len(self._bytes)
        self._payloads.append(_Payload(self.end, len(payload), deadline))

    def take_segments(self, room: int) -> tuple[Segment, ...]:
        """Up to `room` bytes of segments, with their headers. Lost bytes go first."""
        segments: list[Segment] = []
        while (room := room - SEGMENT_HEADER) > 0 and len(segments) < MAX_SEGMENTS:
            if self._lost:
                start, end = heapq.heappop(self._lost)
                while self._lost and self._lost[0][0] <= end:
                    end = max(end, heapq.heappop(self._lost)[1])
                if end > start + room:
                    heapq.heappush(self._lost, (start + room, end))
            elif self._next < self.end:
                start, end = self._next, self.end
                self._next = min(end, start + room)
            else:
                break
            data = self._bytes[start - self.oldest : min(end, start + room) - self.oldest]
            segments.append(Segment(start, bytes(data)))
            room -= len(data)
        return tuple(segments)

    def repeat(self, spans: Iterable[tuple[int, int]]) -> None:
        """Send these spans of the stream again."""
        for start, end in spans:
            if end > self.oldest:
                heapq.heappush(self._lost, (max(start, self.oldest), end))

    def repeat_oldest(self) -> None:
        """Send the oldest payload again."""
        self.repeat([(self.oldest, min(self._payloads[0].end, self._next))])

    def repeat_all(self) -> None:
        """Send all that it holds again, as a new peer has none of it."""
        self._next, self._lost = self.oldest, []

    def discard_all(self) -> None:
        """Forget what it holds, as the input is about to begin again."""
        self._payloads.clear()
        self._release(self.end)
        self.first, self.confirmed, self.confirmed_bytes = self.end, 0, 0

    def confirm(self, delivered: int) -> None:
        """The peer has written out the stream up to this offset, modulo 2³²."""
        delivered = unwrap(delivered, self.oldest)
        while self._payloads and self._payloads[0].end <= delivered <= self.end:
            payload = self._payloads.popleft()
            self.confirmed += payload.size > 0
            self.confirmed_bytes += payload.size
            self._release(payload.end)

    def give_up(self, now: float) -> None:
        """Drop the payloads whose deadline has passed."""
        while self._payloads and self._payloads[0].deadline < now:
            self.given_up += 1
            self._release(self._payloads.popleft().end)

    def _release(self, offset: int) -> None:
        del self._bytes[: offset - self.oldest]
        self.oldest, self._next = offset, max(self._next, offset)
        while self._lost and self._lost[0][0] < offset:
            self.repeat([heapq.heappop(self._lost)])


class _PeerStream:
    """One peer's stream, from the first byte that has not been written out."""

    def __init__(self, frame: LinkFrame) -> None:
        self.delivered = self.end = frame.oldest
        self.file = frame.file
        self.position = 0  # the bytes of all its payloads so far
        self.after_gap = False
        self._bytes, self._present = bytearray(), bytearray()

    def update(self, frame: LinkFrame) -> None:
        oldest = unwrap(frame.oldest, self.delivered)
        if oldest > self.delivered or (oldest == self.delivered and not self.position):
            self.after_gap = self.position > 0 or Flags.FIRST not in frame.flags
            self._advance(oldest - self.delivered)
        self.end = max(self.end, unwrap(frame.end, self.delivered))
        for offset, data in frame.segments:
            start = unwrap(offset, self.delivered) - self.delivered
            data, start = data[max(-start, 0) :], max(start, 0)
            if data and (stop := start + len(data)) <= _MOST_HELD:
                for held, new in ((self._bytes, data), (self._present, b"\1" * len(data))):
                    held += bytes(max(stop - len(held), 0))
                    held[start:stop] = new

    def take(self) -> bytes | None:
        size = _LENGTH_BYTES + int.from_bytes(self._bytes[:_LENGTH_BYTES])
        if len(self._present) < size or self._present.find(0, 0, size) >= 0:
            return None
        payload = bytes(self._bytes[_LENGTH_BYTES:size])
        self._advance(size)
        self.position += len(payload)
        return payload

    def _advance(self, count: int) -> None:
        del self._bytes[:count], self._present[:count]
        self.delivered += count


class ReceiveStreams:
    """The present peer's stream, and those of the last few, in case one returns.

    A peer that restarts sends its file again. What has been written of that file is passed over.

    Attributes:
        peer: The last whose frame was added, or 0.
        gaps: The places in the output at which payloads are missing.
        ended: Whether the last thing taken was the end of an input.
    """

    def __init__(self) -> None:
        self.peer = self.gaps = self.payloads = self.bytes = 0
        self.ended = False
        self._streams: dict[int, _PeerStream] = {}
        self._writer: _PeerStream | None = None  # the one that the last payload came from
        self._file_bytes = 0  # written of its file

    def __contains__(self, peer: int) -> bool:
        return peer in self._streams

    @property
    def complete(self) -> bool:
        """Whether the output has no gap, and has all that its senders are known to hold."""
        streams = filter(None, (self._writer, self._streams.get(self.peer)))
        return not self.gaps and all(each.delivered >= each.end for each in streams)

    def delivered(self, peer: int) -> int | None:
        """The offset up to which a peer's stream has been written out."""
        return self._streams[peer].delivered if peer in self._streams else None

    def add(self, frame: LinkFrame) -> None:
        self.peer = frame.source
        known = self._streams.pop(self.peer, None)  # It moves to the end, as the latest.
        stream = self._streams[self.peer] = known or _PeerStream(frame)
        stream.update(frame)
        if len(self._streams) > _PEERS:
            del self._streams[next(iter(self._streams))]

    def take(self) -> bytes | None:
        """The next payload, if all of it has come. It is empty if there is nothing to write."""
        if (stream := self._streams.get(self.peer)) is None or (payload := stream.take()) is None:
            return None
        if stream.after_gap:
            self.gaps, stream.after_gap, stream.file = self.gaps + 1, False, 0
        last, self._writer, self.ended = self._writer, stream, payload == END
        if (
            last is not None
            and last is not stream
            and (not stream.file or stream.file != last.file)
        ):
            self.gaps += last.delivered < last.end
            self._file_bytes = 0
        if stream.file:
            written = self._file_bytes - (stream.position - len(payload))
            payload = payload[max(written, 0) :]
            self._file_bytes = max(self._file_bytes, stream.position)
        self.payloads, self.bytes = self.payloads + bool(payload), self.bytes + len(payload)
        return payload
