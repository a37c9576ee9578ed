"""The process round a command: its signals, its stdout and how it ends."""

import contextlib
import ctypes
import logging
import os
import signal
import sys
import threading
import traceback
from collections.abc import Callable
from typing import NoReturn

from gr_afdm.endpoints import files

BAD_INPUT, FAILED = 2, 1
_GRACE_SECONDS = 2.5
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -1, -3, -8


def supervise(command: Callable[[], object]) -> NoReturn:
    """Run a command. Whatever goes wrong ends in one line on stderr and a status that is not 0."""
    _reserve_stdout()
    keep_freed_memory()
    handler = logging.StreamHandler()
    handler.setFormatter(logging.Formatter("afdm: %(message)s"))
    # A block logs its failure as an error; the same exception is reported below.
    handler.addFilter(lambda record: record.levelno < logging.ERROR)
    logging.getLogger("gr_afdm").addHandler(handler)
    received = _catch_signals()
    status = 0
    try:
        command()
        sys.stdout.flush()
    except SystemExit as ended:
        status = ended.code if isinstance(ended.code, int) else FAILED
    except KeyboardInterrupt:
        pass
    except BrokenPipeError:
        status = 128 + signal.SIGPIPE
    except Exception as error:
        if not received:  # An interrupt can surface as any error in a library that it cuts short.
            status = _report(error)
    sys.exit(128 + received[0] if received else status)


def keep_freed_memory() -> None:
    """Stop glibc from handing each batch's arrays back to the kernel, to fault them in again."""
    with contextlib.suppress(AttributeError, OSError):
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_M_MMAP_THRESHOLD, 32 << 20)
        mallopt(_M_TRIM_THRESHOLD, 64 << 20)
        mallopt(_M_ARENA_MAX, 1)  # or each block's thread would keep that much of its own


def _reserve_stdout() -> None:
    """GNU Radio and the radio drivers print to descriptor 1. Send that to stderr instead."""
    files.stdout_descriptor = os.dup(1)
    os.dup2(2, 1)
    sys.stdout = os.fdopen(files.stdout_descriptor, "w", 1, sys.stdout.encoding, "replace")


def _catch_signals() -> list[int]:
    """Turn SIGINT and SIGTERM into one KeyboardInterrupt, and end the process soon in any case."""
    received: list[int] = []

    def interrupt(number: int, _: object) -> None:
        if not received:
            received.append(number)
            files.interrupted.set()
            deadline = threading.Timer(_GRACE_SECONDS, os._exit, [128 + number])
            deadline.daemon = True
            deadline.start()
            raise KeyboardInterrupt

    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, interrupt)
    return received


def _report(error: Exception) -> int:
    if os.environ.get("AFDM_DEBUG"):
        traceback.print_exception(error)
    status, text = BAD_INPUT, str(error)
    if isinstance(error, OSError) and error.strerror:
        text = f"{error.filename}: {error.strerror}." if error.filename else f"{error.strerror}."
    elif isinstance(error, ImportError) and not isinstance(error, ModuleNotFoundError):
        text = f"A Python module does not load: {error}. `afdm doctor` says how to mend it."
    elif isinstance(error, ModuleNotFoundError):
        text = f"The Python module {error.name} is missing. `afdm doctor` says how to get it."
    elif not isinstance(error, ValueError | OSError):
        status, text = FAILED, f"{type(error).__name__}: {error} (AFDM_DEBUG=1 shows where.)"
    print(f"afdm: {text}", file=sys.stderr)
    return status
