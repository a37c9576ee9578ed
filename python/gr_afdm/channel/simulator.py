"""Everything between a transmitter's samples and a receiver's, for one or two antennas.

amplifier → rays → offsets → + noise → + interferers → phase noise → I/Q imbalance
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from gr_afdm import checks
from gr_afdm.channel import impairments
from gr_afdm.channel.continuous import ContinuousChannel
from gr_afdm.channel.fading import noise_variance
from gr_afdm.channel.impairments import Stage
from gr_afdm.channel.interferers import MAX_INTERFERERS, interferer
from gr_afdm.channel.profiles import Profile, Rays, draw_rays

# Each part has its own random numbers, so that adding one leaves the others as they were.
_SECOND_ANTENNA, _INTERFERER, _OSCILLATOR = range(3)


class Simulator:
    """The stages of `continuous_channel`, which describes the arguments, without a flowgraph.

    The output is the same for any chunking. A second antenna does not change the first's.

    Args:
        fading: The further arguments of `draw_rays`.

    Attributes:
        rays: Each antenna's draw.
    """

    def __init__(
        self,
        sample_rate: float,
        profile: Profile = "rayleigh",
        snr_db: float = 20.0,
        *,
        signal_power: float,
        bandwidth: float | None = None,
        carrier_offset: float = 0.0,
        clock_ppm: float = 0.0,
        interferers: Sequence[Any] = (),
        backoff_db: float | None = None,
        phase_noise: float = 0.0,
        iq_imbalance: Sequence[float] | None = None,
        antennas: int = 1,
        second_gain_db: float = 0.0,
        second_snr_db: float | None = None,
        seed: int = 0,
        **fading: Any,
    ) -> None:
        rate = checks.positive("The sample rate", sample_rate)
        self._seed = checks.integer("seed", seed)
        band = rate / 2 if bandwidth is None else checks.positive("bandwidth", bandwidth)
        power = checks.positive("signal_power", signal_power)
        antennas = checks.integer("The number of antennas", antennas, 1, 2)
        gain_db = checks.number("The second antenna's gain in dB", second_gain_db, -200, 200)
        if antennas == 1 and (gain_db or second_snr_db is not None):
            raise ValueError("The second antenna's gain and SNR need two antennas. Ask for two.")
        if not isinstance(interferers, list | tuple):
            raise ValueError(
                f"interferers is {interferers!r:.80}. Use a list, such as [('ook', 20)]."
            )
        checks.integer("The number of interferers", len(interferers), 0, MAX_INTERFERERS)

        rngs = [np.random.default_rng(self._seed), self._rng(_SECOND_ANTENNA)][:antennas]
        self.rays = [draw_rays(profile, rngs[0], **fading)]
        if antennas == 2:
            self.rays.append(
                _with_new_gains(self.rays[0], draw_rays(profile, rngs[1], **fading), rngs[1])
            )
        self._channels = [
            ContinuousChannel(rays, rate, rng, 0, carrier_offset, clock_ppm)
            for rays, rng in zip(self.rays, rngs, strict=True)
        ]
        self._noise_rngs: list[Any] = rngs
        self._noise_at_0_db, self._second_snr_db = power * (rate / band), second_snr_db
        self.set_snr_db(snr_db)

        self._amplifier = None if backoff_db is None else impairments.amplifier(backoff_db, power)
        self._interferers = [
            interferer(description, rate, band, power, self._rng(_INTERFERER, index))
            for index, description in enumerate(interferers)
        ]
        # An interferer reaches the second antenna as strongly as the first, at another phase.
        self._phases = np.ones((antennas, len(interferers)), np.complex64)
        self._phases[1:] = np.exp(2j * np.pi * self._rng(_INTERFERER).random(len(interferers)))
        self._receivers = [self._receiver(rate, phase_noise, iq_imbalance) for _ in rngs]
        if gain_db:
            self._receivers[1].append(lambda samples: samples * np.float32(10 ** (gain_db / 20)))

    def set_snr_db(self, snr_db: float) -> None:
        """Change the SNR. A second antenna follows it, unless it was given its own."""
        snrs = snr_db, snr_db if self._second_snr_db is None else self._second_snr_db
        for channel, each in zip(self._channels, snrs, strict=False):
            channel.noise_power = self._noise_at_0_db * noise_variance(each)

    def skip_noise(self, stretches: int) -> None:
        """Pass over so many long stretches of the seed's noise."""
        for rng in self._noise_rngs:
            rng.bit_generator.advance(stretches << 64)

    def push(self, samples: np.ndarray) -> list[np.ndarray]:
        """Take more input, complex64, and return each antenna's output that it completes."""
        sent = self._amplifier(samples) if self._amplifier else samples
        return self._receive([channel.push(sent) for channel in self._channels])

    def finish(self, samples: np.ndarray) -> list[np.ndarray]:
        """`push` the stream's last samples, and go on until their last echo."""
        sent = self._amplifier(samples) if self._amplifier else samples
        return self._receive([channel.finish(sent) for channel in self._channels])

    def _receive(self, arrived: list[np.ndarray]) -> list[np.ndarray]:
        others = [each.take(len(arrived[0])) for each in self._interferers]
        outputs = []
        for samples, phases, stages in zip(arrived, self._phases, self._receivers, strict=True):
            for other, phase in zip(others, phases, strict=True):
                samples += other * phase
            for stage in stages:
                samples = stage(samples)
            outputs.append(samples)
        return outputs

    def _receiver(
        self, rate: float, phase_noise: float, iq_imbalance: Sequence[float] | None
    ) -> list[Stage]:
        """One antenna's stages. The antennas share an oscillator, and so its phase noise."""
        stages = []
        if phase_noise != 0:
            stages.append(impairments.oscillator_noise(phase_noise, rate, self._rng(_OSCILLATOR)))
        if iq_imbalance is not None:
            stages.append(impairments.unbalanced_mixer(iq_imbalance))
        return stages

    def _rng(self, *part: int) -> np.random.Generator:
        return np.random.default_rng(np.random.SeedSequence(self._seed, spawn_key=part))


def _with_new_gains(rays: Rays, other: Rays, rng: np.random.Generator) -> Rays:
    """The same delays and shifts with another draw's gains. Fixed paths get new phases."""
    return replace(rays, gain=other.gain * np.exp(2j * np.pi * rng.random(len(other.gain))))
