"""Join the detections of successive dwells into targets."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gr_afdm.sensing.dwell import Detection, Dwell

LIGHT_SPEED = 299_792_458.0

_ACCELERATION = 10.0  # the most by which a path's length accelerates, in m/s²
_CELLS = 3  # of Doppler, by which a steady target may be off
_MISSES = 4  # dwells without a target, after which it has gone


@dataclass
class _Track:
    number: int
    first_s: float
    last: Detection
    last_dwell: int = 0
    count: int = 0
    sums: np.ndarray = field(default_factory=lambda: np.zeros(4))

    def add(self, detection: Detection, dwell: int) -> None:
        """Delay and Doppler are weighted by SNR, as their variances fall with it."""
        snr, power = 10 ** (detection.snr_db / 10), 10 ** (detection.power_db / 10)
        self.sums += snr, snr * detection.delay_s, snr * detection.doppler_hz, power
        self.last, self.last_dwell, self.count = detection, dwell, self.count + 1


class Tracker:
    """Gives each detection to the nearest target that can have moved there, or to a new one."""

    def __init__(self, chip_rate: float, wavelength: float) -> None:
        self._chip_rate, self.wavelength = chip_rate, wavelength
        self._tracks: list[_Track] = []
        self._recent: list[_Track] = []
        self._dwells = 0

    def __len__(self) -> int:
        return len(self._tracks)

    def add(self, dwell: Dwell) -> list[int]:
        """Returns the number of each detection's target, from 1."""
        self._dwells += 1
        self._recent = [t for t in self._recent if self._dwells - t.last_dwell <= _MISSES]
        pairs = sorted(
            (self._distance(track.last, detection, dwell.resolution_hz), index, place)
            for index, detection in enumerate(dwell.detections)
            for place, track in enumerate(self._recent)
        )
        numbers = [0] * len(dwell.detections)
        for distance, index, place in pairs:
            track = self._recent[place]
            if distance < 1 and not numbers[index] and track.last_dwell < self._dwells:
                track.add(dwell.detections[index], self._dwells)
                numbers[index] = track.number
        for index, detection in enumerate(dwell.detections):
            if not numbers[index]:
                track = _Track(len(self._tracks) + 1, detection.time_s, detection)
                track.add(detection, self._dwells)
                self._tracks.append(track)
                self._recent.append(track)
                numbers[index] = track.number
        return numbers

    def targets(self) -> list[dict[str, Any]]:
        """Each target's means over its detections, strongest first."""
        rows = []
        for track in self._tracks:
            snr, delay, doppler, power = track.sums.tolist()
            rows.append(
                {"target": track.number}
                | self.place(delay / snr, doppler / snr)
                | {
                    "power_db": 10 * math.log10(power / track.count),
                    "snr_db": 10 * math.log10(snr / track.count),
                    "first_s": track.first_s,
                    "last_s": track.last.time_s,
                    "detections": track.count,
                }
            )
        return sorted(rows, key=lambda row: -row["power_db"])

    def place(self, delay_s: float, doppler_hz: float) -> dict[str, float]:
        """With the range and the speed.

        Range is the echo's path less the direct one. Speed is the rate at which it shortens.
        """
        return {
            "delay_s": delay_s,
            "doppler_hz": doppler_hz,
            "range_m": delay_s * LIGHT_SPEED,
            "speed_m_s": doppler_hz * self.wavelength,
        }

    def _distance(self, old: Detection, new: Detection, resolution_hz: float) -> float:
        """As a share of what is possible."""
        time = abs(new.time_s - old.time_s)
        travel = abs(new.doppler_hz) * self.wavelength * time / LIGHT_SPEED
        doppler_reach = _CELLS * resolution_hz + _ACCELERATION * time / self.wavelength
        return math.hypot(
            (new.delay_s - old.delay_s) / (1 / self._chip_rate + travel),
            (new.doppler_hz - old.doppler_hz) / doppler_reach,
        )
