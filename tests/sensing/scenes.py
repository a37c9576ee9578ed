"""Captures of scenes, from a channel that shares no code with the product.

A path is its delay in seconds, its Doppler shift in hertz and its gain in dB.
"""

from functools import cache

import numpy as np
from scipy.signal import resample_poly

import gr_afdm
from gr_afdm.sensing.radar import Radar
from tests import air

SDR = gr_afdm.Waveform.preset("sdr")
CARRIER = 5.8e9
STILL = [(0, 0, 0), (1.7e-6, 0, -6), (4.2e-6, 0, -12)]
POWER = 0.35**2


@cache
def bursts(count=24, size=500, gap=0, kinds=(None,), papr=None):
    rng, parts = np.random.default_rng(0), []
    for i in range(count):
        own = {"kind": kinds[i % len(kinds)], "papr": papr}
        parts += [gr_afdm.transmit(SDR, rng.bytes(size), sequence=i, **own), np.zeros(gap, "c8")]
    return np.concatenate(parts)


def through(sent, paths, ppm=0.0, seed=0):
    """With a carrier offset, and each path at a phase of its own."""
    delay, doppler, level = np.array(paths).T
    gain = 10 ** (level / 20) * np.exp(2j * np.pi * np.random.default_rng(seed).random(len(level)))
    return air.propagate(sent, (gain, delay, doppler), -31e3, ppm, 500.3)


def noisy(samples, snr_db=30, seed=0):
    """The SNR is the direct path's."""
    noise = air.noise(np.random.default_rng(seed), len(samples), 2 * POWER / 10 ** (snr_db / 10))
    return (samples + noise).astype(np.complex64)


def heard(sent, targets, still=STILL, ppm=0.0):
    return noisy(through(sent, [*still, *targets], ppm))


def moving_echo(sent, delay, carrier=CARRIER):
    """Its delay is a function of the time from the middle, and its phase follows from that."""
    time, fine = np.arange(len(sent)) / 2e6, resample_poly(sent, 8, 1, window=("kaiser", 10))
    late = delay(time - time.mean())
    echo = np.interp((time - late) * 16e6, np.arange(len(fine)), fine)
    return echo * np.exp(-2j * np.pi * carrier * late)


def sense(samples, on_dwell=lambda *_: None, **settings):
    radar = Radar(SDR, 2e6, CARRIER, **settings)
    pieces = np.array_split(samples, len(samples) // 100_000 + 1)
    radar.run(((piece, []) for piece in pieces), on_dwell)
    return radar.report()


def assert_finds(report, truth, hertz=2):
    """Exactly these targets, strongest first, to 50 ns, 2 Hz and 1.5 dB."""
    found = [
        [row[key] for key in ("delay_s", "doppler_hz", "power_db")] for row in report["targets"]
    ]
    assert report["failure"] is None and len(found) == len(truth), found
    assert (
        abs(np.reshape(found, (-1, 3)) - np.reshape(truth, (-1, 3))) < [50e-9, hertz, 1.5]
    ).all()
