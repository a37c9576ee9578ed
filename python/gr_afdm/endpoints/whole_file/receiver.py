"""Collect packets until one file is complete, and only then write the output."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Self

from gr_afdm.endpoints import addresses
from gr_afdm.endpoints.files import STDOUT_NAMES, Writer, check_writable
from gr_afdm.endpoints.payloads import PayloadWriter
from gr_afdm.endpoints.whole_file.assembly import Assembly
from gr_afdm.endpoints.whole_file.packet import Transfer, parse
from gr_afdm.endpoints.whole_file.storage import replace_file

if TYPE_CHECKING:
    from gr_afdm.link.reception import Reception

MAX_TRANSFERS = 4
"""Files that are collected at once. Another takes the place of the one with the fewest packets."""


class FileReceiver(PayloadWriter):
    """Takes the first file to be complete. Call `finish` when reception is over.

    Args:
        name: A file, which is replaced in one step, or a pipe, a device or "-".

    Raises:
        ValueError: The output is a socket, or could not be written.
    """

    def __init__(self, name: str) -> None:
        if addresses.kind_of(name) != addresses.FILE:
            raise ValueError(f"--whole-file needs a file or a pipe for --output, not {name}.")
        self.name, self._path = name, _replaceable(name)
        self._assemblies: dict[Transfer, Assembly] = {}
        self.best: Assembly | None = None  # the complete one, or else that with the most packets
        self.digest: bytes | None = None  # of the file, once it is checked and written
        self.ignored, self.why_ignored = 0, ""
        self._finished = False

    @property
    def complete(self) -> bool:
        """Whether enough packets have come."""
        return self.best is not None and self.best.complete

    def write(self, reception: "Reception") -> None:
        self.add(reception.payload or b"")

    def add(self, payload: bytes) -> None:
        """Take any payload. One that belongs to no file is counted in `ignored`."""
        if self.complete:
            return
        try:
            packet = parse(payload)
        except ValueError as error:
            self.ignored, self.why_ignored = self.ignored + 1, str(error)
            return
        if (assembly := self._assemblies.get(packet.transfer)) is None:
            if len(self._assemblies) == MAX_TRANSFERS:
                least = min(self._assemblies.values(), key=lambda held: held.kept)
                self._assemblies.pop(least.transfer).close()
            folder = None if self._path is None else self._path.parent
            assembly = self._assemblies[packet.transfer] = Assembly(packet.transfer, folder)
        assembly.add(packet)
        self.best = max(self._assemblies.values(), key=lambda held: (held.complete, held.kept))

    def finish(self) -> None:
        """If a file is complete and its hash is right, write it and set `digest`.

        Decoding waits until now, so that it cannot hold up a radio's samples.
        """
        if self.best is None or not self.complete or self._finished:
            return
        self._finished = True
        if (digest := self.best.rebuild()) is None:
            return
        if self._path is not None:
            replace_file(self._path, self.best.chunks())
        else:
            with Writer(self.name) as writer:
                for chunk in self.best.chunks():
                    writer.write(chunk)
        self.digest = digest

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for assembly in self._assemblies.values():
            assembly.close()


def _replaceable(name: str) -> Path | None:
    """The file that a name leads to, through any links. None for a pipe or a device."""
    if name in STDOUT_NAMES:
        return None
    check_writable(given := Path(name))
    if given.exists() and not given.is_file():
        return None
    path = given.resolve()
    if not os.access(path.parent, os.W_OK):
        raise ValueError(f"The folder {path.parent} is read-only, so {name} cannot be replaced.")
    return path
