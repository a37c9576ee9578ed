"""Read a recording's samples as a stream, in constant memory."""

from collections import deque
from collections.abc import Mapping
from types import MappingProxyType
from typing import Protocol

import numpy as np

from gr_afdm.endpoints.recordings.encodings import FULL_SCALE, Encoding
from gr_afdm.endpoints.recordings.layout import Layout, Span, later
from gr_afdm.endpoints.streams import Mark, SampleReader

_NATIVE = Encoding(np.dtype(np.float32), 4)
_MAX_MARKS = 256  # A read ends early at this many, so that none is lost before it is taken.
_SIGN_PARTS = 4096  # the numbers that show whether bytes are signed


class Bytes(Protocol):
    """The part of a `Reader` that a recording needs."""

    name: str
    size: int | None

    def read_into(self, buffer: memoryview) -> int | None: ...
    def skip(self, size: int) -> None: ...


class RecordingReader(SampleReader):
    """The samples of a byte stream. Half a sample at its end is left out."""

    doubts: Mapping[str, str] = MappingProxyType({})
    """Why the file's name leaves a value unclear, by the value's name."""

    def __init__(self, source: Bytes, layout: Layout) -> None:
        self._source, self._encoding, self._spans = source, layout.encoding, iter(layout.spans)
        self._left: int | None = 0  # bytes, in the present span
        self._partial, self._count = b"", 0
        self._marks: deque[Mark] = deque(maxlen=_MAX_MARKS)
        self._span: Span | None = None  # the present one, until its mark has been made
        self._clock = Mark(0, None, None)  # the latest that had a time
        self._magnitudes = np.zeros(4, int)  # how many of the first parts lie in each quarter
        self._failure: ValueError | None = None
        self.channels, self.frequencies = layout.channels, layout.frequencies
        self.clips = layout.encoding.clips
        self.origins = {name: stated.origin for name, stated in layout.stated.items()}
        for name, stated in layout.stated.items():
            setattr(self, name, stated.value)
        if source.size is not None:
            header = getattr(source, "position", 0)
            self.length = max(source.size - header, 0) // (self.channels * layout.encoding.size)

    def read(self, out: np.ndarray) -> int | None:
        """From a file it fills `out`, however short the spans. From a pipe it takes what came."""
        if self._failure is not None:
            raise self._failure
        filled = 0
        while filled < len(out):
            try:
                count = self._read_span(out[filled:])
            except ValueError as error:
                if not filled:
                    raise
                self._failure, count = error, None  # The samples before the damage go first.
            if count is None:
                return filled or None
            filled += count
            if self.length is None or len(self._marks) == _MAX_MARKS:
                break
        return filled

    def take_marks(self) -> list[Mark]:
        marks = list(self._marks)
        self._marks.clear()
        return marks

    def _read_span(self, out: np.ndarray) -> int | None:
        while self._left == 0:
            try:
                span = next(self._spans)
            except StopIteration:
                return None
            if span is None:
                return 0
            self._source.skip(span.skip)
            lost = span.lost + (self._span.lost if self._span else 0)
            self._left, self._span = span.size, span._replace(lost=lost)
        size, held = self.channels * self._encoding.size, len(self._partial)
        native, flat = self._encoding == _NATIVE, out.reshape(-1)
        data = flat.view(np.uint8) if native else np.empty(len(out) * size, np.uint8)
        data.data[:held] = self._partial
        if (got := self._source.read_into(data.data[held:][: self._left])) is None:
            return None
        if self._left is not None:
            self._left -= got
        count = (held + got) // size
        self._partial = data[count * size : held + got].tobytes()
        if not native:
            self._encoding.decode(data[: count * size], flat[: count * self.channels])
        if self._encoding.width == 1 and self._magnitudes.sum() < _SIGN_PARTS:
            self._check_sign(flat[: count * self.channels].view(np.float32))
        if count and self._span is not None:
            self._add_mark(self._span)
            self._span = None
        self._count += count
        return count

    def _add_mark(self, span: Span) -> None:
        time, frequency, clock = span.time, span.frequency, self._clock
        if not self._count:  # An option may have changed these since the file was opened.
            time, frequency = time or self.start_time, frequency or self.frequency
        elif time is None and span.lost and clock.time and self.sample_rate:
            time = later(clock.time, (self._count - clock.sample + span.lost) / self.sample_rate)
        if time is not None:
            self._clock = Mark(self._count, time, None)
        if time is not None or frequency is not None:
            self._marks.append(Mark(self._count, time, frequency))

    def _check_sign(self, parts: np.ndarray) -> None:
        """Bytes that are read with the wrong sign crowd just inside full scale, and avoid zero.

        Those of an overdriven radio lie at full scale, which is left out, or spread evenly.
        """
        magnitudes = abs(parts)
        quarters = (4 * magnitudes[magnitudes < FULL_SCALE]).astype(np.uint8)
        self._magnitudes += np.bincount(quarters, minlength=4)
        inner, *_, outer = self._magnitudes
        if (total := self._magnitudes.sum()) >= _SIGN_PARTS and outer > max(4 * inner, total / 3):
            other = "cs8" if self._encoding.part.kind == "u" else "cu8"
            raise ValueError(
                f"{self._source.name} holds {other} samples, not {self._encoding}: read that way, "
                f"they lie near full scale. Give --format {other}."
            )
