"""Run commands in this process, which is much quicker than starting one, or in the background."""

import contextlib
import io
import json
import os
import select
import socket
import subprocess
import sys
import time
from functools import cache

import numpy as np

from gr_afdm import Waveform
from gr_afdm.cli.app import app
from gr_afdm.link.transmitter import transmit
from gr_afdm.storage.guard import one_command

PATIENCE = 120
"""Seconds. Only a failing test waits this long."""
AFDM = [sys.executable, "-m", "gr_afdm"]
PAYLOAD = bytes(range(256))


def command(*arguments):
    """The command's report, with its exit `status`. Bad input raises."""
    with contextlib.redirect_stdout(io.StringIO()) as printed, one_command():
        status = app([*map(str, arguments), "--json"], standalone_mode=False)
    return _Report(json.loads(printed.getvalue()), status or 0)


class _Report(dict):
    def __init__(self, values, status):
        super().__init__(values)
        self.status = status


def receive(folder, source, *arguments):
    """The bytes that `afdm rx` writes, and its report."""
    (output := folder / "received").unlink(missing_ok=True)
    report = command("rx", "--input", source, "--output", output, *arguments)
    return output.read_bytes() if output.exists() else b"", report


@cache
def burst(payload=PAYLOAD, sequence=0, sample_rate=None):
    samples = transmit(Waveform.preset("sdr"), payload, "qpsk-1/2", sequence, sample_rate)
    samples.flags.writeable = False
    return samples


def spaced(*bursts):
    gap = np.zeros(1000, np.complex64)
    return np.concatenate([part for one in bursts for part in (gap, one)] + [gap])


def free_port(kind=socket.SOCK_STREAM):
    with socket.socket(type=kind) as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def wait_until(condition):
    deadline = time.monotonic() + PATIENCE
    while not (result := condition()):
        assert time.monotonic() < deadline, "It never happened."
        time.sleep(0.02)
    return result


def read_exactly(stream, size):
    data = b""
    while len(data) < size:
        assert select.select([stream], [], [], PATIENCE)[0], "Nothing came."
        more = os.read(stream.fileno(), size - len(data))
        assert more, "The stream ended."
        data += more
    return data


@contextlib.contextmanager
def started(*arguments, program=AFDM, **settings):
    """A process with pipes on all three streams, killed at the end if it still runs."""
    streams = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE) | settings
    with subprocess.Popen([*program, *map(str, arguments)], bufsize=0, **streams) as process:
        try:
            yield process
        finally:
            process.kill()


def interrupt(process):
    """End a command that was given --json, and return its report."""
    process.terminate()
    process.wait(PATIENCE)
    return json.loads(process.stdout.read() or process.stderr.read().splitlines()[-1])
