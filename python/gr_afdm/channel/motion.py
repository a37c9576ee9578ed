"""Doppler shifts that change with time: a steady drift, a train and a satellite.

A motion shifts all of a channel's rays alike. Times are in seconds from the stream's first sample.
"""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

LIGHT_SPEED = 299_792_458.0

_EARTH_RADIUS = 6_371e3
_ORBIT_RADIUS = _EARTH_RADIUS + 600e3
_ORBIT_RATE = math.sqrt(3.986004418e14 / _ORBIT_RADIUS**3)  # radians a second
_LOWEST = math.radians(10)  # the elevation at which a pass begins and ends

_TRAIN_SPEED = 500 / 3.6
_MAST_SPACING, _MAST_TO_TRACK = 300.0, 2.0


class Motion:
    """A Doppler shift as a function of time. Each method takes and returns arrays."""

    stretches: ClassVar[bool] = False
    """Whether `delay` changes, so that the signal arrives slower or faster than it was sent."""

    def phase(self, seconds: np.ndarray) -> np.ndarray:
        """The integral of the shift since time 0, in cycles."""
        raise NotImplementedError

    def doppler(self, seconds: np.ndarray) -> np.ndarray:
        """The shift, in hertz."""
        raise NotImplementedError

    def delay(self, seconds: np.ndarray) -> np.ndarray:
        """How much longer the signal travels than at time 0, in seconds."""
        return np.zeros_like(seconds)


@dataclass(frozen=True)
class Drift(Motion):
    """A shift that starts at 0 and grows by `rate` hertz a second."""

    rate: float

    def phase(self, seconds: np.ndarray) -> np.ndarray:
        return self.rate / 2 * seconds**2

    def doppler(self, seconds: np.ndarray) -> np.ndarray:
        return self.rate * seconds


@dataclass(frozen=True)
class Flyby(Motion):
    """A motion that comes closest to the other end, and repeats after `period` seconds.

    Args:
        shift: The Doppler shift when the distance shrinks at `speed`, in hertz.
        start: The time of the first sample, in seconds after the closest approach.
    """

    period: ClassVar[float]
    speed: ClassVar[float]

    shift: float
    start: float

    def phase(self, seconds: np.ndarray) -> np.ndarray:
        return -self.shift / self.speed * self._growth(seconds)

    def doppler(self, seconds: np.ndarray) -> np.ndarray:
        return -self.shift / self.speed * self._range_rate(self.start + seconds)

    def _growth(self, seconds: np.ndarray) -> np.ndarray:
        return self._range(self.start + seconds) - self._range(np.array(self.start))

    def _range(self, time: np.ndarray) -> np.ndarray:
        """The path's length in metres, give or take a constant."""
        raise NotImplementedError

    def _range_rate(self, time: np.ndarray) -> np.ndarray:
        raise NotImplementedError


class TrainPass(Flyby):
    """3GPP's high-speed train, at 500 km/h past masts 300 m apart and 2 m from the track.

    The shift falls from +`shift` to −`shift` at one mast. As in the standard, it rises again at the
    next, so that it never jumps.
    """

    period = 2 * _MAST_SPACING / _TRAIN_SPEED
    speed = _TRAIN_SPEED

    def _range(self, time: np.ndarray) -> np.ndarray:
        along, sign = self._place(time)
        midway = math.hypot(_MAST_SPACING / 2, _MAST_TO_TRACK)
        return sign * (np.hypot(along, _MAST_TO_TRACK) - midway)

    def _range_rate(self, time: np.ndarray) -> np.ndarray:
        along, sign = self._place(time)
        return sign * self.speed * along / np.hypot(along, _MAST_TO_TRACK)

    def _place(self, time: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Metres past the nearest mast, and +1 or −1 for an even or an odd mast."""
        mast = np.rint(time * self.speed / _MAST_SPACING)
        return time * self.speed - mast * _MAST_SPACING, 1 - 2 * (mast % 2)


class SatellitePass(Flyby):
    """A satellite 600 km up that passes overhead, from 10° of elevation to 10°.

    The next one then rises. The orbit is a circle, and the Earth does not turn. `shift` is the
    shift on the horizon.
    """

    stretches = True
    period = (
        2 * (math.acos(_EARTH_RADIUS / _ORBIT_RADIUS * math.cos(_LOWEST)) - _LOWEST) / (_ORBIT_RATE)
    )
    speed = _ORBIT_RATE * _EARTH_RADIUS

    def delay(self, seconds: np.ndarray) -> np.ndarray:
        return self._growth(seconds) / LIGHT_SPEED

    def _range(self, time: np.ndarray) -> np.ndarray:
        cross = 2 * _EARTH_RADIUS * _ORBIT_RADIUS * np.cos(self._angle(time))
        return np.sqrt(_EARTH_RADIUS**2 + _ORBIT_RADIUS**2 - cross)

    def _range_rate(self, time: np.ndarray) -> np.ndarray:
        return self.speed * _ORBIT_RADIUS * np.sin(self._angle(time)) / self._range(time)

    def _angle(self, time: np.ndarray) -> np.ndarray:
        """Between the satellite and the ground station, seen from the Earth's centre."""
        return _ORBIT_RATE * (time - self.period * np.rint(time / self.period))
