"""The signals that the receiver is timed on: back-to-back 500-byte bursts through new channels."""

from typing import Any, NamedTuple

import numpy as np

from gr_afdm.channel.continuous import ContinuousChannel
from gr_afdm.channel.interferers import interferer
from gr_afdm.channel.profiles import Rays, draw_rays
from gr_afdm.link.format.shaping import POWER
from gr_afdm.link.schemes import DEFAULT_SCHEME
from gr_afdm.link.transmitter import transmit
from gr_afdm.waveform import Waveform

PACKET_BYTES = 500
SNR_DB = 22


class Case(NamedTuple):
    """A kind of signal."""

    preset: str = "sdr"
    mcs: str = DEFAULT_SCHEME
    doppler: float = 2e3
    antennas: int = 1
    interferers: tuple[Any, ...] = ()
    kind: str | None = None  # the waveform, in burst format 2
    equalizer: str = "lmmse"


CASES = {
    "receiver": Case(),
    "convolutional": Case(mcs="qpsk-1/2"),
    "wide_doppler": Case("wide-doppler", doppler=16e3),
    "two_antennas": Case(antennas=2),
    "interfered": Case(interferers=(("fsk", 15), ("impulses", 15))),
    "ofdm": Case(kind="ofdm"),
    "ofdm_one_tap": Case(kind="ofdm", equalizer="one-tap"),
    "otfs": Case(kind="otfs"),
    "ocdm": Case(kind="ocdm"),
}


def faded_bursts(case: Case, count: int, rng: np.random.Generator) -> np.ndarray:
    """Each burst has five new paths and a new carrier offset. Shape (antennas, samples)."""
    w = Waveform.preset(case.preset)
    rate, noise, bursts = 2 * w.chip_rate, 2 * POWER / 10 ** (SNR_DB / 10), []
    for sequence in range(count):
        offset = rng.uniform(-0.05, 0.05) * w.chip_rate
        rays = draw_rays("rayleigh", rng, case.doppler)
        sent, heard = transmit(w, rng.bytes(PACKET_BYTES), case.mcs, sequence, kind=case.kind), []
        for antenna in range(case.antennas):
            gain = draw_rays("rayleigh", rng).gain if antenna else rays.gain
            channel = ContinuousChannel(
                Rays(gain, rays.delay, rays.doppler), rate, rng, noise, offset
            )
            heard.append(channel.finish(sent)[: len(sent)])
        bursts.append(heard)
    samples = np.concatenate(bursts, axis=1)
    for description in case.interferers:
        samples += interferer(description, rate, w.chip_rate, POWER, rng).take(samples.shape[1])
    return samples
