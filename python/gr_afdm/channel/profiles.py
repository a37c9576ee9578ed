"""Named channels, drawn as rays in seconds and hertz."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gr_afdm import checks
from gr_afdm.channel.measured import MAX_RAYS, MeasuredChannel
from gr_afdm.channel.motion import LIGHT_SPEED, Drift, Flyby, Motion, SatellitePass, TrainPass
from gr_afdm.channel.standards import TAPS, ChannelTaps

Profile = str | os.PathLike[str] | MeasuredChannel | Sequence[Sequence[float]]
"""A name; a measurement's folder; or a list of (delay in seconds, Doppler in hertz, gain in dB)."""


class _PassProfile(NamedTuple):
    motion: type[Flyby]
    profile: str  # the paths that it shifts
    spread: float  # their largest shift, over the motion's


_LEO_SHIFT = 2e9 * SatellitePass.speed / LIGHT_SPEED  # at a carrier of 2 GHz
_PASSES = {
    "leo": _PassProfile(SatellitePass, "ntn-tdl-d", 200 / _LEO_SHIFT),
    "leo-nlos": _PassProfile(SatellitePass, "ntn-tdl-a", 200 / _LEO_SHIFT),
    "train": _PassProfile(TrainPass, "awgn", 0),
}
PROFILES = ("awgn", "rayleigh", "rician", "railway", *TAPS, *_PASSES)

_OWN_SHIFT = {
    "highway": 886.0,
    "highway-nlos": 886.0,
    "leo": _LEO_SHIFT,
    "leo-nlos": _LEO_SHIFT,
    "train": 1944.0,  # twice the shift at 2.1 GHz: the train tunes to what it receives
}
_RAYS_A_TAP = 8
_RICIAN_K_DB = 6.0
_DIRECT_SHIFT = 0.7  # of the largest: the direct path comes from 45° off the direction of travel


class _DefaultShift(float):
    """The type that tells `DOPPLER` from a 2000 that the user gave."""


DOPPLER: float = _DefaultShift(2000.0)
"""The default largest shift: 2 kHz, unless the profile's standard has its own."""


@dataclass(frozen=True, eq=False)
class Rays:
    """Paths in physical units. A ray turns s(t) into gain · s(t − τ) · exp(j2πν(t − τ)).

    Attributes:
        gain: Complex, shape (rays,).
        delay: τ, in seconds.
        doppler: ν, in hertz.
        motion: A further shift of all the rays, which changes with time.
    """

    gain: np.ndarray
    delay: np.ndarray
    doppler: np.ndarray
    motion: Motion | None = None

    @classmethod
    def of(cls, paths: object) -> "Rays":
        """From a list of (delay in seconds, Doppler in hertz, gain in dB)."""
        try:
            delay, doppler, gain_db = np.array(paths, float, ndmin=2).T
        except (TypeError, ValueError):
            raise ValueError(
                f"paths is {paths!r}. Use a list of (delay in s, Doppler in Hz, gain in dB)."
            ) from None
        checks.integer("The number of paths", len(delay), 1, MAX_RAYS)
        for path in zip(delay.tolist(), doppler.tolist(), gain_db.tolist(), strict=True):
            checks.number("A path's delay in seconds", path[0], 0)
            checks.number("A path's Doppler shift", path[1])
            checks.number("A path's gain in dB", path[2], -300, 100)
        return cls(10 ** (gain_db / 20) + 0j, delay, doppler)

    def at(self, seconds: float) -> "Rays":
        """The steady rays that match these at one moment, with time counted from that moment.

        The delays leave out `motion.delay`, which all rays share.
        """
        cycles, shift = self.doppler * seconds, 0.0
        if self.motion is not None:
            shift = float(self.motion.doppler(np.array(seconds)))
            cycles = cycles + self.motion.phase(np.array(seconds)) + shift * self.delay
        return Rays(self.gain * np.exp(2j * np.pi * cycles), self.delay, self.doppler + shift)


def check_profile(profile: str | os.PathLike[str] | MeasuredChannel) -> str | MeasuredChannel:
    """A name in lower case, or a measured channel. Give a folder with such a name as ./NAME."""
    if isinstance(profile, MeasuredChannel):
        return profile
    if isinstance(profile, str) and profile.lower() in PROFILES:
        return profile.lower()
    if isinstance(profile, str | os.PathLike) and profile and Path(profile).is_dir():
        return MeasuredChannel(profile)
    raise ValueError(
        f"Unknown channel profile {profile!r}. Use a folder that afdm measure wrote, or one of: "
        f"{', '.join(PROFILES)}."
    )


def largest_shift(profile: str | MeasuredChannel, doppler: float | None = DOPPLER) -> float:
    """`doppler` in hertz or, if that is None or `DOPPLER`, the profile's default."""
    if doppler is None or isinstance(doppler, _DefaultShift):
        if isinstance(profile, MeasuredChannel):
            return float(profile.largest_shift)
        return _OWN_SHIFT.get(profile, float(DOPPLER))
    return checks.number("The Doppler shift", doppler, 0)


