"""Pass any signal through the paths that a measurement recorded.

The recording has snapshots of the paths within each burst, and none between bursts. Jumping from
one to the next would break the signal. So each snapshot fades into the next, and a path that is in
both gets the Doppler shift that carries its phase from the one to the other.
"""

import math
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from gr_afdm import checks
from gr_afdm.channel.continuous import BLOCK, MAX_DELAY_SAMPLES, REACH, add_rays, delay_filters
from gr_afdm.channel.measured import PATHS, MeasuredChannel, Snapshot
from gr_afdm.channel.stream import phasor

_SAME_PATH = 0.5  # chips and subcarriers by which a path may move between snapshots
_DELAY_STEPS = 2048  # in a sample
_FILTERS = delay_filters(np.arange(_DELAY_STEPS + 1) / _DELAY_STEPS)


class _Segment(NamedTuple):
    """The time from one snapshot to the next, in samples, with the paths of both."""

    start: float
    end: float
    gain: np.ndarray  # at the start
    rate: np.ndarray  # each path's Doppler shift, in cycles a sample
    delay: np.ndarray
    early: int  # how many of the paths, from the first, are the earlier snapshot's


class Replay:
    """A channel of unit mean power that follows a recording, and starts again at its end.

    Attributes:
        longest_delay: In samples, the filters' included.

    Raises:
        ValueError: The folder holds no sound recording of paths.
    """

    def __init__(self, folder: str | Path, sample_rate: float) -> None:
        self._channel = MeasuredChannel(folder)
        self._rate = checks.positive("The sample rate", sample_rate)
        self._scale = 1 / math.sqrt(self._channel.power)
        spread = float(self._channel.latest - self._channel.earliest)
        checks.number("The longest recorded delay", spread, 0, MAX_DELAY_SAMPLES / self._rate)
        self.longest_delay = math.ceil(spread * self._rate) + 2 * REACH
        self._held, self._made = np.zeros(self.longest_delay, np.complex64), 0
        self._segments = self._endless_segments()
        self._segment = next(self._segments)

    def __call__(self, samples: np.ndarray) -> np.ndarray:
        """The stream's next samples, as many as were given. The earliest path is 16 late."""
        source = np.concatenate([self._held, samples, np.zeros(BLOCK)], dtype=np.complex64)
        out, done = np.empty(len(samples), np.complex64), 0
        while done < len(out):
            while self._segment.end <= self._made:
                self._segment = next(self._segments)
            count = min(len(out) - done, math.ceil(self._segment.end) - self._made)
            out[done : done + count] = self._propagate(source[done:], count)
            done, self._made = done + count, self._made + count
        self._held = source[len(out) : -BLOCK]
        return out

    def _propagate(self, source: np.ndarray, count: int) -> np.ndarray:
        segment, length = self._segment, BLOCK * math.ceil(count / BLOCK)
        time, parts = self._made - segment.start, np.zeros((2, length), np.complex64)
        wholes, steps = np.divmod(np.rint(segment.delay * _DELAY_STEPS).astype(int), _DELAY_STEPS)
        starts = self.longest_delay - 2 * REACH - wholes
        gains = segment.gain * np.exp(2j * np.pi * segment.rate * time)
        ramps = phasor(np.outer(segment.rate, np.arange(BLOCK)))
        for part, own in zip(
            parts, (slice(segment.early), slice(segment.early, None)), strict=True
        ):
            rays = np.arange(len(gains[own]) + 1), gains[own], segment.rate[own], ramps[own]
            room = np.empty(len(gains), np.complex64)
            add_rays(source, starts[own], _FILTERS[steps[own]], rays, 0, room, part)
        rise = (time + np.arange(count)) / (segment.end - segment.start)
        return parts[0, :count] + (parts[1] - parts[0])[:count] * rise.astype(np.float32)

    def _endless_snapshots(self) -> Iterator[Snapshot]:
        """With times from 0. A symbol's length passes from the last to the first."""
        start = time = 0.0
        while True:
            origin = None
            for snapshot in self._channel.snapshots():
                origin = snapshot.time if origin is None else origin
                time = start + snapshot.time - origin
                yield snapshot._replace(time=time)
            if origin is None:
                raise ValueError(
                    f"{self._channel.folder / PATHS} was emptied while it was replayed."
                )
            start = time + max(1 / self._channel.spacing, 1 / self._rate)

    def _endless_segments(self) -> Iterator[_Segment]:
        phase = 1 + 0j  # Each burst has its own carrier phase. This makes them continuous.
        for early, late in pairwise(self._endless_snapshots()):
            seconds, (a, b) = late.time - early.time, self._match(early, late)
            early_doppler, late_doppler = early.doppler.copy(), late.doppler.copy()
            mean = (early.doppler[a] + late.doppler[b]) / 2
            early_gain = early.gain * phase
            surprise = late.gain[b] * (early_gain[a] * np.exp(2j * np.pi * mean * seconds)).conj()
            phase = np.exp(-1j * np.angle(surprise.sum()))
            correction = np.angle(surprise * phase) / (2 * np.pi * seconds)
            early_doppler[a] = late_doppler[b] = mean + correction
            late_gain = late.gain * phase * np.exp(-2j * np.pi * late_doppler * seconds)
            delay = (np.append(early.delay, late.delay) - self._channel.earliest) * self._rate
            yield _Segment(
                early.time * self._rate,
                late.time * self._rate,
                np.append(early_gain, late_gain) * self._scale,
                np.append(early_doppler, late_doppler) / self._rate,
                delay,
                len(early_gain),
            )

    def _match(self, early: Snapshot, late: Snapshot) -> tuple[np.ndarray, np.ndarray]:
        """The places, in each, of the paths that are in both. Strong paths choose first."""
        distance = np.hypot(
            (early.delay[:, None] - late.delay) / self._channel.chip,
            (early.doppler[:, None] - late.doppler) / self._channel.spacing,
        )
        merit = np.outer(abs(early.gain), abs(late.gain)) * (_SAME_PATH - distance).clip(0)
        a, b = linear_sum_assignment(merit, maximize=True)
        return a[merit[a, b] > 0], b[merit[a, b] > 0]
