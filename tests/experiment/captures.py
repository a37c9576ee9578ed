"""Test packets as a receiver would hear them, through the channel of tests/air.py."""

import csv
import dataclasses
from functools import cache

import numpy as np

from gr_afdm import Waveform, transmit
from gr_afdm.experiment import known_payloads
from gr_afdm.experiment.measurement import Batch, Measurement
from gr_afdm.experiment.plan import make_plan
from tests import air

POWER = 0.35**2
GAP = np.zeros(300, np.complex64)
STEADY = [1], [0], [0]
# A third and two thirds of the power, so each spread is √2/3 of the distance between the rays.
TWO_RAYS = [(2 / 3) ** 0.5, (1 / 3) ** 0.5], [0, 2.4e-6], [900, -600]
TWO_RAY_SPREADS = 2.4e-6 * 2**0.5 / 3, 1500 * 2**0.5 / 3


def preset(name):
    """At 1 Mchip/s, as tests/air.py expects."""
    return dataclasses.replace(Waveform.preset(name), chip_rate=1e6)


SDR = preset("sdr")


@cache
def bursts(count, size=200, mcs="qpsk-1/2", waveform=SDR):
    payloads = enumerate(known_payloads(count, size))
    return [transmit(waveform, payload, mcs, number) for number, payload in payloads]


def joined(parts):
    return np.concatenate([each for part in parts for each in (GAP, part)] + [GAP])


def heard(parts, snr_db=30, paths=None, offset=0.0, ppm=0.0, seed=0):
    """The SNR is in a band one chip rate wide."""
    signal = joined(parts)
    if paths or offset or ppm:
        signal = air.propagate(signal, tuple(map(np.array, paths or STEADY)), offset, ppm, 0.3)
    noise = air.noise(np.random.default_rng(seed), len(signal), 2 * POWER / 10 ** (snr_db / 10))
    return (signal + noise).astype(np.complex64)


def measured(folder, samples, waveform=SDR, **options):
    """The report of a measurement that writes its tables but draws no figures."""
    plan = make_plan(waveform, None, "joint", "lmmse", 3, 1, None)
    with Measurement(plan, folder, figures=False, **options) as measurement:
        measurement.run(lambda: [Batch(samples)])
    return measurement.report


def table(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))