def draw_rays(
    profile: Profile,
    rng: np.random.Generator,
    doppler: float | None = DOPPLER,
    max_delay: float | None = None,
    count: int = 5,
    *,
    k_factor_db: float | None = None,
    doppler_rate: float = 0.0,
    pass_time: float | None = None,
) -> Rays:
    """Draw a channel of unit mean power. A draw is not scaled: it may be a weak one.

    docs/channels.md describes each profile.

    Args:
        doppler: The largest shift, in hertz; None for the profile's default.
        max_delay: The longest delay, in seconds. It stretches a profile that has its own.
        count: How many fading paths "rayleigh" and "rician" have.
        k_factor_db: The power of a direct path over that of all the fading ones.
        doppler_rate: A drift of all the shifts, in hertz a second.
        pass_time: When the stream starts, in seconds after the closest approach of a satellite or
            a train. None draws it.

    Raises:
        ValueError: A value is out of range, or does not apply to this profile.
    """
    rate = checks.number("The Doppler rate", doppler_rate, -1e9, 1e9)
    named = isinstance(profile, str | os.PathLike | MeasuredChannel)
    source = check_profile(profile) if named else ""  # type: ignore[arg-type]
    name = source if isinstance(source, str) else ""
    passing = _PASSES.get(name)
    paths = passing.profile if passing else name
    if k_factor_db is not None and paths not in ("rayleigh", "rician", *TAPS):
        raise ValueError("A K-factor needs paths that fade. Use a profile such as rician or etu.")
    if pass_time is not None and not passing:
        raise ValueError(f"A pass time needs a profile with a pass. Use {', '.join(_PASSES)}.")
    if rate and passing:
        raise ValueError(f"The {name} profile has its own Doppler rate. Use another, or no rate.")
    if max_delay is not None:
        checks.number("The longest delay in seconds", max_delay, 0)
    if k_factor_db is not None:
        checks.number("The K-factor in dB", k_factor_db, -100, 100)
    shift = largest_shift(source, doppler)
    if not passing:
        if isinstance(source, MeasuredChannel):
            rays = _snapshot(source, rng, shift, max_delay)
        elif name:
            rays = _draw(name, rng, shift, max_delay, count, k_factor_db)
        else:
            rays = Rays.of(profile)
        return replace(rays, motion=Drift(rate)) if rate else rays
    rays = _draw(paths, rng, shift * passing.spread, max_delay, count, k_factor_db)
    start = passing.motion.period * rng.uniform(-0.5, 0.5)
    if pass_time is not None:
        start = checks.number("The pass time in seconds", pass_time, -1e6, 1e6)
    return replace(rays, motion=passing.motion(shift, start))


def seeded_rays(profile: Profile = "rayleigh", seed: int = 0, **fading: Any) -> Rays:
    """The draw that `continuous_channel` makes from these arguments, for its first antenna."""
    return draw_rays(profile, np.random.default_rng(checks.integer("seed", seed)), **fading)


def _draw(
    profile: str,
    rng: np.random.Generator,
    doppler: float,
    max_delay: float | None,
    count: int,
    k_factor_db: float | None,
) -> Rays:
    if profile == "awgn":
        return Rays(np.ones(1, complex), np.zeros(1), np.zeros(1))
    if profile == "railway":
        gain = np.exp(2j * np.pi * rng.random(2)) / np.sqrt(2)
        delay = np.array([0, 2e-6 if max_delay is None else max_delay])
        return Rays(gain, delay, np.array([doppler, -doppler]))
    if profile in TAPS:
        taps = TAPS[profile]
        rays, own_k = _tapped(taps, rng, doppler, max_delay), _k_factor_db(taps)
        direct_shift = 0 if taps.one_sided else _DIRECT_SHIFT * doppler
    else:
        rays = _uniform(rng, doppler, 5e-6 if max_delay is None else max_delay, count)
        own_k, direct_shift = _RICIAN_K_DB if profile == "rician" else None, _DIRECT_SHIFT * doppler
    if (k_db := own_k if k_factor_db is None else k_factor_db) is None:
        return rays
    k = 10 ** (k_db / 10)
    gain = np.append(np.sqrt(k) * np.exp(2j * np.pi * rng.random()), rays.gain) / np.sqrt(1 + k)
    return Rays(gain, np.append(0, rays.delay), np.append(direct_shift, rays.doppler))


def _snapshot(
    channel: MeasuredChannel, rng: np.random.Generator, doppler: float, max_delay: float | None
) -> Rays:
    """The paths at a random moment of a measurement."""
    _, gain, delay, shift = channel.kept[rng.integers(len(channel.kept))]
    delay, spread = delay - delay.min(), channel.latest - channel.earliest
    if max_delay is not None and spread:
        delay = delay * max_delay / spread
    shift = shift * doppler / (channel.largest_shift or 1)
    return Rays(gain * np.exp(2j * np.pi * shift * delay) / np.sqrt(channel.power), delay, shift)


def _uniform(rng: np.random.Generator, doppler: float, longest: float, count: int) -> Rays:
    """Rayleigh paths, uniform in delay and in Doppler."""
    count = checks.integer("The number of paths", count, 1, MAX_RAYS)
    gain = rng.normal(0, np.sqrt(0.5 / count), 2 * count).view(complex)
    return Rays(gain, rng.uniform(0, longest, count), rng.uniform(-doppler, doppler, count))


def _tapped(
    taps: ChannelTaps, rng: np.random.Generator, doppler: float, max_delay: float | None
) -> Rays:
    """Each tap is eight rays from random directions, which gives it its Doppler spectrum."""
    nanoseconds, decibels = (
        np.repeat(column, _RAYS_A_TAP) for column in (taps.nanoseconds, taps.decibels)
    )
    delay = nanoseconds * (1e-9 if max_delay is None else max_delay / nanoseconds.max())
    power = 10 ** (decibels / 10)
    phase, angle = 2 * np.pi * rng.random((2, len(delay)))
    share = np.cos(angle)
    if taps.one_sided:
        share = abs(share) * np.repeat(taps.one_sided, _RAYS_A_TAP) / max(map(abs, taps.one_sided))
    return Rays(np.sqrt(power / power.sum()) * np.exp(1j * phase), delay, doppler * share)


def _k_factor_db(taps: ChannelTaps) -> float | None:
    if taps.direct_db is None:
        return None
    return taps.direct_db - 10 * np.log10(sum(10 ** (each / 10) for each in taps.decibels))
