"""A link frame as the payload of a burst. docs/networking.md specifies it field by field."""

import math
import struct
from enum import IntFlag
from typing import NamedTuple

VERSION = 1
MAX_LINK_NUMBER = 0xFFFF
MAX_REPORTED = 256
"""The most frames that one report covers."""
LONGEST_TIME = 65.535
"""In seconds. A longer time is sent as this."""
MAX_SEGMENTS = 255

_MARK = 0xB5
_FIXED = struct.Struct(">BBHIIBHIIIIHHbBBB")
_SEGMENT = struct.Struct(">IH")
_OFFSETS = 1 << 32

SEGMENT_HEADER = _SEGMENT.size


class Flags(IntFlag):
    POLL = 1
    """The sender wants a report."""
    SEEKING = 2
    """The sender has no peer that answers, and will take another."""
    FIRST = 4
    """`oldest` is the first byte of the sender's input."""
    RECEIVING = 8
    """`delivered` is valid: the sender has had a frame that was addressed to it."""


class Report(NamedTuple):
    """What a station has heard of its peer's frames."""

    sequence: int = 0  # of the last one, whole or damaged
    held: float = 0.0  # seconds from hearing that one to the start of the frame with this report
    sinr_db: float = 0.0  # of that one, after equalization
    damaged: int = 0  # a running count, modulo 256
    arrived: int = 0  # bit i is set if frame `sequence` − i came whole

    def covers(self, sequence: int) -> bool:
        """Whether that frame came whole."""
        return bool(self.arrived >> (self.sequence - sequence) % (1 << 16) & 1)


class Segment(NamedTuple):
    """Some bytes of the sender's stream."""

    offset: int
    data: bytes


class LinkFrame(NamedTuple):
    """A frame's fields. Once parsed, offsets are modulo 2³²: see `unwrap`."""

    link_number: int
    source: int
    destination: int  # 0 while the sender knows no peer
    flags: Flags
    turn_left: float  # seconds from this frame's end to the end of the sender's turn
    file: int  # a hash of the sender's input if that is a regular file, and else 0
    oldest: int  # the first byte of its stream that the sender still holds
    end: int  # past the last byte that it holds
    delivered: int  # past the last byte of the peer's stream that it has written out
    report: Report
    segments: tuple[Segment, ...] = ()

    def pack(self) -> bytes:
        report = self.report
        bitmap = report.arrived.to_bytes(-(-report.arrived.bit_length() // 8))
        fixed = _FIXED.pack(
            *(_MARK, VERSION, self.link_number, self.source, self.destination, self.flags),
            *(_milliseconds(self.turn_left), self.file),
            *(offset % _OFFSETS for offset in (self.oldest, self.end, self.delivered)),
            *(report.sequence, _milliseconds(report.held)),
            min(max(round(2 * report.sinr_db), -128), 127),
            *(report.damaged % 256, len(bitmap), len(self.segments)),
        )
        parts = (_SEGMENT.pack(at % _OFFSETS, len(data)) + data for at, data in self.segments)
        return fixed + bitmap + b"".join(parts)


def parse(payload: bytes) -> LinkFrame:
    """Read a frame.

    Raises:
        ValueError: The payload is not a frame of this version. The message says why.
    """
    if len(payload) < _FIXED.size or payload[0] != _MARK:
        raise ValueError(
            "A burst is not a link frame. If the other end is afdm tx or an older afdm link, "
            "upgrade it, or give --no-reliable."
        )
    _, version, link, source, destination, flags, turn_left, *fields = _FIXED.unpack_from(payload)
    if version != VERSION:
        raise ValueError(f"A link frame has version {version}; this release reads {VERSION}.")
    file, oldest, end, delivered, sequence, held, sinr, damaged, bitmap_size, count = fields
    at, segments = _FIXED.size + bitmap_size, list[Segment]()
    arrived = int.from_bytes(payload[_FIXED.size : at])
    while len(segments) < count and at + _SEGMENT.size <= len(payload):
        offset, length = _SEGMENT.unpack_from(payload, at)
        at += _SEGMENT.size + length
        segments.append(Segment(offset, payload[at - length : at]))
    span = (end - oldest) % _OFFSETS
    inside = all((each.offset - oldest) % _OFFSETS + len(each.data) <= span for each in segments)
    whole = len(segments) == count and at <= len(payload) and not any(payload[at:])
    if not (whole and inside and source and 8 * bitmap_size <= MAX_REPORTED):
        raise ValueError("A link frame's fields contradict each other.")
    report = Report(sequence, held / 1e3, sinr / 2, damaged, arrived)
    ends = link, source, destination, Flags(flags), turn_left / 1e3
    return LinkFrame(*ends, file, oldest, end, delivered, report, tuple(segments))


def unwrap(offset: int, near: int) -> int:
    """The offset closest to `near` that is `offset` modulo 2³²."""
    return near + (offset - near + _OFFSETS // 2) % _OFFSETS - _OFFSETS // 2


def _milliseconds(seconds: float) -> int:
    return math.ceil(1e3 * min(max(seconds, 0), LONGEST_TIME) - 1e-3)
