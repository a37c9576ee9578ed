"""Fading, offsets and noise for any stream of samples."""

import math

import numpy as np

from gr_afdm import checks
from gr_afdm.channel import varying_delay
from gr_afdm.channel.fading import noise
from gr_afdm.channel.motion import Flyby
from gr_afdm.channel.profiles import Rays
from gr_afdm.channel.stream import Stream, phasor, sample_numbers
from gr_afdm.dsp.compiler.jit import kernel
from gr_afdm.dsp.compiler.simd import LANES, load, store, zero
from gr_afdm.dsp.phasors import turn
from gr_afdm.dsp.resampler import Resampler, lowpass

MAX_DELAY_SAMPLES = 1 << 20
REACH = 16  # samples that a fractional delay looks ahead
BLOCK = 512  # Phases are set afresh at each multiple of this, wherever the chunks end.


class ContinuousChannel:
    """Rays and their motion, a carrier offset, a clock offset and noise, in that order.

    The output is the same for any chunking. The filters add no delay: a ray without delay leaves
    each sample where it was, and so `push` holds back the last few until `finish`.

    Args:
        noise_power: The noise's variance in one sample.
        carrier_offset: In hertz.
        clock_ppm: How much faster the receiver's sample clock runs.
    """

    def __init__(
        self,
        rays: Rays,
        sample_rate: float,
        rng: np.random.Generator,
        noise_power: float = 0.0,
        carrier_offset: float = 0.0,
        clock_ppm: float = 0.0,
    ) -> None:
        rate = checks.positive("The sample rate", sample_rate)
        offset = checks.number("The carrier offset", carrier_offset, -rate / 2, rate / 2)
        checks.number("The longest delay", float(rays.delay.max()), 0, MAX_DELAY_SAMPLES / rate)
        checks.number("The largest Doppler shift", float(abs(rays.doppler).max()), 0, rate / 2)
        self.noise_power = checks.number("The noise power", noise_power, 0)
        self._rng = rng
        self._clock = Resampler(1 + 1e-6 * checks.number("The clock offset", clock_ppm, -1e4, 1e4))
        # Rays that share a delay share its filter.
        order = np.argsort(rays.delay, kind="stable")
        delays, starts = np.unique(rays.delay[order] * rate, return_index=True)
        self._edges, self._wholes = np.append(starts, len(order)), delays.astype(int)
        self._filters = delay_filters(delays % 1)
        self._gains = (rays.gain * np.exp(-2j * np.pi * rays.doppler * rays.delay))[order]
        self._rates = (rays.doppler[order] + offset) / rate
        ramps = np.exp(2j * np.pi * np.outer(self._rates, np.arange(BLOCK)))
        self._ramps = ramps.astype(np.complex64)
        self._history = int(self._wholes.max()) + REACH
        self._held, self._made = np.zeros(self._history, np.complex64), 0
        self._shift = self._stretch = None
        if (motion := rays.motion) is not None:
            if isinstance(motion, Flyby):
                checks.number("The largest Doppler shift", motion.shift, 0, rate / 2)
            self._shift = Stream(phasor(motion.phase(n / rate)) for n in sample_numbers())
            if motion.stretches:
                self._stretch = varying_delay.VaryingDelay(lambda n: motion.delay(n / rate) * rate)

    def push(self, samples: np.ndarray) -> np.ndarray:
        """Take more input, and return the output that it completes."""
        return self._with_noise(self._clock.push(self._move(self._propagate(samples))))

    def finish(self, samples: np.ndarray) -> np.ndarray:
        """`push` the stream's last samples, and go on until their last echo."""
        silence = self._history + (varying_delay.REACH if self._stretch else 0)
        flushed = np.append(samples, np.zeros(silence, np.complex64))
        return self._with_noise(self._clock.finish(self._move(self._propagate(flushed))))

    def _propagate(self, samples: np.ndarray) -> np.ndarray:
        held = np.concatenate([self._held, samples], dtype=np.complex64)
        skip = self._made % BLOCK
        end = max(len(held) - self._history - REACH, skip)
        out = np.zeros(math.ceil(end / BLOCK) * BLOCK, np.complex64)
        source = np.append(held, np.zeros(BLOCK + REACH, np.complex64))
        starts = self._history - REACH - self._wholes
        rays = self._edges, self._gains, self._rates, self._ramps
        gains = np.empty(len(self._gains), np.complex64)
        add_rays(source, starts, self._filters, rays, self._made - skip, gains, out)
        self._held, self._made = held[end - end % BLOCK :], self._made + end - skip
        return out[skip:end]

    def _move(self, samples: np.ndarray) -> np.ndarray:
        if self._stretch:
            samples = self._stretch.push(samples)
        return samples * self._shift.take(len(samples)) if self._shift else samples

    def _with_noise(self, samples: np.ndarray) -> np.ndarray:
        return samples + noise(self._rng, samples.shape, self.noise_power)


def delay_filters(fractions: np.ndarray) -> np.ndarray:
    """The taps that `add_rays` takes, for each delay from 0 to 1 sample."""
    return lowpass(np.arange(REACH, -REACH - 1, -1) - fractions[:, None]).astype(np.float32)


@kernel
def add_rays(
    source: np.ndarray,
    starts: np.ndarray,
    filters: np.ndarray,
    rays: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray],
    time: int,
    now: np.ndarray,
    out: np.ndarray,
) -> None:
    """Add whole blocks of delayed and shifted copies of `source` to `out`, from `time` on.

    Args:
        starts, filters: For each delay, where its filter starts in `source`, and its 33 taps.
        rays: Each delay's first ray; and each ray's gain, shift in cycles a sample, and phasors
            over one block.
        now: Room for a value for each ray.
    """
    edges, gains, rates, ramps = rays
    for block in range(0, len(out), BLOCK):
        for ray in range(len(gains)):
            now[ray] = gains[ray] * turn(rates[ray] * (time + block) % 1)
        for i in range(0, BLOCK, LANES):
            value = load(out, (block + i,))
            for tap in range(len(starts)):
                a = b = c = fading = zero(value)  # Three sums do not wait for one another.
                for k in range(0, filters.shape[1], 3):
                    at = starts[tap] + block + i + k
                    a += load(source, (at,)) * filters[tap, k]
                    b += load(source, (at + 1,)) * filters[tap, k + 1]
                    c += load(source, (at + 2,)) * filters[tap, k + 2]
                for ray in range(edges[tap], edges[tap + 1]):
                    fading += load(ramps, (ray, i)) * now[ray]
                value += (a + b + c) * fading
            store(out, (block + i,), value)
