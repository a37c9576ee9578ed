"""Collect packets until one file is complete, and only then write the output."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, Self

from gr_afdm.link.whole_file.assembly import Assembly
from gr_afdm.link.whole_file.packet import Transfer, parse
from gr_afdm.storage.atomic import replace_file

MAX_TRANSFERS = 4
"""Files that are collected at once. Another takes the place of the one with the fewest packets."""


class FileReceiver:
    """Takes the first file to be complete. Call `finish` to write it.

    Args:
        target: A file, which is replaced in one step, or a function that takes the file's pieces.

    Attributes:
        best: The first assembly to be complete, or until then that with the most packets.
        digest: The file's SHA-256, once it is checked and written.
        ignored: Payloads that belong to no file. `why_ignored` is about the last.
    """

    def __init__(self, target: Path | Callable[[bytes], object]) -> None:
        self._target, self.finished = target, False
        self._assemblies: dict[Transfer, Assembly] = {}
        self.best: Assembly | None = None
        self.digest: bytes | None = None
        self.ignored, self.why_ignored = 0, ""
        folder = target.resolve().parent if isinstance(target, Path) else None
        self._folder = folder if folder and os.access(folder, os.W_OK) else None

    @property
    def complete(self) -> bool:
        """Whether enough packets have come."""
        return self.best is not None and self.best.complete

    @property
    def others(self) -> int:
        """How many more files are complete. They are not written."""
        held = list(self._assemblies.values())
        return sum(one.complete and one.transfer.identity != self._identity() for one in held)

    def add(self, payload: bytes) -> None:
        """Take any payload."""
        try:
            packet = parse(payload)
        except ValueError as error:
            self.ignored, self.why_ignored = self.ignored + 1, str(error)
            return
        if (assembly := self._assemblies.get(packet.transfer)) is None:
            if len(self._assemblies) == MAX_TRANSFERS:
                spare = (held for held in self._assemblies.values() if held is not self.best)
                least = min(spare, key=lambda held: (held.complete, held.kept))
                self._assemblies.pop(least.transfer).close()
            assembly = self._assemblies[packet.transfer] = Assembly(packet.transfer, self._folder)
        assembly.add(packet)
        if not self.complete:
            self.best = max(self._assemblies.values(), key=lambda held: (held.complete, held.kept))

    def finish(self) -> None:
        """If a file is complete and its hash is right, write it and set `digest`."""
        if self.best is None or not self.complete or self.finished:
            return
        digest = self.best.rebuild()
        if digest and isinstance(self._target, Path):
            replace_file(self._target, self.best.chunks())
        elif digest and callable(self._target):
            for chunk in self.best.chunks():
                self._target(chunk)
        self.digest, self.finished = digest, True

    def summary(self) -> dict[str, Any]:
        """What docs/commands.md lists under `file`."""
        best = self.best
        return {
            "complete": self.digest is not None,
            "length": best and best.transfer.length,
            "sha256": self.digest and self.digest.hex(),
            "packets_needed": best and best.needed,
            "packets_missing": best and best.needed - best.kept,
            "packets_ignored": self.ignored,
        }

    def _identity(self) -> bytes | None:
        return self.best.transfer.identity if self.best else None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for assembly in self._assemblies.values():
            assembly.close()
