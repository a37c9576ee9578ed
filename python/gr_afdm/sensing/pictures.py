"""The range-speed map and the speed-against-time picture, gathered in constant memory."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import scipy.fft
from scipy.signal import get_window

from gr_afdm.sensing.dwell import Dwell
from gr_afdm.sensing.segments import SEGMENT
from gr_afdm.sensing.tracks import LIGHT_SPEED
from gr_afdm.study.output.figure import Curve, Figure, Map, decibels

_MAP_BINS = 8192  # of Doppler, over one cycle a segment
_FRAME_SECONDS = 0.125  # of each spectrum in time
_MOST_COLUMNS, _MOST_ROWS = 256, 120
_LEAST_DELAYS = 8  # chips
_LEAST_REACH = 0.025  # cycles a segment to either side
_DYNAMIC_RANGE_DB = 60
_POWER = "Power from the direct path (dB)"


class Pictures:
    """Each cell holds the highest power that fell in it, so no target fades as a capture grows."""

    def __init__(self, chip_rate: float, wavelength: float) -> None:
        self._chip_rate, self._segment_rate = chip_rate, chip_rate / SEGMENT
        self._top_speed = wavelength * self._segment_rate  # at one cycle a segment
        frame = 2 ** round(math.log2(_FRAME_SECONDS * self._segment_rate))
        self._frame = min(max(frame, 64), _MAP_BINS)
        self._map: np.ndarray | None = None  # [Doppler, delay]
        self._first_delay = 0.0
        self._columns: dict[int, np.ndarray] = {}  # spectra, by their time in steps
        self._step = self._frame / 2 / self._segment_rate
        self._fastest = self._farthest = 0.0  # in cycles a segment, and in chips

    def add(self, dwell: Dwell) -> None:
        oversampling = math.ceil(len(dwell.taps) / _MAP_BINS)
        power = _spectrum(dwell.taps, oversampling * _MAP_BINS)
        power = power.reshape(_MAP_BINS, oversampling, -1).max(axis=1)
        if self._map is None:
            self._map, self._first_delay = power, dwell.first_delay
        shared = np.s_[:, : min(power.shape[1], self._map.shape[1])]
        self._map[shared] = np.maximum(self._map[shared], power[shared])

        hop, last = self._frame // 2, max(len(dwell.taps) - self._frame, 0)
        for first in np.linspace(0, last, math.ceil(last / hop) + 1).astype(int):
            taps = dwell.taps[first : first + self._frame]
            start = dwell.time_s + first / self._segment_rate
            column = _spectrum(taps, self._frame).max(axis=1)
            # The first and the last frame also stand for the dwell's ends.
            low, high = (0 if first == 0 else 0.25), (1 if first == last else 0.75)
            low, high = (start + part * len(taps) / self._segment_rate for part in (low, high))
            for place in range(int(low / self._step), int(high / self._step) + 1):
                self._put(place, column)
        while max(self._columns) - min(self._columns) >= _MOST_COLUMNS:
            columns, self._columns, self._step = self._columns, {}, 2 * self._step
            for place, column in columns.items():
                self._put(place // 2, column)
        for detection in dwell.detections:
            self._fastest = max(self._fastest, abs(detection.doppler_hz) / self._segment_rate)
            self._farthest = max(self._farthest, detection.delay_s * self._chip_rate)

    def figures(self, targets: Sequence[Mapping[str, Any]]) -> list[Figure]:
        """Both show all the detections, with a margin. Call `add` first."""
        assert self._map is not None
        speed = "Speed (m/s)"
        delays = max(round(1.3 * self._farthest) + 3, _LEAST_DELAYS) if targets else None
        speeds, power = self._shown(self._map[:, :delays])
        ranges = (self._first_delay + np.arange(power.shape[1])) * LIGHT_SPEED / self._chip_rate
        x, y = ([target[key] for target in targets] for key in ("range_m", "speed_m_s"))
        marks = [Curve("Targets", x, y, "points")] if targets else []
        x_label = "Range beyond the direct path (m)"
        by_range = Map(x_label, speed, _POWER, ranges, speeds, power, "", _limits(power), marks)

        steps = np.arange(min(self._columns), max(self._columns) + 1)
        blank = np.zeros(self._frame, np.float32)
        speeds, power = self._shown(np.array([self._columns.get(i, blank) for i in steps]).T)
        times = (steps + 0.5) * self._step
        by_time = Map("Time (s)", speed, _POWER, times, speeds, power, "", _limits(power))
        return [
            Figure("range-speed", "Range and speed", [by_range]),
            Figure("speed-time", "Speed against time", [by_time]),
        ]

    def _put(self, place: int, column: np.ndarray) -> None:
        self._columns[place] = np.maximum(self._columns.get(place, 0), column)

    def _shown(self, power: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The speeds of at most `_MOST_ROWS` rows, and their levels in dB: NaN where unheard."""
        cycles = np.arange(len(power)) / len(power) - 0.5
        reach = max(1.3 * self._fastest if self._fastest else 0.5, _LEAST_REACH)
        rows = np.flatnonzero(abs(cycles) <= reach)
        size = math.ceil(len(rows) / _MOST_ROWS)
        groups = rows[: len(rows) // size * size].reshape(-1, size)
        level = decibels(power[groups].max(axis=1).astype(float)).round(1)
        return cycles[groups].mean(axis=1) * self._top_speed, np.where(level > -300, level, np.nan)


def _spectrum(taps: np.ndarray, size: int) -> np.ndarray:
    """Power from −½ to ½ cycle a segment, at each delay. A steady echo peaks at its own power."""
    window = get_window("nuttall", len(taps)).astype(np.float32)
    spectrum = scipy.fft.fft(taps * (window / window.sum())[:, None], size, axis=0)
    return scipy.fft.fftshift(spectrum.real**2 + spectrum.imag**2, axes=0)


def _limits(level: np.ndarray) -> tuple[float, float]:
    """From the noise to the strongest cell, but at least 20 dB: noise alone stays dark."""
    top = float(np.nanmax(level))
    low = max(float(np.nanmedian(level)), top - _DYNAMIC_RANGE_DB)
    return low, max(top, low + 20)
