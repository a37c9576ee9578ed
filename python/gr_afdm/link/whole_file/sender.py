"""Turn a file into packets, with repair data spread evenly over the whole transmission."""

import hashlib
import os
import random
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from gr_afdm.link.whole_file.packet import HEADER_BYTES, ID_BYTES, MAX_LENGTH, Packet, plan
from gr_afdm.storage.atomic import named_errors


class FileSender:
    """The payloads that carry a file. It holds one block in memory at a time.

    Args:
        file: Opened for reading at any position, and not to change meanwhile.
        digest: Its SHA-256.
    """

    def __init__(
        self, file: IO[bytes], length: int, digest: bytes, packet_size: int, redundancy: float
    ) -> None:
        import zfec  # A plain stream does not need it.

        transfer, self._shares = plan(length, packet_size, redundancy)
        self.transfer, self.digest = transfer._replace(identity=digest[:ID_BYTES]), digest
        self._descriptor, self._encoder = file.fileno(), zfec.Encoder(transfer.needed, self._shares)
        self.packets = transfer.blocks * self._shares
        self.repair_packets = transfer.blocks * (self._shares - transfer.needed)
        self.size = self.packets * (HEADER_BYTES + transfer.share_bytes)

    def __iter__(self) -> Iterator[bytes]:
        """One share of every block in each round, so that an outage costs all blocks the same.

        Each round starts at another block, or a periodic loss could hit the same one every time.
        """
        blocks, starts = self.transfer.blocks, random.Random(0)
        for share in range(self._shares):
            start = starts.randrange(blocks)
            for step in range(blocks):
                block = (start + step) % blocks
                yield Packet(self.transfer, block, share, self._share(block, share)).to_bytes()

    def _share(self, block: int, share: int) -> bytes:
        size, start = self.transfer.share_bytes, block * self.transfer.block_bytes
        if share < self.transfer.needed:
            return self._message(start + share * size, size)
        data = self._message(start, self.transfer.block_bytes)
        shares = [data[at : at + size] for at in range(0, len(data), size)]
        return self._encoder.encode(shares, [share])[0]

    def _message(self, start: int, size: int) -> bytes:
        """Part of the file, its hash and the zeros after them."""
        length = self.transfer.length
        data = os.pread(self._descriptor, min(max(length - start, 0), size), start)
        return (data + self.digest[max(start - length, 0) :])[:size].ljust(size, b"\0")


@contextmanager
def send_file(
    source: Path | Iterable[bytes], packet_size: int, redundancy: float
) -> Iterator[FileSender]:
    """Hash a file, and yield its packets.

    Args:
        source: A regular file, or the pieces of a stream, which first go into a temporary file.

    Raises:
        ValueError: An argument is out of range, or the file changed while it was being sent.
    """
    in_place = isinstance(source, Path)
    with source.open("rb") if isinstance(source, Path) else tempfile.TemporaryFile() as file:
        before = os.fstat(file.fileno())
        plan(before.st_size, packet_size, redundancy)  # It refuses bad values before any wait.
        if not isinstance(source, Path):
            _copy(source, file)
        digest = hashlib.file_digest(file, "sha256").digest()
        yield FileSender(file, file.tell(), digest, packet_size, redundancy)
        if in_place and os.fstat(file.fileno()).st_mtime_ns != before.st_mtime_ns:
            raise ValueError(f"{source} changed while it was being sent. Send it again.")


def _copy(chunks: Iterable[bytes], file: IO[bytes]) -> None:
    """An endless stream is copied only until it is too long to send."""
    with named_errors("The temporary copy of the input"):
        for chunk in chunks:
            file.write(chunk)
            if file.tell() > MAX_LENGTH:
                break
        file.seek(0)
