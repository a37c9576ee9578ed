"""Decoded bursts as radar pulses: the samples of each, beside the chips that were sent."""

import dataclasses
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from gr_afdm.dsp.pulse import SENT_REACH, root_raised_cosine
from gr_afdm.dsp.resampler import PHASES, Resampler, interpolate
from gr_afdm.link.format.peaks import Papr
from gr_afdm.link.format.shaping import POWER, samples_per_chip
from gr_afdm.link.receiver import Receiver
from gr_afdm.link.reception import Reception
from gr_afdm.link.transmitter import Frame, frame_samples
from gr_afdm.waveform import Waveform

_REACH = 2 * SENT_REACH  # samples of the matched filter, on each side
_MARGIN, _MOST_STRETCH = 256, 3e-4  # samples kept beyond a burst's ends, and its share besides
_HISTORY = 1 << 22  # samples: more than the longest burst


class Pulse(NamedTuple):
    """A burst whose CRC held. Its samples come two a chip."""

    frame: Frame
    samples: np.ndarray
    first: int  # the one at which the burst starts, to within a few chips
    carrier: float  # its offset, in cycles a chip, roughly
    time: float  # of its start, in chips from the capture's, lost samples included
    chips: int  # its length
    frequency: float | None  # in hertz, if the capture states it


class PulseFinder:
    """Decodes a stream of samples, and keeps those of each good burst.

    Attributes:
        left_out: Good bursts with interference in them, which would pass for targets.
    """

    def __init__(self, waveform: Waveform, sample_rate: float, antennas: int = 1) -> None:
        self._waveform, self._ratio = waveform, 2 / samples_per_chip(waveform, sample_rate)
        self._resamplers = [Resampler(self._ratio) for _ in range(antennas)]
        self.receiver = Receiver(waveform, antennas=antennas)
        self._history: deque[tuple[int, np.ndarray]] = deque()
        self._taken = self.left_out = 0
        self._origin: tuple[int, float] | None = None  # the time of the capture's start

    def find(self, batches: Iterable[Any]) -> Iterator[Pulse]:
        """The pulses in a stream of (samples, marks), as `Receiver.push` and `mark` take them.

        A pulse holds the first antenna's samples.
        """
        for samples, marks in batches:
            for sample, *stamps in marks:
                self.receiver.mark(round(sample * self._ratio), *stamps)
            yield from self._push(Resampler.push, np.atleast_2d(samples))
        yield from self._push(Resampler.finish, np.empty((len(self._resamplers), 0)))
        yield from self._pulses(self.receiver.flush())

    def _push(self, resample: Callable[..., np.ndarray], samples: np.ndarray) -> list[Pulse]:
        rows = np.array(list(map(resample, self._resamplers, samples.astype(np.complex64))))
        self._history.append((self._taken, rows[0]))
        self._taken += rows.shape[1]
        pulses = self._pulses(self.receiver.push(rows[0] if len(rows) == 1 else rows))
        while self._history[0][0] + len(self._history[0][1]) < self._taken - _HISTORY:
            self._history.popleft()
        return pulses

    def _pulses(self, receptions: list[Reception]) -> list[Pulse]:
        good = [each for each in receptions if each.payload is not None]
        clean = [each for each in good if each.arrival.interference is None]
        self.left_out += len(good) - len(clean)
        return list(map(self._pulse, clean))

    def _pulse(self, reception: Reception) -> Pulse:
        arrival, header = reception.arrival, reception.arrival.header
        margin = _MARGIN + round(_MOST_STRETCH * arrival.samples)
        samples = self._recall(arrival.sample - margin, arrival.samples + 2 * margin)
        rate, time = self._waveform.chip_rate, arrival.sample / 2
        if arrival.time is not None:
            seconds, fraction = arrival.time
            self._origin = self._origin or (seconds, fraction - time / rate)
            time = (seconds - self._origin[0] + fraction - self._origin[1]) * rate
        return Pulse(
            Frame(reception.payload or b"", header.mcs, header.sequence, kind=header.kind),
            samples.conj() if arrival.mirrored else samples,
            margin,
            arrival.carrier_offset / rate,
            time,
            arrival.samples // 2,
            arrival.frequency,
        )

    def _recall(self, first: int, count: int) -> np.ndarray:
        """Samples that are absent or not finite come as zeros."""
        out = np.zeros(count, np.complex64)
        for start, batch in reversed(self._history):
            if start + len(batch) <= first:
                break
            part = batch[max(first - start, 0) : max(first + count - start, 0)]
            out[max(start - first, 0) :][: len(part)] = part
        return out if np.isfinite(out.sum()) else np.nan_to_num(out, posinf=0, neginf=0)


def sent_chips(waveform: Waveform, frame: Frame, papr: Papr) -> np.ndarray:
    """A burst after a matched filter, with the distortion of its limiter. Its power is about 1."""
    samples = frame_samples(waveform, dataclasses.replace(frame, papr=papr))
    padded = np.pad(samples * np.float32(POWER**-0.5), 2 * _REACH)
    return matched_chips(padded, 2 * _REACH, 2.0, len(samples) // 2, waveform.air_rolloff)


def matched_chips(
    samples: np.ndarray, first: float, step: float, count: int, rolloff: float
) -> np.ndarray:
    """The matched filter's output at samples `first`, `first + step` and so on.

    The receiver's own filter rounds its timing to 1/128 chip. With a clock offset that error
    repeats, and would pass for a target.
    """
    out = np.zeros(count, np.complex64)
    if first >= _REACH and step > 0 and first + (count - 1) * step + _REACH + 1 < len(samples):
        interpolate(samples, _REACH - 1, first / step, step, _filter_table(rolloff), out)
    return out


@cache
def _filter_table(rolloff: float) -> np.ndarray:
    offsets = np.arange(1 - _REACH, _REACH + 1) - np.arange(PHASES + 1)[:, None] / PHASES
    return (root_raised_cosine(offsets / 2, rolloff) / 2).astype(np.float32)
