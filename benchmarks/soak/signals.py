"""Random channels, and the faults that hit a burst on its way."""

import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from gr_afdm import Waveform, transmit
from gr_afdm.channel.continuous import ContinuousChannel
from gr_afdm.channel.fading import noise
from gr_afdm.channel.interferers import KINDS as INTERFERERS
from gr_afdm.channel.interferers import interferer
from gr_afdm.channel.profiles import Rays, draw_rays
from gr_afdm.dsp.qam import bits_per_symbol
from gr_afdm.link.format.shaping import POWER
from gr_afdm.link.schemes import KINDS, SCHEMES, modulation_of, rate_of

SAMPLE_RATE, CHIP_RATE = 2e6, 1e6
STRONG_DB = 40
FAULTS = ("dropped", "nan", "clipped", "blast", "weak", *INTERFERERS)
STRANGER = b"\xff" * 4 + (300).to_bytes(2) + bytes(294)
"""Another sender's payload, which a receiver may rightly deliver. It is labelled like our own."""

_PROFILES = "awgn", "rayleigh", "railway", "eva", "etu"
# The largest Doppler shift and carrier offset, in hertz, and clock offset, in ppm.
_LIMITS = {"sdr": (2e3, 50e3, 40), "wide-doppler": (16e3, 30e3, 20)}
# Without a pilot guard the data hide the paths. These are the most bits a symbol that always
# pass, and the profiles of many rays, which are given the lower Doppler shift of "sdr".
_UNGUARDED_BITS = {"awgn": 6, "railway": 2, "rayleigh": 2, "eva": 1, "etu": 1}
_DIFFUSE = "eva", "etu"


class Link(NamedTuple):
    """A waveform, a channel, and a scheme that the one carries over the other."""

    preset: str
    profile: str
    mcs: str
    kind: str | None  # None for burst format 1

    def __str__(self) -> str:
        return f"{self.mcs} as {self.kind or 'format 1'} on {self.preset}, over {self.profile}"


def draw_link(rng: np.random.Generator, preset: str) -> Link:
    profile = str(rng.choice(_PROFILES))
    most = _UNGUARDED_BITS[profile] if preset == "wide-doppler" else math.inf
    schemes = [mcs for mcs in SCHEMES if _bits(mcs) <= most]
    return Link(preset, profile, str(rng.choice(schemes)), rng.choice([None, *KINDS]))


def _bits(mcs: str) -> Fraction:
    return bits_per_symbol(modulation_of(mcs)) * Fraction(rate_of(mcs))


def log_uniform(rng: np.random.Generator, low: int, high: int) -> int:
    return round(np.exp(rng.uniform(np.log(low), np.log(high))))


def propagated(rng: np.random.Generator, link: Link, sent: np.ndarray, snr_db: float) -> np.ndarray:
    """Through one draw of the link's channel, at unit gain."""
    doppler, offset, ppm = _LIMITS[link.preset]
    rays = draw_rays(link.profile, rng, _LIMITS["sdr"][0] if link.profile in _DIFFUSE else doppler)
    rays = Rays(rays.gain / np.linalg.norm(rays.gain), rays.delay, rays.doppler)
    power = SAMPLE_RATE / CHIP_RATE * POWER / 10 ** (snr_db / 10)
    offsets = rng.uniform(-offset, offset), rng.uniform(-ppm, ppm)
    return ContinuousChannel(rays, SAMPLE_RATE, rng, power, *offsets).finish(sent)


def damaged(rng: np.random.Generator, samples: np.ndarray, fault: str) -> np.ndarray:
    """The samples after a fault other than "weak". They may be changed in place."""
    hit = slice(*np.sort(rng.integers(len(samples), size=2)))
    if fault == "dropped":
        return np.delete(samples, hit)
    if fault == "clipped":
        return np.clip(8 * samples.view(np.float32), -1, 1).view(np.complex64)
    if fault == "nan":
        samples[hit] = np.nan
    elif fault == "blast":
        samples[hit] += noise(rng, samples[hit].shape, 10.0)
    elif fault in INTERFERERS:
        span = samples[hit] if rng.random() < 0.3 else samples
        span += _interference(rng, fault, len(span))
    return samples


def _interference(rng: np.random.Generator, kind: str, count: int) -> np.ndarray:
    """From 10 dB below the signal to 30 dB above it. The recording is of another AFDM sender."""
    options = {}
    if kind == "recording":
        options["file"] = transmit(Waveform.preset(str(rng.choice([*_LIMITS]))), STRANGER)
    description = kind, rng.uniform(-10, 30), options
    return interferer(description, SAMPLE_RATE, CHIP_RATE, POWER, rng).take(max(count, 1))[:count]
