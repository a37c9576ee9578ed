"""Gather one file's shares on disk, and rebuild the file from them."""

import hashlib
import os
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import IO

import zfec

from gr_afdm.link.whole_file.packet import HASH_BYTES, ID_BYTES, MAX_SHARES, Packet, Transfer
from gr_afdm.storage.atomic import named_errors

_CHUNK_BYTES = 1 << 20


class Assembly:
    """Keeps a block's shares in the block's own place in a temporary file, in order of arrival.

    A second file lists which shares those are. Neither has a name, so nothing is left behind.

    Args:
        folder: Where to keep them; None for the system's temporary folder.
    """

    def __init__(self, transfer: Transfer, folder: Path | None) -> None:
        self.transfer, self.kept = transfer, 0
        self.needed = transfer.blocks * transfer.needed
        self._name = f"The received packets in {folder or tempfile.gettempdir()}"
        self._data, self._index = (
            tempfile.TemporaryFile(dir=folder, buffering=0)  # noqa: SIM115
            for _ in range(2)
        )

    @property
    def complete(self) -> bool:
        """Whether every block has enough shares."""
        return self.kept == self.needed

    def add(self, packet: Packet) -> None:
        """Keep a share, unless its block has that one already, or enough."""
        transfer, held = self.transfer, self._shares_of(packet.block)
        if len(held) < transfer.needed and packet.share not in held:
            slot = packet.block * transfer.needed + len(held)
            self._write(self._data, packet.data, slot * transfer.share_bytes)
            self._write(self._index, bytes([packet.share + 1]), slot)
            self.kept += 1

    def rebuild(self) -> bytes | None:
        """Decode a complete assembly in place, once. Returns the file's hash if it is right."""
        transfer, size = self.transfer, self.transfer.share_bytes
        decoder = zfec.Decoder(transfer.needed, MAX_SHARES)
        for block in range(transfer.blocks):
            if (numbers := self._shares_of(block)) != list(range(transfer.needed)):
                start = block * transfer.block_bytes
                data = os.pread(self._data.fileno(), transfer.block_bytes, start)
                shares = [data[at : at + size] for at in range(0, len(data), size)]
                self._write(self._data, b"".join(decoder.decode(shares, numbers)), start)
        hashed = hashlib.sha256()
        for chunk in self.chunks():
            hashed.update(chunk)
        digest, sent = hashed.digest(), os.pread(self._data.fileno(), HASH_BYTES, transfer.length)
        return digest if (digest, digest[:ID_BYTES]) == (sent, transfer.identity) else None

    def chunks(self) -> Iterator[bytes]:
        """The file, once it is rebuilt."""
        length = self.transfer.length
        for start in range(0, length, _CHUNK_BYTES):
            yield os.pread(self._data.fileno(), min(_CHUNK_BYTES, length - start), start)

    def close(self) -> None:
        self._data.close()
        self._index.close()

    def _write(self, file: IO[bytes], data: bytes, position: int) -> None:
        with named_errors(self._name):
            while data:
                written = os.pwrite(file.fileno(), data, position)
                data, position = data[written:], position + written

    def _shares_of(self, block: int) -> list[int]:
        """The index holds each share's number plus one, so that unwritten bytes mean none."""
        needed = self.transfer.needed
        return [n - 1 for n in os.pread(self._index.fileno(), needed, block * needed) if n]
