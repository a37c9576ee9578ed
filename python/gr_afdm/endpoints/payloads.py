"""What every source and sink of payloads offers, and how a stream of bytes is cut into them."""

import math
import time
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any

from gr_afdm import checks
from gr_afdm.link.schemes import MAX_PAYLOAD
from gr_afdm.link.whole_file.packet import is_packet

if TYPE_CHECKING:
    from gr_afdm.link.reception import Reception

_NOT_TEXT = bytes({*range(32), 0xFF} - set(b"\t\n\f\r\x1b"))  # a tenth of random bytes
_MOST_NOT_TEXT = 0.02
_LINE_SECONDS = 1.0
_STDIO_BUFFER = 4096


class PayloadReader:
    """Payloads for `transmitter.feed`, and None several times a second while there are none."""

    size: int | None = None  # in bytes; None for a stream
    dropped = 0  # by a full queue
    refused = 0  # messages that were not PDUs, or too long
    too_long = 0
    can_wait = True  # It is held back, and drops nothing.

    def __iter__(self) -> Iterator[Any]:
        raise NotImplementedError

    def take(self, now: float) -> bytes | None:
        """In place of iterating, for a link that loses nothing: the next bytes as they are.

        It never waits. None means nothing for now, and b"" comes once, at the end.

        Args:
            now: The seconds by which a queue is to time its payloads.
        """
        raise NotImplementedError

    def rewind(self) -> bool:
        """Have `take` begin again. Returns whether that is possible."""
        return False

    def set_rate(self, rate: float, overhead: float) -> None:
        """Tell a source that has a queue how fast the link is, as `FairQueue` takes it."""


class PayloadWriter:
    """Takes the receptions that passed their CRC."""

    dropped = 0  # payloads that the other side would not take
    live = False  # The samples cannot wait, so neither may `write`.

    def ready(self) -> bool:
        """Whether `write` would now neither wait nor drop for want of a reader."""
        return True

    def write(self, reception: "Reception") -> None:
        raise NotImplementedError


def packetize(chunks: Iterable[bytes], size: int, live: bool) -> Iterator[bytes | None]:
    """Payloads of up to `size` bytes, for `transmitter.feed`.

    Text is cut only between lines, so that a lost packet leaves no half of one. A line that is
    longer than `size` gets a longer packet, up to `MAX_PAYLOAD`.

    Args:
        chunks: As from `Reader.chunks`: b"" means that the source is silent for now.
        live: The source is a pipe. What it has sent then goes out whenever it falls silent.
    """
    cutter = _Cutter(checks.integer("The packet size", size, 1, MAX_PAYLOAD))

    def payloads() -> Iterator[bytes | None]:
        for chunk in chunks:
            yield from cutter.add(chunk) if chunk else cutter.pause()
            if live:
                yield None
        yield from cutter.flush()

    return payloads()


def packetize_at_once(chunks: Iterable[bytes], size: int) -> Iterator[bytes | None]:
    """As `packetize`, for `PayloadReader.take`: None for each silence, and b"" at the end.

    An unfinished line does not wait for a silent source, because it may be a prompt.
    """
    cutter = _Cutter(size)
    for chunk in chunks:
        yield from cutter.add(chunk) if chunk else (*cutter.flush(), None)
    yield from (*cutter.flush(), b"")


class _Cutter:
    def __init__(self, size: int) -> None:
        self._size, self._rest = size, b""
        self._bytes = self._not_text = self._lines = 0
        self._line_due = 0.0

    @property
    def _is_text(self) -> bool:
        return self._not_text < _MOST_NOT_TEXT * self._bytes

    def add(self, chunk: bytes) -> Iterator[bytes]:
        self._rest += chunk
        self._bytes, self._lines = self._bytes + len(chunk), self._lines + chunk.count(b"\n")
        self._not_text += len(chunk) - len(chunk.translate(None, _NOT_TEXT))
        # A program that writes whole buffers keeps the rest of its last line for the next one.
        wait = _LINE_SECONDS if len(chunk) % _STDIO_BUFFER else math.inf
        self._line_due = time.monotonic() + wait
        return self._cut(len(self._rest), more=True)

    def pause(self) -> Iterator[bytes]:
        """What can go while the source is silent. An unfinished line waits a while for its end."""
        if self._is_text and self._lines and time.monotonic() < self._line_due:
            return self._cut(self._rest.rfind(b"\n") + 1, more=False)
        return self.flush()

    def flush(self) -> Iterator[bytes]:
        return self._cut(len(self._rest), more=False)

    def _cut(self, stop: int, more: bool) -> Iterator[bytes]:
        """The payloads of the bytes before `stop`. If `more` may come, only full ones."""
        data, start = self._rest[:stop], 0
        while start < stop and not (more and stop - start < self._size):
            end = min(start + self._size, stop)
            if self._is_text and (more or end < stop):
                longest = start + MAX_PAYLOAD
                line_end = data.rfind(b"\n", start, end) + 1 or data.find(b"\n", end, longest) + 1
                if more and not line_end and stop < longest:
                    break
                # The last line of a text may lack its newline.
                end = line_end or (stop if self._lines and stop < longest else end)
            if is_packet(data[start:end]):  # A receiver would take it for part of a whole file.
                end = start + 1
            yield data[start:end]
            start = end
        self._rest = self._rest[start:]
