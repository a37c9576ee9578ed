"""Replace a file whole or not at all."""

import contextlib
import os
import secrets
import shutil
from collections.abc import Iterable, Iterator
from pathlib import Path

from gr_afdm.storage.guard import check_replaceable


def replace_file(path: Path, data: bytes | Iterable[bytes]) -> None:
    """Write `data`, or its pieces, so that a failure or a kill leaves the old file or the new.

    The old file's owner and mode stay, and so does a symbolic link to it. Where a new file cannot
    have that owner, or cannot be made beside it, the old one is overwritten in place.
    """
    check_replaceable(path)
    pieces = [data] if isinstance(data, bytes) else data
    target = path.resolve()
    draft = target.with_name(f".afdm-{secrets.token_hex(8)}")
    with named_errors(path):
        try:
            in_place = not _make_draft(draft, path)
            with (path if in_place else draft).open("wb") as file:
                file.writelines(pieces)
                if not in_place:
                    file.flush()
                    os.fsync(file.fileno())
                    draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)


def _make_draft(draft: Path, old: Path) -> bool:
    """Make an empty file that can take the place of `old`. Returns whether that was possible."""
    if not old.exists():
        return True
    if not old.is_file():  # a device or a pipe
        return False
    try:
        draft.touch(0o600, exist_ok=False)
        os.chown(draft, old.stat().st_uid, old.stat().st_gid)
        shutil.copystat(old, draft)
    except PermissionError:
        return False
    return True


@contextlib.contextmanager
def named_errors(name: str | Path) -> Iterator[None]:
    """Put an output's name in the errors of writing to it, such as that of a full disk."""
    try:
        yield
    except OSError as error:
        if error.errno is not None and error.filename is None:
            error.filename = "stdout" if name == "-" else str(name)
        raise
