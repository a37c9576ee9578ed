"""Byte streams from and to files and pipes. The name "-" stands for stdin or stdout."""

import contextlib
import errno
import fcntl
import os
import select
import stat
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import Self

from gr_afdm.storage.atomic import named_errors
from gr_afdm.storage.guard import declare_input, declare_output

STANDARD = "-"
STDOUT_NAMES = (STANDARD, "/dev/stdout", "/dev/fd/1", "/proc/self/fd/1")
_POLL_SECONDS = 0.05
_PIPE_BYTES = 1 << 20

stdout_descriptor = 1
"""Where "-" writes. The command line moves it, to keep other libraries' messages out."""

interrupted = threading.Event()
"""Set when the program is asked to end: a write that nobody reads is then given up."""

pipe_closed = threading.Event()
"""Set when an output's reader has gone. Typer and Rich would turn the error into status 1."""


class Reader:
    """An input that never blocks for long, so that whoever reads it can be stopped."""

    def __init__(self, name: str | Path) -> None:
        self.name = str(name)
        if self.name != STANDARD and Path(name).is_dir():
            raise ValueError(f"{name} is a folder. Name a file.")
        # Opening a named pipe would otherwise wait for its writer.
        flags = os.O_RDONLY | os.O_NONBLOCK
        self._descriptor = os.dup(0) if self.name == STANDARD else os.open(name, flags)
        declare_input("stdin" if self.name == STANDARD else name, self._descriptor)
        status = os.fstat(self._descriptor)
        self.size = status.st_size if stat.S_ISREG(status.st_mode) else None
        self._start = 0 if self.size is None else os.lseek(self._descriptor, 0, os.SEEK_CUR)

    def chunks(self, size: int = 1 << 16, patience: float = _POLL_SECONDS) -> Iterator[bytes]:
        """Yield at most `size` bytes at a time, and b"" after `patience` seconds of silence."""
        while True:
            if not select.select([self._descriptor], [], [], patience)[0]:
                yield b""
            elif chunk := os.read(self._descriptor, size):
                yield chunk
            else:
                return

    def rewind(self) -> None:
        """Go back to where a regular file stood when it was opened."""
        os.lseek(self._descriptor, self._start, os.SEEK_SET)

    def widen(self) -> None:
        """Let a pipe hold more. Its usual 64 kB is 4 ms of samples: too little for one batch."""
        with contextlib.suppress(OSError, AttributeError):
            fcntl.fcntl(self._descriptor, fcntl.F_SETPIPE_SZ, _PIPE_BYTES)

    def read_into(self, buffer: memoryview) -> int | None:
        """Fill the start of `buffer`. Returns the bytes read: 0 while silent, None at the end."""
        if self.size is None and not select.select([self._descriptor], [], [], _POLL_SECONDS)[0]:
            return 0
        return os.readv(self._descriptor, [buffer]) or None

    def read(self, size: int) -> bytes:
        """Wait for `size` bytes. There are fewer only at the end."""
        buffer, filled = memoryview(bytearray(size)), 0
        while filled < size and (count := self.read_into(buffer[filled:])) is not None:
            filled += count
        return bytes(buffer[:filled])

    def read_at(self, place: int, size: int) -> bytes:
        """Bytes of a regular file, counted from where it stood when it was opened."""
        return os.pread(self._descriptor, size, self._start + place)

    def skip(self, size: int) -> None:
        """Skip `size` bytes."""
        if self.size is not None:
            os.lseek(self._descriptor, min(size, self.size), os.SEEK_CUR)
            return
        while size and (passed := len(self.read(min(size, 1 << 16)))):
            size -= passed

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        os.close(self._descriptor)


class Writer:
    """An output that leaves an existing file as it is until there is something to put there.

    Only the first write empties the file, and what was written before an interruption stays.

    Args:
        create: If nothing is written and there is no error, make a file that did not exist.
    """

    def __init__(self, name: str | Path, create: bool = True) -> None:
        self._create = create
        self.name = STANDARD if str(name) in STDOUT_NAMES else str(name)
        self._descriptor: int | None = None
        if self.name == STANDARD:
            declare_output("stdout", stdout_descriptor)
            self._descriptor = os.dup(stdout_descriptor)
        else:
            declare_output(name)
            if _is_redirected_to(Path(name)):
                raise ValueError(f"The output {name} is also stdout, which gets the report.")

    def write(self, data: bytes | memoryview) -> None:
        """Write all of `data`, unbuffered."""
        rest = memoryview(data).cast("B")
        while rest := rest[self.write_some(rest, _POLL_SECONDS) :]:
            if interrupted.is_set() and not self._writable(0):
                return

    def write_some(self, data: bytes | memoryview, patience: float = 0.0) -> int:
        """Write as much as the reader takes within `patience` seconds, and return how much."""
        if not (len(data) and self._writable(patience)):
            return 0
        with named_errors(self.name):
            return self._write_now(data)

    def rewrite(self, data: bytes) -> None:
        """Replace the first bytes of a named file. This does nothing to a pipe."""
        named = self._descriptor if self.name != STANDARD else None
        if named is not None and stat.S_ISREG(os.fstat(named).st_mode):
            with named_errors(self.name):
                os.pwrite(named, data, 0)

    def _write_now(self, data: bytes | memoryview) -> int:
        assert self._descriptor is not None
        if stat.S_ISREG(os.fstat(self._descriptor).st_mode):
            return os.write(self._descriptor, data)
        # A pipe or terminal may be shared with other programs: leave it as it was found.
        blocking = os.get_blocking(self._descriptor)
        os.set_blocking(self._descriptor, False)
        try:
            return os.write(self._descriptor, data)
        except BlockingIOError:
            return 0
        except BrokenPipeError:
            pipe_closed.set()
            raise BrokenPipeError(f"Nothing reads {self.name} any more.") from None
        finally:
            os.set_blocking(self._descriptor, blocking)

    def _writable(self, patience: float) -> bool:
        if self._descriptor is None:
            flags = os.O_WRONLY | os.O_CREAT | os.O_TRUNC | os.O_NONBLOCK
            try:
                self._descriptor = os.open(self.name, flags, 0o666)
            except OSError as error:
                if error.errno != errno.ENXIO or not Path(self.name).is_fifo():
                    raise
                interrupted.wait(patience)  # The named pipe has no reader yet.
                return False
        return bool(select.select([], [self._descriptor], [], patience)[1])

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object = None, *_: object) -> None:
        path = Path(self.name)  # The reader of a named pipe waits until it is opened.
        if kind is None and (path.is_fifo() or (self._create and not path.exists())):
            while self._descriptor is None and not self._writable(_POLL_SECONDS):
                if interrupted.is_set():
                    break
        if self._descriptor is not None:
            with named_errors(self.name):  # A network disk may report that it is full only now.
                os.close(self._descriptor)


def _is_redirected_to(path: Path) -> bool:
    return path.is_file() and os.path.samestat(path.stat(), os.fstat(stdout_descriptor))
