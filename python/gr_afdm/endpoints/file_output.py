"""Received payloads into a file or a pipe: one whole, checked file, or a plain stream."""

import time
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from gr_afdm.endpoints.files import STANDARD, Writer
from gr_afdm.endpoints.payloads import PayloadWriter
from gr_afdm.link.whole_file.packet import is_packet, parse
from gr_afdm.link.whole_file.receiver import FileReceiver

if TYPE_CHECKING:
    from gr_afdm.link.reception import Reception

_BATCH_BYTES = 1 << 16


class FileOutput(PayloadWriter):
    """Until there is something to write, an old file stays as it is, and no new one is made.

    Args:
        whole_file: True takes only a whole file, and False writes every payload as it is. None
            takes the kind that most packets are of, so that a few strays of the other do no harm.
        batch: Gather a plain stream into large writes: for an input that is not waited for.

    Attributes:
        file_heard: When the sender of the file was last heard to make progress.
    """

    def __init__(self, name: str, whole_file: bool | None = False, batch: bool = False) -> None:
        self._writer = Writer(name, create=False)
        self.name, self.whole_file, self._batch = self._writer.name, whole_file, batch
        path = Path(name)
        self._replaceable = self.name != STANDARD and (path.is_file() or not path.exists())
        self.file = FileReceiver(path if self._replaceable else self._writer.write)
        self.file_packets = self.plain_packets = self._share = 0
        self.file_heard = 0.0
        self._held, self._polled, self._plain_bytes = bytearray(), False, 0

    @property
    def is_file(self) -> bool:
        """Whether the output is, as far as is known yet, a whole file and not a stream."""
        if self.whole_file is not None:
            return self.whole_file
        return self.file.digest is not None or self.file_packets > self.plain_packets

    @property
    def plain_bytes(self) -> int:
        """Those of a plain stream in the output. A whole file replaces them, unless on a pipe."""
        replaced = self._replaceable and self.file.digest is not None
        return 0 if replaced else self._plain_bytes

    def ready(self) -> bool:
        """Once this has been asked, `write` keeps what the reader does not take at once."""
        self._polled = True
        written = self._writer.write_some(bytes(self._held))
        del self._held[:written]
        self._plain_bytes += written
        return not self._held

    def write(self, reception: "Reception") -> None:
        self.add(reception.payload or b"")

    def add(self, payload: bytes) -> None:
        """Take a payload. A file is checked and written as soon as it is complete."""
        if self.whole_file is not False and is_packet(payload):
            self._add_to_file(payload)
            return
        self.plain_packets += 1
        if self.is_file:
            self.file.add(payload)  # which counts it as ignored
        if not self.whole_file and self.file.digest is None:
            self._held += payload
        if self._polled:
            self.ready()
        elif len(self._held) >= _BATCH_BYTES or not (self._batch or self.is_file):
            self._flush()

    def _add_to_file(self, payload: bytes) -> None:
        self.file_packets += 1
        self.file.add(payload)
        if self.is_file:
            self.file.finish()
        packet, best = parse(payload), self.file.best
        if best is None or packet.transfer != best.transfer:
            return
        # Once the file is here, a sender that starts it again is not waited for.
        if packet.share >= self._share or not best.complete:
            self._share, self.file_heard = packet.share, time.monotonic()

    def _flush(self) -> None:
        held, self._held = self._held, bytearray()
        self._writer.write(memoryview(held))
        self._plain_bytes += len(held)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *details: Any) -> None:
        with ExitStack() as stack:
            stack.callback(self._writer.__exit__, *details)
            stack.enter_context(self.file)
            if not self.is_file:
                self._flush()
