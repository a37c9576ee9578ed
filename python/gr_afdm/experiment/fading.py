"""Fade a signal before it is sent, so that two radios on a cable see delay and Doppler."""

import dataclasses
import json
import math
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from gr_afdm.channel.continuous import REACH, ContinuousChannel
from gr_afdm.channel.profiles import PROFILES, Rays, seeded_rays
from gr_afdm.link.format.shaping import PEAK

_OVERSHOOT = 1.15  # of a signal between its samples, which a fractional delay brings out
_MAX_CREST = 4.0  # Many rays exceed this multiple of their RMS for 1e-7 of the time.


def fading_text(options: Mapping[str, Any]) -> bytes:
    """Fading options as a test packet carries them; empty for none."""
    return json.dumps(options, separators=(",", ":"), sort_keys=True).encode() if options else b""


@lru_cache(maxsize=8)
def rays_in(text: bytes) -> Rays | None:
    """The channel that a test packet describes. None if there is none, or it is not understood."""
    try:
        options = json.loads(text)
        profile = options.get("profile", [])
        if not isinstance(profile, list) and profile.lower() not in PROFILES:
            return None  # A packet from the air never names a folder to read.
        return seeded_rays(**options)
    except (ValueError, TypeError, AttributeError, RecursionError):
        return None


class Fader:
    """Passes samples through rays, scaled to stay below full scale. The output is 16 samples late.

    Attributes:
        gain_db: The faded signal's mean power over the input's.
        limited: Samples that reached the peak all the same, and were held to it.
    """

    def __init__(self, rays: Rays, sample_rate: float) -> None:
        rms = float(np.linalg.norm(rays.gain))
        scale = 1 / (_OVERSHOOT * min(abs(rays.gain).sum(), _MAX_CREST * rms))
        steady = dataclasses.replace(rays, gain=rays.gain * scale, motion=None)
        self._channel = ContinuousChannel(steady, sample_rate, np.random.default_rng(0))
        self._channel.push(np.zeros(0, np.complex64))  # loads the kernels, before a radio starts
        self._motion, self._rate, self._made = rays.motion, sample_rate, -REACH
        self._held = np.zeros(REACH, np.complex64)
        self.gain_db, self.limited = 20 * math.log10(rms * scale), 0

    def __call__(self, samples: np.ndarray) -> np.ndarray:
        """The stream's next samples, as many as were given."""
        ready = np.concatenate([self._held, self._channel.push(samples)], dtype=np.complex64)
        faded, self._held = ready[: len(samples)], ready[len(samples) :]
        if self._motion is not None:  # Its shift applies. Its change of delay would need a buffer.
            times = (self._made + np.arange(len(faded))) / self._rate
            faded *= np.exp(2j * np.pi * self._motion.phase(times))
        self._made += len(faded)
        peaks = np.flatnonzero(abs(faded) > PEAK)
        faded[peaks] *= PEAK / abs(faded[peaks])
        self.limited += len(peaks)
        return faded
