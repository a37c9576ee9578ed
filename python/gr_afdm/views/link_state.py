"""What the monitor remembers of a link, in bounded memory. It checks every field it reads."""

import math
from collections import deque
from collections.abc import Mapping
from typing import Any

import numpy as np

from gr_afdm.views.delay_doppler import Spots

TOPICS = ("spectrum", "symbols", "paths", "counters")
SILENT_SECONDS = 2.0

_POINTS = 3000
_SPECTRUM_STEP = 0.25  # of a new spectrum in the mean
_PEAK_FALL_DB = 0.25  # for each spectrum
_CLIPPING = 1e-4  # of the samples: rarer peaks cost nothing
_CLIPPING_SECONDS = 1.5
_SNR_POINTS = 1200
_CHANNELS_A_FRAME = 8
_BUSY_SECONDS = 2.0
_SAMPLE_TOTALS = ("samples", "interfered_samples", "clipped", "overflows")
_TOTALS = (*_SAMPLE_TOTALS, "delivered", "missing", "bad_crc")


def number(header: Mapping[str, Any], key: str, default: float = math.nan) -> float:
    """A header's field, if it is a number of a sane size."""
    value = header.get(key)
    return float(value) if isinstance(value, int | float) and abs(value) < 1e18 else default


class LinkState:
    """Takes the messages of the taps. Times are in seconds, on the caller's clock.

    Args:
        history: How long the SNR and the loss are kept.
    """

    def __init__(self, history: float) -> None:
        self.history, self.bar_seconds = history, max(history / 60, 0.5)
        self.heard = self.burst_time = self._clip_time = -math.inf
        self.signal: Mapping[str, Any] = {}
        self.burst: Mapping[str, Any] = {}
        self.link: Mapping[str, Any] = {}  # the figures of a two-way link, if there is one
        self.spectrum = self.peaks = np.empty(0)
        self.points = np.empty(0, np.complex64)
        self.channels: deque[Spots] = deque(maxlen=_CHANNELS_A_FRAME)
        self.snr: deque[tuple[float, float, bool]] = deque(maxlen=2 * _SNR_POINTS)
        """The time, the SNR and whether the CRC held."""
        self.interference: deque[tuple[float, float]] = deque(maxlen=2 * _SNR_POINTS)
        """For those of these bursts that had some removed: the time, and its dB over the burst."""
        self._recent_samples: deque[tuple[float, float, float]] = deque(maxlen=100)
        self.totals: dict[str, float] = {}
        self.lost = self._unconfirmed = 0.0
        self._bars: dict[int, np.ndarray] = {}
        self._last_point = {True: -math.inf, False: -math.inf}

    def take(self, topic: str, header: Mapping[str, Any], data: np.ndarray, now: float) -> None:
        self.heard = now
        if topic == "spectrum" and len(data) > 1:
            self.signal = header
            self._take_spectrum(np.clip(np.nan_to_num(data, nan=-200), -200, 200).astype(float))
        elif topic == "symbols":
            self.points = np.append(self.points, data[abs(data) < 100][:_POINTS])[-_POINTS:]
        elif topic == "paths":
            self._take_burst(header, data, now)
        elif topic == "counters":
            self.link = link if isinstance(link := header.get("link"), dict) else {}
            self._take_totals({key: max(number(header, key, 0), 0) for key in _TOTALS}, now)

    def is_clipping(self, now: float) -> bool:
        return now - self._clip_time < _CLIPPING_SECONDS

    def interfered_share(self, now: float) -> float:
        """Of the last seconds' samples, those that were mostly interference. NaN without any."""
        recent = [row[1:] for row in self._recent_samples if now - row[0] < _BUSY_SECONDS]
        samples, interfered = np.reshape(recent, (-1, 2)).sum(axis=0)
        return min(interfered / samples, 1.0) if samples else math.nan

    def loss(self) -> np.ndarray:
        """Rows of a bar's start, and the packets delivered and lost in it. Idle ones are absent."""
        rows = [(bar * self.bar_seconds, *counts) for bar, counts in self._bars.items()]
        return np.array(rows).reshape(-1, 3)

    def _take_spectrum(self, decibels: np.ndarray) -> None:
        if len(decibels) != len(self.spectrum):
            self.spectrum = self.peaks = decibels
        old, new = 10 ** (self.spectrum / 10), 10 ** (decibels / 10)
        self.spectrum = 10 * np.log10(old + _SPECTRUM_STEP * (new - old))
        self.peaks = np.maximum(self.peaks - _PEAK_FALL_DB, decibels)

    def _take_burst(self, header: Mapping[str, Any], paths: np.ndarray, now: float) -> None:
        if header.get("mcs") != self.burst.get("mcs") and self.burst:
            self.points = self.points[:0]  # Two constellations would blur each other.
        self.burst, self.burst_time = header, now
        self.channels.append(Spots.of_rows(paths).steadied())
        snr, good = number(header, "snr_db"), header.get("crc_ok") is True
        if abs(snr) < 1000 and now - self._last_point[good] >= self.history / _SNR_POINTS:
            self.snr.append((now, snr, good))
            self._last_point[good] = now
            if abs(removed := number(header, "interference_db")) < 1000:
                self.interference.append((now, removed))

    def _take_totals(self, totals: dict[str, float], now: float) -> None:
        before, self.totals = self.totals, totals
        if not before or any(totals[key] < before[key] for key in _TOTALS):  # a new receiver
            self.lost, self._unconfirmed = totals["missing"], 0.0
            return
        new = {key: totals[key] - before[key] for key in _TOTALS}
        self._recent_samples.append((now, new["samples"], new["interfered_samples"]))
        if new["clipped"] > _CLIPPING * new["samples"]:
            self._clip_time = now
        # A gap in the sequence shows only once a later packet arrives. Until then, as in an
        # outage, the bad CRCs since the last delivery are counted as lost.
        self._unconfirmed = 0.0 if new["delivered"] else self._unconfirmed + new["bad_crc"]
        lost = max(totals["missing"] + self._unconfirmed - self.lost, 0)
        self.lost += lost
        if new["delivered"] or lost:
            bar = math.floor(now / self.bar_seconds)
            self._bars[bar] = self._bars.get(bar, 0) + np.array([new["delivered"], lost])
            oldest = bar - self.history / self.bar_seconds
            self._bars = {key: counts for key, counts in self._bars.items() if key >= oldest}
