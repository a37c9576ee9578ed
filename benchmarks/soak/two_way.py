"""A half-duplex link, full both ways, whose ends are killed and started again.

Each run of a station sends numbered lines of text from a pipe. Its output is a UDP socket, which
holds the link to the clock.
"""

import signal
import socket
import subprocess
import threading
import time
from contextlib import suppress
from pathlib import Path

import numpy as np

from benchmarks.soak.process import AFDM, STALL_SECONDS, Process

_CHIP_RATE = 250e3
_AIR = "--half-duplex --delay=40ms --snr=24,14,6,0,14 --snr-period=7 --outages=0.03 --doppler=400"
_SECONDS_BETWEEN_KILLS = 3, 90


def _line(run: int, number: int) -> bytes:
    rng = np.random.default_rng([run, number])
    return f"{run} {number} {rng.bytes(rng.integers(200)).hex()}\n".encode()


class _Station:
    """One end through all its runs, and the check of what it writes out."""

    def __init__(self, name: str, folder: Path) -> None:
        self.name, self._folder, self.runs, self.lines, self.peak = name, folder, 0, 0, 0.0
        self.failures: list[str] = []
        self.last_line_at = time.monotonic()
        self._output = socket.socket(type=socket.SOCK_DGRAM)
        self._output.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 22)
        self._output.bind(("127.0.0.1", 0))
        threading.Thread(target=self._check_lines, daemon=True).start()
        self.start()

    def start(self) -> None:
        pipes = (f"--{way}={self._folder}/{self.name}-{way}.cf32" for way in ("tx", "rx"))
        ends = "--input=-", f"--output=udp:{self._output.getsockname()[1]}", *pipes
        options = "--half-duplex", f"--chip-rate={_CHIP_RATE}"
        self.process = Process("link", *ends, *options, sample_rate=2 * _CHIP_RATE)
        self.runs += 1
        self._feeder = threading.Thread(target=self._feed, args=(self.process, self.runs))
        self._feeder.start()

    def end(self, how: signal.Signals) -> None:
        self.process.child.send_signal(how)
        self._feeder.join()
        self.process.finish()
        self.peak = max(self.peak, self.process.peak)
        if failure := self.process.failure(-how, 128 + how, 0, 3):
            self.failures.append(f"run {self.runs} {failure}")

    def _feed(self, process: Process, run: int) -> None:
        number = 0
        while process.running:
            process.write(np.frombuffer(_line(run, number), np.uint8))
            number += 1

    def _check_lines(self) -> None:
        """Lines follow each other, but a new run of this end may get the unconfirmed ones again."""
        expected, senders, rest = (1, 0), set(), b""
        while True:
            data, sender = self._output.recvfrom(1 << 16)
            restarted, self.last_line_at = sender not in senders, time.monotonic()
            senders.add(sender)
            *lines, rest = (rest + data).split(b"\n")
            for line in lines:
                place = 0, 0
                with suppress(ValueError):
                    place = int(line.split()[0]), int(line.split()[1])
                new_run = place[0] > expected[0] and place[1] == 0
                again = restarted and place[0] == expected[0] and place < expected
                if line + b"\n" != _line(*place) or not (place == expected or new_run or again):
                    self.failures.append(f"it wrote {line[:20]!r} in place of line {expected}")
                expected, restarted, self.lines = (place[0], place[1] + 1), False, self.lines + 1


class TwoWayLink:
    """Runs until `finish`, in threads of its own."""

    def __init__(self, seed: int, folder: Path) -> None:
        rates = f"--chip-rate={_CHIP_RATE}", f"--seed={seed}"
        command = [*AFDM, "air", str(folder), *_AIR.split(), *rates]
        self._air = subprocess.Popen(command, stdout=subprocess.DEVNULL, start_new_session=True)
        while not (folder / "b-rx.cf32").exists() and self._air.poll() is None:
            time.sleep(0.05)
        self.stations = [_Station(name, folder) for name in "ab"]
        self._stop = threading.Event()
        self._killer = threading.Thread(target=self._kill, args=(np.random.default_rng(seed),))
        self._killer.start()

    def finish(self) -> None:
        self._stop.set()
        self._killer.join()
        for station in self.stations:
            station.end(signal.SIGTERM)
        self._air.terminate()
        self._air.wait()

    def _kill(self, rng: np.random.Generator) -> None:
        while not self._stop.wait(rng.uniform(*_SECONDS_BETWEEN_KILLS)):
            for station in self.stations:
                if time.monotonic() > station.last_line_at + STALL_SECONDS:
                    station.failures.append(f"run {station.runs} wrote nothing for a minute")
            chosen = [each for each in self.stations if rng.random() < 0.6]
            for station in chosen:
                station.end(signal.SIGKILL if rng.random() < 0.8 else signal.SIGTERM)
            self._stop.wait(rng.uniform(0, 5))
            for station in chosen:
                station.start()
