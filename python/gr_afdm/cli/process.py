"""Run a command: handle its signals, protect its stdout, and set its exit status."""

import contextlib
import ctypes
import errno
import io
import logging
import os
import signal
import sys
import threading
import time
import traceback
from collections.abc import Callable
from types import FrameType
from typing import Any, NoReturn

from gr_afdm.endpoints import files
from gr_afdm.flowgraphs.runner import abandoned
from gr_afdm.storage.atomic import named_errors
from gr_afdm.storage.guard import one_command

BAD_INPUT, FAILED = 2, 1
_SIGNALS = signal.SIGINT, signal.SIGTERM, signal.SIGHUP
_GRACE_SECONDS = 2.5
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -1, -3, -8


def supervise(command: Callable[[], object]) -> NoReturn:
    """Run a command. Whatever goes wrong ends in one line on stderr and a status that is not 0."""
    _reserve_stdout()
    keep_freed_memory()
    handler = logging.StreamHandler(_Stderr())
    handler.setFormatter(logging.Formatter("afdm: %(message)s"))
    # A block logs its failure as an error; the same exception is reported below.
    handler.addFilter(lambda record: record.levelno < logging.ERROR)
    logging.getLogger("gr_afdm").addHandler(handler)
    received = _catch_signals()
    status = 0
    try:
        with one_command():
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
    _drop_unwritable_output()
    if received or files.pipe_closed.is_set():
        status = 128 + (received[0] if received else signal.SIGPIPE)
    if abandoned.is_set():  # The destructors of a radio's stuck driver would never return.
        os._exit(status)
    sys.exit(status)


def _drop_unwritable_output() -> None:
    """Python would try again at exit to write what stdout refused, and change the status."""
    try:
        sys.stdout.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), files.stdout_descriptor)


def keep_freed_memory() -> None:
    """Stop glibc from handing each batch's arrays back to the kernel, to fault them in again."""
    with contextlib.suppress(AttributeError, OSError):
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_M_MMAP_THRESHOLD, 10 << 20)
        mallopt(_M_TRIM_THRESHOLD, 48 << 20)
        mallopt(_M_ARENA_MAX, 1)  # or each block's thread would keep that much of its own


class _Stderr:
    """Whatever `sys.stderr` is now: Rich replaces it, to print above a live line."""

    def write(self, text: str) -> None:
        print(text, end="", file=sys.stderr, flush=True)


class _Stdout(io.FileIO):
    def write(self, data: Any) -> int:
        try:
            with named_errors(files.STANDARD):
                return super().write(data)
        except BrokenPipeError:
            files.pipe_closed.set()
            raise


def _reserve_stdout() -> None:
    """GNU Radio and the radio drivers print to descriptor 1. Send that to stderr instead."""
    files.stdout_descriptor = os.dup(1)
    os.dup2(2, 1)
    stream = io.BufferedWriter(_Stdout(files.stdout_descriptor, "w"))
    sys.stdout = io.TextIOWrapper(stream, sys.stdout.encoding, "replace", line_buffering=True)


def _catch_signals() -> list[int]:
    """Turn the first of `_SIGNALS` into a KeyboardInterrupt, and end the process soon after."""
    received: list[int] = []
    raised = threading.Event()

    def interrupt(number: int, frame: FrameType | None) -> None:
        received.append(number)
        if number == signal.SIGHUP:
            _discard_closed_terminal()
        if any(caller.f_code is raise_again.__code__ for caller, _ in traceback.walk_stack(frame)):
            signal_again()  # An exception in that hook would be dropped too.
        elif not raised.is_set():
            raised.set()
            files.interrupted.set()
            raise KeyboardInterrupt

    def raise_again(lost: Any) -> None:
        """Python drops an exception in a finalizer, or in one of Numba's callbacks."""
        if lost.exc_type is not KeyboardInterrupt:
            sys.__unraisablehook__(lost)
            return
        raised.clear()
        signal_again()

    def signal_again() -> None:
        threading.Timer(0.01, os.kill, [os.getpid(), received[0]]).start()

    _start_deadline()
    sys.unraisablehook = raise_again
    for number in _SIGNALS:
        if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:  # as by nohup
            signal.signal(number, interrupt)
    return received


def _discard_closed_terminal() -> None:
    """Writing to a terminal that has hung up fails, and would stop the command from finishing."""
    for descriptor in (1, 2, files.stdout_descriptor):
        try:
            os.get_terminal_size(descriptor)
        except OSError as error:
            if error.errno == errno.EIO:
                os.dup2(os.open(os.devnull, os.O_WRONLY), descriptor)


def _start_deadline() -> None:
    """Exit a short time after a signal, even while a long computation delays its handler."""
    reading, writing = os.pipe()
    os.set_blocking(writing, False)
    signal.set_wakeup_fd(writing, warn_on_full_buffer=False)

    def end_after_signal() -> None:
        while (number := os.read(reading, 1)[0]) not in _SIGNALS:
            pass
        time.sleep(_GRACE_SECONDS)
        os._exit(128 + number)

    threading.Thread(target=end_after_signal, daemon=True).start()


def _report(error: Exception) -> int:
    if os.environ.get("AFDM_DEBUG"):
        traceback.print_exception(error)
    from gr_afdm.doctor.folders import SET_HOME, home_fault

    status, text = BAD_INPUT, str(error)
    if isinstance(error, OSError) and error.strerror:
        text = f"{error.filename}: {error.strerror}." if error.filename else f"{error.strerror}."
    elif isinstance(error, ImportError) and not isinstance(error, ModuleNotFoundError):
        text = f"A Python module does not load: {error}. `afdm doctor` says how to mend it."
    elif isinstance(error, ModuleNotFoundError):
        text = f"The Python module {error.name} is missing. `afdm doctor` says how to get it."
    elif isinstance(error, RuntimeError) and "filesystem error" in text and home_fault():
        text = f"{home_fault()}: {SET_HOME}"
    elif not isinstance(error, ValueError | OSError):
        status, text = FAILED, f"{type(error).__name__}: {error} (AFDM_DEBUG=1 shows where.)"
    print(f"afdm: {text}", file=sys.stderr)
    return status
