"""The packet radio without a flowgraph: the steps that the blocks take, one after another."""

from functools import lru_cache

import numpy as np

from gr_afdm.detection.equalize import detect
from gr_afdm.detection.soft import bit_ratios
from gr_afdm.dsp.daft import daft, idaft
from gr_afdm.dsp.pilot import insert_pilot
from gr_afdm.dsp.prefix import add_prefix, remove_prefix
from gr_afdm.estimation.joint import joint, track
from gr_afdm.link import burst
from gr_afdm.link.decoding import RETRIES, Decoder, retry
from gr_afdm.link.reception import Reception
from gr_afdm.link.shaping import Shaper
from gr_afdm.link.synchronization import Synchronizer
from gr_afdm.paths import Paths
from gr_afdm.waveform import Waveform

MAX_PATHS = 14
"""Paths in a burst's first estimate. Past that it is estimated on a grid."""
TOLERANCE = 0.3
"""The same for the first equalization: see `lmmse`. A retry is exact."""


def transmit(
    waveform: Waveform,
    payload: bytes,
    mcs: str = "qpsk-1/2",
    sequence: int = 0,
    sample_rate: float | None = None,
) -> np.ndarray:
    """One packet's burst, at a mean power of `shaping.POWER`."""
    bins = insert_pilot(waveform, burst.build(waveform, payload, mcs, sequence))
    return Shaper(waveform, sample_rate)(add_prefix(waveform, idaft(waveform, bins)))


class Receiver:
    """Samples in, receptions out."""

    def __init__(
        self, waveform: Waveform, sample_rate: float | None = None, retries: int = RETRIES
    ) -> None:
        self._waveform = waveform
        self.synchronizer = Synchronizer(waveform, sample_rate)
        self.decoder = Decoder(waveform, retries)

    def push(self, samples: np.ndarray) -> list[Reception]:
        """Take more samples, and return the bursts that they complete, good or bad."""
        w, receptions = self._waveform, []
        for arrival, symbols in self.synchronizer.push(samples):
            bins = daft(w, remove_prefix(w, symbols))
            paths = track(w, bins, np.arange(len(bins)) > 0, None, max_paths=MAX_PATHS)
            seen = detect(w, bins, paths, options={"tolerance": TOLERANCE})
            receptions.append(self.decoder.decode(arrival, seen, bins, paths))
        return receptions


@lru_cache(maxsize=8)
def rehearse(waveform: Waveform) -> None:
    """Load every kernel that a receiver may need, so that the first burst does not wait for it."""
    Receiver(waveform).push(transmit(waveform, b"\0"))
    header, direct = burst.Header(1, "16qam-1/2", 0), Paths(np.ones(1), np.zeros(1), np.zeros(1))
    bins = insert_pilot(waveform, burst.build(waveform, b"\0", header.mcs, 0))
    seen = detect(waveform, bins, direct, 1.0)
    bit_ratios(seen.symbols, seen.variance, header.modulation)
    retry(waveform, header, np.zeros(header.bits), seen, bins, joint(waveform, bins), True)
