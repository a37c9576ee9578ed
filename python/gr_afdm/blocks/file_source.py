"""The file source block."""

import os
from collections.abc import Iterator
from pathlib import Path

from gr_afdm.blocks.runtime.pdu_source import PduSource
from gr_afdm.link.schemes import REDUNDANCY
from gr_afdm.link.whole_file.packet import plan
from gr_afdm.link.whole_file.sender import send_file

_AHEAD, _POLL_SECONDS = 256, 0.005  # PDUs that may wait at the next block


class file_source(PduSource):
    """Send a whole file with its hash and repair data, as `afdm tx` does, and then end.

    Message output:
        pdus: For a `transmitter` or a `framer`. Connected directly, they set the pace, so a file
            of any size loses nothing in a queue.

    Args:
        path: A regular file.
        packet_size: The bytes in each PDU, at most.
        redundancy: Repair packets, as a share of the file's own.

    Raises:
        ValueError: The file cannot be read, or an argument is out of range.
    """

    def __init__(
        self, path: str | Path, packet_size: int = 500, redundancy: float = REDUNDANCY
    ) -> None:
        path = Path(path).expanduser()
        if not (path.is_file() and os.access(path, os.R_OK)):
            raise ValueError(f"{path} is not a file that can be read. Name another.")
        plan(path.stat().st_size, packet_size, redundancy)
        super().__init__(_packets(path, packet_size, redundancy))

    def delay(self) -> float:
        full = any(block.waiting(port) >= _AHEAD for block, port in self.readers)
        return _POLL_SECONDS if full else 0


def _packets(path: Path, packet_size: int, redundancy: float) -> Iterator[bytes]:
    with send_file(path, packet_size, redundancy) as packets:
        yield from packets
