"""Add noise to a capture, to bring its test packets down to a lower SNR."""

from collections.abc import Callable

import numpy as np

from gr_afdm.channel.fading import noise
from gr_afdm.experiment.plan import Plan
from gr_afdm.experiment.sounding import Sounding

_TOLERANCE = 10**0.02  # of the measured SNR


class NoiseAdder:
    """Learns each antenna's levels in a first pass, for the passes that follow.

    The noise is steady over the capture, so packets that faded keep their lower SNR.
    """

    def __init__(self, plan: Plan) -> None:
        self._samples_per_chip = plan.sample_rate / plan.waveform.chip_rate
        self._packets, self._signal, self._noise = 0, *np.zeros((2, plan.antennas))

    def calibrate(self, sounding: Sounding) -> None:
        """Take note of a test packet of the first pass."""
        self._packets += 1
        self._signal += sounding.signal
        self._noise += sounding.noise

    def adder(self, snr_db: float) -> Callable[[np.ndarray], np.ndarray] | None:
        """A function that adds what the capture's own noise lacks. None if it has more already."""
        wanted = self._signal / 10 ** (snr_db / 10)
        if not (wanted * _TOLERANCE > self._noise).any():
            return None
        lacking = np.maximum(wanted - self._noise, 0) / self._packets
        scales = np.sqrt(lacking * self._samples_per_chip).astype(np.float32)
        rng = np.random.default_rng(round(1000 * (snr_db + 100)))
        return lambda samples: samples + (noise(rng, samples.T.shape, 1.0) * scales).T
