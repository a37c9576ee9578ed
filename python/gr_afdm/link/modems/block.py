"""OTFS and OCDM. Each is a unitary transform of the block that AFDM sends, so one LMMSE serves."""

from functools import partial

import numpy as np

from gr_afdm.detection.banded_system import LEAST_GAIN
from gr_afdm.detection.ep import propagate
from gr_afdm.detection.lmmse import Detection
from gr_afdm.detection.system import solve
from gr_afdm.link.format.layouts import BlockLayout
from gr_afdm.link.modems.base import Feedback, SoftData
from gr_afdm.link.modems.pilot_aided import (
    FIRST_TOLERANCE,
    RETRY_TOLERANCE,
    PilotAidedModem,
    Received,
    cavity,
)
from gr_afdm.link.reception import Equalized


def block_lmmse(
    layout: BlockLayout, received: Received, prior: SoftData, tolerance: float = 0.0
) -> SoftData:
    """Estimate each bin after cancelling the prior mean of all the others.

    A bin is spread over its whole symbol, so all have about the same error.

    Args:
        prior: The bins' mean, as one row or one a symbol; and each symbol's variance about it.
        tolerance: As for `lmmse`.

    Returns:
        The bins, unbiased, and each symbol's error variance.
    """
    (bins, paths, noise, model), (mean, variance) = received, prior
    chips = layout.inverse(bins), layout.inverse(mean)
    correction, shortfall = solve(
        model or layout.waveform, paths, *chips, noise / variance, tolerance * variance
    )
    error = variance * shortfall.clip(1e-12) / (1 - shortfall).clip(LEAST_GAIN)
    return SoftData(mean + layout.transform(correction), error)


class BlockModem(PilotAidedModem):
    """Its equalizer is "ep" if that is chosen, and otherwise the LMMSE."""

    layout: BlockLayout

    def equalize(self, received: Received, modulations: np.ndarray) -> SoftData:
        nothing = np.zeros((1, self.layout.data_length), np.complex64)
        linear = self._detect(received, nothing, np.ones(len(modulations)), FIRST_TOLERANCE)
        result = SoftData(linear.symbols, linear.variance)
        for modulation in set(modulations.tolist()) if self.methods.equalizer == "ep" else ():
            rows = modulations == modulation
            every = np.resize(rows, len(received.bins))
            bins, paths, noise, model = received
            own = Received(bins[every], paths[every], noise[rows], model)
            first = Detection(*(field[rows] for field in linear[:3]))
            better = propagate(first, partial(self._detect, own), modulation)
            result.mean[rows], result.variance[rows] = better.symbols, better.variance
        return result

    def cancel(self, received: Received, last: Equalized, feedback: Feedback) -> SoftData:
        prior = self.payload(cavity(last, feedback.posterior))
        return SoftData(*self._detect(received, *prior, RETRY_TOLERANCE)[:2])

    def _detect(
        self, received: Received, mean: np.ndarray, variance: np.ndarray, tolerance: float = 0.0
    ) -> Detection:
        prior = SoftData(self.layout.insert_pilots(mean), variance)
        bins, error = block_lmmse(self.layout, received, prior, tolerance)
        return Detection(self.layout.data_bins(bins), error, np.ones(len(error)))


class OtfsModem(BlockModem):
    name = "otfs"


class OcdmModem(BlockModem):
    name = "ocdm"
