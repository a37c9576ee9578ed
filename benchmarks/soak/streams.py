"""Endless streams of bursts, each for one long-lived command.

A burst depends only on the seed, its stream and its number. Bursts come in groups that start at a
multiple of `len(NOISE)` samples, so a group can be replayed alone, aligned as it was.
"""

import csv
import struct
import subprocess
import threading
import zlib
from bisect import bisect
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.soak import signals
from benchmarks.soak.process import Process
from gr_afdm import Waveform, transmit
from gr_afdm.channel.fading import noise
from gr_afdm.experiment.packets import MIN_SIZE, Label, Run, payload_of
from gr_afdm.link.format import preamble
from gr_afdm.link.format.burst import SEQUENCES
from gr_afdm.link.schemes import MAX_PAYLOAD
from gr_afdm.link.sync import detector

GROUP = 16  # bursts
NOISE = noise(np.random.default_rng(0), (64 * detector.HOP,), 1e-6)  # whole blocks of the search
UNTOUCHED = "untouched"

_LABEL = struct.Struct(">IH")  # An ordinary payload starts with its number and its length.
# A burst is known by where its header lies. With dropped samples, its start can seem to be earlier.
_HEADER_START = 2 * preamble.LENGTH


class Sent(NamedTuple):
    """What one burst was."""

    link: signals.Link
    length: int
    fault: str
    start: int  # in the stream's samples

    def __str__(self) -> str:
        return f"{self.length} B of {self.link}, {self.fault}"


class Stream:
    """A third of the bursts are hit by a fault. All the others must arrive.

    Attributes:
        sent: The bursts by number.
        arrived, wrong: Numbers of bursts. They are complete after `finish`.
    """

    process: Process

    def __init__(self, name: str, preset: str, seed: int) -> None:
        self.name, self._preset, self._seed = name, preset, seed
        self._waveform = Waveform.preset(preset)
        self.sent: dict[int, Sent] = {}
        self.arrived: set[int] = set()
        self.wrong: list[int] = []

    def send_group(self, group: int) -> np.ndarray:
        """Send noise, and then a group of bursts. Returns those samples."""
        parts, start = [NOISE], self.process.samples + len(NOISE)
        for number in range(group * GROUP, (group + 1) * GROUP):
            parts.append(self._burst(number, start))
            start += len(parts[-1])
        parts.append(NOISE[: -start % len(NOISE)])
        for part in parts:
            self.process.write(part)
        return np.concatenate(parts)

    def lost(self) -> list[int]:
        """The untouched bursts that did not arrive."""
        untouched = (number for number, sent in self.sent.items() if sent.fault == UNTOUCHED)
        return [number for number in untouched if number not in self.arrived]

    def finish(self) -> None:
        """End the stream, and collect what the command made of it."""
        raise NotImplementedError

    def _payload(self, rng: np.random.Generator, number: int) -> bytes:
        raise NotImplementedError

    def _rng(self, *key: int) -> np.random.Generator:
        return np.random.default_rng([self._seed, zlib.crc32(self.name.encode()), *key])

    def _burst(self, number: int, start: int) -> np.ndarray:
        rng = self._rng(number)
        link, payload = signals.draw_link(rng, self._preset), self._payload(rng, number)
        fault = str(rng.choice(signals.FAULTS)) if rng.random() < 1 / 3 else UNTOUCHED
        snr_db = rng.uniform(-5, 20) if fault == "weak" else signals.STRONG_DB
        gap = int(rng.choice([0, rng.integers(20000)]))
        burst = transmit(self._waveform, payload, link.mcs, number % SEQUENCES, kind=link.kind)
        sent = np.pad(burst, (gap, 0))
        samples = signals.damaged(rng, signals.propagated(rng, link, sent, snr_db), fault)
        self.sent[number] = Sent(link, len(payload), fault, start)
        return samples * np.float32(10 ** rng.uniform(-3, 0))


class PacketStream(Stream):
    """Ordinary packets for `afdm rx`. The stream is named for its waveform."""

    def __init__(self, preset: str, seed: int, *options: str) -> None:
        super().__init__(preset, preset, seed)
        self.process = Process("rx", f"--preset={preset}", *options, stdout=subprocess.PIPE)
        self._checker = threading.Thread(target=self._check_payloads, daemon=True)
        self._checker.start()

    def finish(self) -> None:
        self.process.finish()
        self._checker.join()

    def _payload(self, rng: np.random.Generator, number: int) -> bytes:
        return _numbered(number, signals.log_uniform(rng, _LABEL.size + 1, MAX_PAYLOAD))

    def _check_payloads(self) -> None:
        """A wrong or repeated payload is noted by the last good one, as its label may be wrong."""
        with self.process.child.stdout as output:
            while len(label := output.read(_LABEL.size)) == _LABEL.size:
                number, length = _LABEL.unpack(label)
                payload = label + output.read(max(length - _LABEL.size, 0))
                if payload == signals.STRANGER:
                    continue
                expected = number in self.sent and _numbered(number, self.sent[number].length)
                if payload != expected or number in self.arrived:
                    self.wrong.append(max(self.arrived, default=min(self.sent)))
                else:
                    self.arrived.add(number)


class MeasuredStream(Stream):
    """Test packets for `afdm measure`. Each group is a new run, with its own size of packet."""

    def __init__(self, seed: int, folder: Path) -> None:
        super().__init__("test-packets", "sdr", seed)
        self._folder = folder / "measurement"
        self.process = Process("measure", f"--output={self._folder}", "--no-figures")

    def finish(self) -> None:
        """A burst is wrong if it was taken for another packet, or passed with bit errors."""
        self.process.finish()
        if not (table := self._folder / "bursts.csv").exists():
            return
        numbers, starts = list(self.sent), [sent.start for sent in self.sent.values()]
        with table.open(newline="") as file:
            for row in (row for row in csv.DictReader(file) if row["kind"] == "test"):
                number = numbers[bisect(starts, int(row["sample"]) + _HEADER_START) - 1]
                passed = row["crc_ok"].lower() in ("1", "true")
                if int(row["packet"]) != number or (passed and int(row["bit_errors"])):
                    self.wrong.append(number)
                elif passed:
                    self.arrived.add(number)

    def _payload(self, rng: np.random.Generator, number: int) -> bytes:
        group = number // GROUP
        size = signals.log_uniform(self._rng(group, 1), MIN_SIZE, MAX_PAYLOAD)
        return payload_of(Label(Run(size, number=group % (1 << 16)), number))


def _numbered(number: int, length: int) -> bytes:
    return _LABEL.pack(number, length) + np.random.default_rng(number).bytes(length - _LABEL.size)
