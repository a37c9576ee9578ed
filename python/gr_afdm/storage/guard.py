"""Decide what may be written. Every output file, results folder and socket path passes here.

Within `one_command`, the guard remembers which files are read and written. It refuses an output
that is also an input or another output, under whatever name and in whichever order they are
opened. Outside it, as in a notebook that reads a file and later replaces it, it remembers nothing.
"""

import contextlib
import errno
import fcntl
import json
import os
import socket
import stat
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from gr_afdm.storage.convert import jsonable, to_json

RUN_RECORD = "run.json"
_RUN_FORMAT = {"format": "gr-afdm run", "version": 1}

_Identity = tuple[int, int] | Path
"""A regular file's device and inode, or the place of one that does not exist yet."""


@dataclass
class _Uses:
    """The user's name for each file."""

    inputs: dict[_Identity, str] = field(default_factory=dict)
    outputs: dict[_Identity, str] = field(default_factory=dict)


_commands: list[_Uses] = []


@contextlib.contextmanager
def one_command() -> Iterator[None]:
    """Remember the inputs and outputs that any thread declares, until the block ends."""
    _commands.append(_Uses())
    try:
        yield
    finally:
        _commands.pop()


def declare_input(name: str | Path, descriptor: int | None = None) -> None:
    """Say that the command reads this file, so that no output replaces it.

    Args:
        descriptor: Of the open file, if its name is not a path.
    """
    identity = _identity(name, descriptor)
    if _commands and isinstance(identity, tuple):
        _commands[-1].inputs[identity] = str(name)
        if output := _commands[-1].outputs.get(identity):
            _refuse_input(output, identity)


def declare_output(name: str | Path, descriptor: int | None = None) -> None:
    """Say, once and before the work starts, that the command will write this file.

    The file is not touched. Pipes, terminals and /dev/null may be shared.

    Raises:
        ValueError: It cannot be written, or it is an input or another output.
    """
    if descriptor is None:
        if str(name).endswith(os.sep):
            raise ValueError(f"{name} is a folder's name. Name a file.")
        if Path(name).is_socket():
            raise ValueError(f"{name} is a socket. Name a file.")
        check_replaceable(Path(name))
    _add_output(name, descriptor)


def _add_output(name: str | Path, descriptor: int | None = None) -> None:
    if _commands and (identity := _identity(name, descriptor)) is not None:
        _refuse_input(name, identity)
        if identity in _commands[-1].outputs:
            raise ValueError(f"Two outputs would both write {name}. Name another.")
        _commands[-1].outputs[identity] = str(name)


def declare_socket(name: str) -> None:
    """As `declare_output`, for the path of an ipc:// socket: libzmq deletes whatever is there."""
    if name.startswith("@") or name == "*":  # Neither is a path.
        return
    if os.path.lexists(name):
        if not stat.S_ISSOCK(os.lstat(name).st_mode):
            raise ValueError(f"{name} exists, and is not a socket. Name another path for ipc://.")
        with socket.socket(socket.AF_UNIX) as probe:
            probe.setblocking(False)
            if probe.connect_ex(name) != errno.ECONNREFUSED:
                raise ValueError(f"The socket {name} is in use. Name another path for ipc://.")
    check_replaceable(Path(name))
    _add_output(name)


def check_replaceable(path: Path) -> None:
    """Refuse a file that cannot be written, or that the command reads."""
    if path.is_dir():
        raise ValueError(f"{path} is a folder. Name a file.")
    if path.exists():
        _refuse_input(path, _identity(path))
        if not os.access(path, os.W_OK):
            raise ValueError(f"{path} is read-only. Name another file.")
    elif not path.parent.is_dir():
        raise ValueError(f"The folder {path.parent} does not exist. Make it, or name another.")
    elif not os.access(path.parent, os.W_OK):
        raise ValueError(f"The folder {path.parent} is read-only. Name another.")


@contextlib.contextmanager
def results_folder(
    folder: Path, run: Mapping[str, Any] | None = None, checkpoint: str | None = None
) -> Iterator[None]:
    """Make a folder of results and lock it. It must be new, empty or this same run's.

    Hidden files do not count. If the block writes nothing, a folder that was made is removed.

    Args:
        run: All that the results depend on. It is kept in `RUN_RECORD`, and an equal run may
            write to the folder again.
        checkpoint: For a run that keeps its own record, that file's name. The caller compares it.
    """
    if folder.exists() and not folder.is_dir():
        raise ValueError(f"{folder} is a file. Name a folder.")
    made = not folder.exists()
    folder.mkdir(parents=True, exist_ok=True)
    if not os.access(folder, os.W_OK):
        raise ValueError(f"The folder {folder} is read-only. Name another.")
    record = None if run is None else _RUN_FORMAT | {"run": jsonable(run, keep_infinity=True)}
    with _locked(folder):
        if not _contents(folder):
            if record is not None:
                (folder / RUN_RECORD).write_text(to_json(record, indent=1) + "\n")
        elif not (checkpoint and (folder / checkpoint).is_file()):
            _check_same_run(folder, record)
        try:
            yield
        finally:
            with contextlib.suppress(OSError):
                if record is not None and _contents(folder) == [RUN_RECORD]:
                    (folder / RUN_RECORD).unlink()
                if made:
                    folder.rmdir()


def _check_same_run(folder: Path, record: dict[str, Any] | None) -> None:
    try:
        stored = json.loads((folder / RUN_RECORD).read_bytes())
        if record is not None and stored == record:
            return
        old, new = stored["run"], (record or {})["run"]
        key = next(key for key in new | old if old.get(key) != new.get(key))
        held = f"holds another run: {key} was {old.get(key)!r}, and is now {new.get(key)!r}"
    except (OSError, ValueError, KeyError, TypeError, RecursionError, StopIteration):
        held = f"is not empty: it holds {_contents(folder)[0]}"
    raise ValueError(f"The folder {folder} {held}. Name a new or empty folder.")


@contextlib.contextmanager
def _locked(folder: Path) -> Iterator[None]:
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise ValueError(f"Another run is writing to {folder}. Name another folder.") from None
        except OSError:
            pass  # Some network file systems cannot lock a folder.
        yield
    finally:
        os.close(descriptor)


def _contents(folder: Path) -> list[str]:
    return sorted(path.name for path in folder.iterdir() if not path.name.startswith("."))


def _identity(name: str | Path, descriptor: int | None = None) -> _Identity | None:
    try:
        status = Path(name).stat() if descriptor is None else os.fstat(descriptor)
    except OSError:
        return Path(os.path.realpath(name))
    return (status.st_dev, status.st_ino) if stat.S_ISREG(status.st_mode) else None


def _refuse_input(output: str | Path, identity: _Identity | None) -> None:
    if _commands and identity is not None and (name := _commands[-1].inputs.get(identity)):
        alias = "" if name == str(output) else f" {name}"
        raise ValueError(f"The output {output} is the input file{alias}. Name another.")
