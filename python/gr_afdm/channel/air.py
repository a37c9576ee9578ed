"""The air between two stations: a channel each way, with outages, radio delay and half duplex."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gr_afdm import checks
from gr_afdm.channel.continuous import ContinuousChannel
from gr_afdm.channel.fading import noise
from gr_afdm.channel.profiles import Rays

MAX_DELAY_SECONDS = 2.0
_FILTER_SAMPLES = 1024  # of delay, in which the channel's filters can hold back what they must
_KEYED_SECONDS = 0.002  # A transmitter stays on across a silence that is shorter.


@dataclass(frozen=True)
class Conditions:
    """What the air does, the same in both directions. Times are in seconds.

    Args:
        snr_db: Each holds for `snr_period` in turn, and then they repeat.
        outages: The share of all spells of `outage_length` in which no signal passes.
        delay: Of a transmitter's buffers and a receiver's together.
        switch_time: None for full duplex. Otherwise a station hears nothing while it sends. It
            radiates nothing for this long at the start, and stays deaf for this long after.
    """

    snr_db: Sequence[float] = (20.0,)
    snr_period: float = 3.0
    outages: float = 0.0
    outage_length: float = 0.01
    delay: float = 0.0
    switch_time: float | None = None
    carrier_offset: float = 0.0

    def __post_init__(self) -> None:
        for snr in self.snr_db:
            checks.number("The SNR", snr, -100, 200)
        checks.positive("The time at each SNR", self.snr_period)
        checks.number("The share of outages", self.outages, 0, 1)
        checks.number("The length of an outage", self.outage_length, 1e-4, 3600)
        checks.number("The radio delay", self.delay, 0, MAX_DELAY_SECONDS)
        checks.number("The switching time", self.switch_time or 0, 0, MAX_DELAY_SECONDS)


class Air:
    """Gives each station as many samples as it takes from the other.

    Args:
        rays: The channel from the first station to the second, and the one back.
        noise_at_0_db: The noise's variance in a sample at an SNR of 0 dB.
    """

    def __init__(
        self,
        conditions: Conditions,
        rays: Sequence[Rays],
        sample_rate: float,
        noise_at_0_db: float,
        rng: np.random.Generator,
    ) -> None:
        self._conditions, self._rate, self._noise, self._rng = (
            conditions,
            sample_rate,
            noise_at_0_db,
            rng,
        )
        offsets = conditions.carrier_offset, -conditions.carrier_offset
        self._channels = [
            ContinuousChannel(each, sample_rate, rng, 0.0, offset)
            for each, offset in zip(rays, offsets, strict=True)
        ]
        delay = max(round(conditions.delay * sample_rate), _FILTER_SAMPLES)
        self._signals = [_DelayLine(delay, np.complex64) for _ in rays]
        self._deaf = [_DelayLine(delay, bool) for _ in rays]
        self._last_on, self._last_off = [-(1 << 62)] * 2, [-1] * 2
        self._spell, self._blanked = -1, False
        self.samples = 0

    def exchange(self, sent: Sequence[np.ndarray]) -> list[np.ndarray]:
        """From what each station sends, what each hears. All have the same length."""
        conditions, count = self._conditions, len(sent[0])
        times = np.arange(self.samples, self.samples + count)
        passes, arriving, deaf = self._passes(times), [], []
        for side, samples in enumerate(sent):
            keyed, radiates = self._switch(side, samples, times)
            faded = self._channels[side].push(samples * (passes & radiates))
            arriving.append(self._signals[side].exchange(faded, count))
            deaf.append(self._deaf[side].exchange(keyed, count))
        place = int(self.samples / self._rate / conditions.snr_period) % len(conditions.snr_db)
        power = self._noise * 10 ** (-conditions.snr_db[place] / 10)
        self.samples += count
        return [
            signal * ~own + noise(self._rng, (count,), power)
            for signal, own in zip(reversed(arriving), deaf, strict=True)
        ]

    def _passes(self, times: np.ndarray) -> np.ndarray:
        """Which samples lie outside the outages."""
        passes, length = np.ones(len(times), bool), self._conditions.outage_length * self._rate
        for spell in range(int(times[0] / length), int(times[-1] / length) + 1):
            if spell != self._spell:
                self._spell, self._blanked = spell, self._rng.random() < self._conditions.outages
            passes[max(round(spell * length) - times[0], 0) :] = not self._blanked
        return passes

    def _switch(
        self, side: int, samples: np.ndarray, times: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """When a station's radio is set to transmit, and when it also radiates."""
        if (switch := self._conditions.switch_time) is None:
            return np.zeros(len(times), bool), np.ones(len(times), bool)
        last_on = np.maximum.accumulate(np.where(samples != 0, times, self._last_on[side]))
        keyed = times - last_on <= max(switch, _KEYED_SECONDS) * self._rate
        last_off = np.maximum.accumulate(np.where(keyed, self._last_off[side], times))
        self._last_on[side], self._last_off[side] = last_on[-1], last_off[-1]
        return keyed, times - last_off > switch * self._rate


class _DelayLine:
    """A queue of samples that starts with `delay` zeros."""

    def __init__(self, delay: int, kind: type) -> None:
        self._kind: np.dtype = np.dtype(kind)
        self._bytes = bytearray(delay * self._kind.itemsize)

    def exchange(self, added: np.ndarray, count: int) -> np.ndarray:
        self._bytes += added.astype(self._kind, copy=False).tobytes()
        taken = np.frombuffer(self._bytes[: count * self._kind.itemsize], self._kind)
        del self._bytes[: taken.nbytes]
        return taken
