"""The chunks of a stereo I/Q WAV file: I on the left, Q on the right.

Python's `wave` module reads no floats and no RF64, and SciPy reads neither pipes nor files that
were cut short. SDR programs write all four.
"""

import logging
import re
import struct
from collections.abc import Iterator
from datetime import UTC

import numpy as np

from gr_afdm.endpoints.recordings.encodings import Encoding
from gr_afdm.endpoints.recordings.layout import (
    Description,
    Layout,
    Span,
    Stated,
    calendar_time,
    rate_change,
    stated_by,
)
from gr_afdm.endpoints.recordings.lookahead import Lookahead
from gr_afdm.endpoints.recordings.writing import RecordingWriter

log = logging.getLogger("gr_afdm")

ORIGIN, AUXI_ORIGIN = "the WAV header", "the WAV auxi chunk"
_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_UNKNOWN_SIZE = 0xFFFFFFFF
# What writers that cannot seek put for a size. SoX rounds its 0x7FFFF000 down to whole samples.
_PLACEHOLDERS = (0, 0x7FFFF000, 0x7FFFF000 // 6 * 6, 0x7FFFFFFF, 0x80000000, _UNKNOWN_SIZE)
_MAX_CHUNKS, _MAX_CHUNK_BYTES = 64, 1 << 16
_TAGS = (b"ID3", b"TAG")  # not chunks: editors append them to any file
_KNOWN_CHUNKS = (b"data", b"kiwi", b"LIST", b"id3 ")  # taken for such even past the RIFF size
_CHUNK_NAME = re.compile(rb"[ -~]{4}")
# The start as a Windows SYSTEMTIME, whose third field is the weekday; the stop; the centre.
_AUXI = struct.Struct("<2H2x5H16xI")
_FORMAT = struct.Struct("<HHIIHH")
_ENCODINGS = {
    (_PCM, 8): Encoding.of("cu8"),
    (_PCM, 16): Encoding.of("ci16_le"),
    (_PCM, 24): Encoding(np.dtype("<i4"), 3),
    (_PCM, 32): Encoding.of("ci32_le"),
    (_FLOAT, 32): Encoding.of("cf32_le"),
    (_FLOAT, 64): Encoding.of("cf64_le"),
}


def is_wav(start: bytes) -> bool:
    """Whether a file that begins with these bytes is one."""
    return start[:4] in (b"RIFF", b"RF64", b"BW64") and start[8:12] == b"WAVE"


def read_header(source: Lookahead) -> Layout:
    """Read up to the first sample. The layout's spans read any later chunks as they are drawn.

    Raises:
        ValueError: It is no WAV file, its header is damaged, or it is not uncompressed stereo.
    """
    layout, size, riff_end = _header(source)
    return layout._replace(spans=_spans(source, layout, size, riff_end))


def _header(source: Lookahead) -> tuple[Layout, int, int]:
    """The layout without spans, the first data chunk's size, and the stated end of the file."""
    origin = source.position
    if not is_wav(start := source.read(12)):
        raise ValueError(f"{source.name} is not a WAV file. Say what it is with --format.")
    riff_size, long_size = int.from_bytes(start[4:8], "little"), None
    layout, auxi = None, {}
    for _ in range(_MAX_CHUNKS):
        if len(head := source.read(8)) < 8:
            break
        kind, size = struct.unpack("<4sI", head)
        if kind == b"data" and layout is not None:
            size = long_size if long_size is not None and size == _UNKNOWN_SIZE else size
            riff_end = 0 if riff_size == _UNKNOWN_SIZE else origin + 8 + riff_size
            return layout._replace(stated={**layout.stated, **auxi}), size, riff_end
        body = source.read(min(size, _MAX_CHUNK_BYTES))
        source.skip(size + size % 2 - len(body))
        if kind == b"fmt ":
            layout = _layout(source.name, body)
        elif kind == b"ds64":
            riff_size, long_size = struct.unpack_from("<QQ", body.ljust(16, b"\0"))
        elif kind == b"auxi":
            auxi = _auxi(body)
    raise ValueError(f"The WAV header of {source.name} is damaged: it leads to no samples.")


def _spans(source: Lookahead, first: Layout, size: int, riff_end: int) -> Iterator[Span | None]:
    """Every data chunk, also of further files that `cat` has joined to this one.

    A size holds only if the end of the file, or another chunk, comes after it. A recorder that was
    killed leaves a size that is too small, and so does one that passes 4 GB.
    """
    yield Span(0, size)
    sample_bytes, after_first_data = size, True
    while True:
        while not source.ready(12):
            yield None
        if len(head := source.peek(12)) < 8:
            return
        kind, length = struct.unpack_from("<4sI", head)
        within_riff = source.position + 8 + length <= riff_end and size not in _PLACEHOLDERS
        if is_wav(head):
            part, size, riff_end = _header(source)
            _check_same_format(source.name, first, part)
            yield Span(0, size)
            sample_bytes, after_first_data = sample_bytes + size, True
            continue
        if kind in _KNOWN_CHUNKS or (within_riff and _CHUNK_NAME.match(kind)):
            source.skip(8)
        elif after_first_data and not kind.startswith(_TAGS):
            if size not in _PLACEHOLDERS:
                text = "%s has more samples than the %s bytes that its header states. "
                log.warning(text + "Reading to its end.", source.name, f"{size:,}")
            yield Span()
            return
        else:
            kind, length = b"", 1 << 62  # Whatever the rest is, it is not samples.
        after_first_data = False
        if kind == b"data":
            yield Span(0, length)
            sample_bytes += length
        else:
            _skip_small(source, length + length % 2, max(sample_bytes // 10, _MAX_CHUNK_BYTES))


def _skip_small(source: Lookahead, size: int, most: int) -> None:
    """Pass over bytes that are not samples, unless they are a large part of the file."""
    start = source.position
    source.skip(min(size, most))
    if size > most and source.peek(1):
        raise ValueError(
            f"{source.name} has a large part that cannot be read as samples, from byte "
            f"{start:,}. Only the part before was read."
        )


def _check_same_format(name: str, first: Layout, part: Layout) -> None:
    before, after = (one.stated.get("sample_rate", Stated(0, "")).value for one in (first, part))
    if before != after:
        raise rate_change(name, before, after)
    if first.encoding != part.encoding:
        raise ValueError(f"{name} goes on in {part.encoding}. Only the part before was read.")


def _auxi(body: bytes) -> dict[str, Stated]:
    """SpectraVue's structure, which most SDR programs write, or SDR Console's XML."""
    if (text := body.replace(b"\0", b"")).lstrip(b"\xff\xfe\xef\xbb\xbf").startswith(b"<?xml"):
        hertz = re.search(rb'RadioCenterFreq="(\d{1,12})"', text)
        seconds = re.search(rb'UTCSeconds="([1-9]\d{0,10})"', text)
        frequency, time = int(hertz[1]) if hertz else 0, (int(seconds[1]), 0.0) if seconds else None
    else:
        *start, milliseconds, frequency = _AUXI.unpack_from(body.ljust(_AUXI.size, b"\0"))
        time = calendar_time(*start, fraction=milliseconds / 1000, zone=UTC)
    return stated_by(AUXI_ORIGIN, frequency=float(frequency) or None, start_time=time)


def _layout(name: str, body: bytes) -> Layout:
    code, channels, rate, _, _, bits = _FORMAT.unpack_from(body.ljust(_FORMAT.size, b"\0"))
    if code == _EXTENSIBLE:
        code = int.from_bytes(body[24:26], "little")
    if channels != 2:
        raise ValueError(f"{name} has {channels} channel(s). Record I and Q, as a stereo file.")
    if (code, bits) not in _ENCODINGS:
        raise ValueError(f"{name} is compressed, or has {bits}-bit samples. Save it as 16-bit PCM.")
    return Layout(_ENCODINGS[code, bits], stated_by(ORIGIN, sample_rate=float(rate) or None))


class WavWriter(RecordingWriter):
    """Writes 16-bit samples. On a pipe, or past 4 GB, the header claims the most that it can."""

    def __init__(self, name: str, description: Description) -> None:
        if (rate := description.sample_rate) != int(rate) or rate > _UNKNOWN_SIZE // 4:
            raise ValueError(
                f"WAV cannot hold a sample rate of {rate:.10g}. Use a whole number, or SigMF."
            )
        super().__init__(name, _ENCODINGS[_PCM, 16], description)

    def header(self, samples: int | None) -> bytes:
        rate = int(self._description.sample_rate)
        size = _UNKNOWN_SIZE if samples is None or 4 * samples + 36 > _UNKNOWN_SIZE else 4 * samples
        riff_size = min(size + 36, _UNKNOWN_SIZE)
        riff = struct.pack("<4sI4s4sI", b"RIFF", riff_size, b"WAVE", b"fmt ", _FORMAT.size)
        form = _FORMAT.pack(_PCM, 2, rate, 4 * rate, 4, 16)
        return riff + form + struct.pack("<4sI", b"data", size)
