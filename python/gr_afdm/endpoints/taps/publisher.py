"""Publish what a receiver receives on one ZMQ socket. docs/monitor.md specifies the messages."""

import time
from typing import Any

import numpy as np
import scipy.fft
import zmq

from gr_afdm.endpoints.network.sockets import ZmqSocket
from gr_afdm.endpoints.taps.messages import TOPICS, VERSION
from gr_afdm.link.reception import Reception
from gr_afdm.storage.convert import to_json
from gr_afdm.waveform import Waveform

COUNTER_SECONDS = 0.1

_QUEUE = 1000  # messages for each subscriber: at most 33 MB, given the two limits below
_MAX_SAMPLES = 4096
_MAX_SYMBOLS = 4096
_BINS, _SEGMENTS = 1024, 32
_SPECTRUM_SECONDS = 0.05
_REFRESH_SECONDS = 0.02
_LONGEST_SUBSCRIPTION = 256
_PATH_FIELDS = ("delay_s", "doppler_hz", "gain_db")


class Taps(ZmqSocket):
    """A topic costs nothing until someone subscribes, and a slow subscriber only loses messages.

    Any thread may call the methods.
    """

    def __init__(self, address: str) -> None:
        super().__init__(zmq.XPUB, address, _QUEUE, _LONGEST_SUBSCRIPTION)
        self._subscriptions = dict.fromkeys(TOPICS, 0)
        self._indices = dict.fromkeys(TOPICS, 0)
        self._signal: dict[str, Any] = {}
        self._link: dict[str, Any] = {}
        self._sample = 0
        self._refresh_due = self._spectrum_due = 0.0
        self._gathered = np.empty(0, np.complex64)

    def describe(
        self, waveform: Waveform, sample_rate: float, frequency: float | None, shift: float
    ) -> None:
        """Set what the messages say of the signal."""
        self._signal = {"sample_rate": sample_rate, "frequency_hz": frequency}
        self._link = {
            "shift_hz": shift,
            "chip_rate": waveform.chip_rate,
            "max_delay_s": waveform.max_delay / waveform.chip_rate,
            "max_doppler_hz": waveform.max_doppler * waveform.subcarrier_spacing,
        }

    def samples(self, samples: np.ndarray) -> None:
        """Take the next samples of the stream."""
        if self.wanted("samples"):
            for start in range(0, len(samples), _MAX_SAMPLES):
                header = self._signal | {"sample": self._sample + start}
                self._send("samples", header, samples[start : start + _MAX_SAMPLES])
        if self.wanted("spectrum") and time.monotonic() >= self._spectrum_due:
            self._gathered = np.append(self._gathered, samples[-_BINS * _SEGMENTS :])
            if len(self._gathered) >= _BINS * _SEGMENTS // 4:
                self._send("spectrum", self._signal, _spectrum(self._gathered))
                self._gathered = self._gathered[:0]
                self._spectrum_due = time.monotonic() + _SPECTRUM_SECONDS
        self._sample += len(samples)

    def reception(self, reception: Reception) -> None:
        """Take a burst, good or bad."""
        if any(map(self.wanted, ("symbols", "paths", "packets"))):
            fields = reception.metadata() | {"crc_ok": reception.payload is not None}
            self.symbols(fields, reception.payload_symbols())
            self.paths(fields)
            self.packet(fields, reception.payload or b"")

    def symbols(self, fields: dict[str, Any], points: np.ndarray) -> None:
        """Take a burst's equalized symbols. Here and below, `fields` are its metadata."""
        if self.wanted("symbols"):
            self._send("symbols", _without_paths(fields), points[:_MAX_SYMBOLS].astype("<c8"))

    def paths(self, fields: dict[str, Any]) -> None:
        if self.wanted("paths"):
            paths = np.column_stack([fields[name] for name in _PATH_FIELDS]).astype("<f4")
            self._send("paths", _without_paths(fields) | self._link, paths)

    def packet(self, fields: dict[str, Any], payload: bytes) -> None:
        if self.wanted("packets"):
            self._send("packets", _without_paths(fields), np.frombuffer(payload, np.uint8))

    def counters(self, counters: dict[str, Any]) -> None:
        """Take the totals so far."""
        if self.wanted("counters"):
            self._send("counters", self._signal | self._link | counters, np.empty(0, np.uint8))

    def wanted(self, topic: str) -> bool:
        """Whether anyone subscribes to a topic."""
        if time.monotonic() >= self._refresh_due:
            with self._lock:
                self._refresh_due = time.monotonic() + _REFRESH_SECONDS
                for _ in range(_QUEUE):
                    if (change := self.take(0)) is None:
                        break
                    self._note(change)
        return self._subscriptions[topic] > 0

    def _note(self, change: bytes) -> None:
        """ZMQ reports a prefix's first subscriber with a 1, and the end of its last with a 0."""
        step = {b"\0": -1, b"\1": 1}.get(change[:1], 0)
        for topic in TOPICS:
            if topic.encode().startswith(change[1:]):
                self._subscriptions[topic] += step

    def _send(self, topic: str, fields: dict[str, Any], array: np.ndarray) -> None:
        header = fields | {"dtype": array.dtype.str, "shape": array.shape, "time": time.time()}
        with self._lock:
            header = {"version": VERSION, "index": self._indices[topic]} | header
            self._indices[topic] += 1
            self.offer([topic.encode(), to_json(header).encode(), array.tobytes()])


def _without_paths(fields: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in fields.items() if name not in _PATH_FIELDS}


def _spectrum(samples: np.ndarray) -> np.ndarray:
    """Mean power by bin, lowest frequency first, in dB from a full-scale tone's."""
    window = np.hanning(_BINS)
    segments = np.nan_to_num(samples[len(samples) % _BINS :], posinf=0, neginf=0)
    power = abs(scipy.fft.fft(segments.reshape(-1, _BINS) * (window / window.sum()))) ** 2
    return (10 * np.log10(np.fft.fftshift(power.mean(axis=0)) + 1e-20)).astype("<f4")
