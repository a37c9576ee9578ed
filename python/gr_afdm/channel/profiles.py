"""Named channels, drawn as rays in seconds and hertz."""

from dataclasses import dataclass

import numpy as np

from gr_afdm import checks

MAX_RAYS = 1024

# Delays in nanoseconds and powers in dB: 3GPP TS 36.101 annex B.2, and TS 38.101-4 annex B.2.
TAPS = {
    "epa": ((0, 30, 70, 90, 110, 190, 410), (0, -1, -2, -3, -8, -17.2, -20.8)),
    "eva": (
        (0, 30, 150, 310, 370, 710, 1090, 1730, 2510),
        (0, -1.5, -1.4, -3.6, -0.6, -9.1, -7, -12, -16.9),
    ),
    "etu": ((0, 50, 120, 200, 230, 500, 1600, 2300, 5000), (-1, -1, -1, 0, 0, 0, -3, -5, -7)),
    "tdl-a": (
        (0, 10, 15, 20, 25, 50, 65, 75, 105, 135, 150, 290),
        (-15.5, 0, -5.1, -5.1, -9.6, -8.2, -13.1, -11.5, -11, -16.2, -16.6, -26.2),
    ),
    "tdl-b": (
        (0, 10, 20, 30, 35, 45, 55, 120, 170, 245, 330, 480),
        (0, -2.2, -0.6, -0.6, -0.3, -1.2, -5.9, -2.2, -0.8, -6.3, -7.5, -7.1),
    ),
    "tdl-c": (
        (0, 65, 70, 190, 195, 200, 240, 325, 520, 1045, 1510, 2595),
        (-6.9, 0, -7.7, -2.5, -2.4, -9.9, -8, -6.6, -7.1, -13, -14.2, -16),
    ),
}
PROFILES = ("awgn", "rayleigh", "railway", *TAPS)

_RAYS_A_TAP = 8
_DEFAULT_DELAY = {"rayleigh": 5e-6, "railway": 2e-6}


@dataclass(frozen=True, eq=False)
class Rays:
    """Paths in physical units: complex gains, delays in seconds, Doppler shifts in hertz."""

    gain: np.ndarray
    delay: np.ndarray
    doppler: np.ndarray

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


def draw_rays(
    profile: str,
    rng: np.random.Generator,
    doppler: float = 2000.0,
    max_delay: float | None = None,
    count: int = 5,
) -> Rays:
    """Draw a channel of unit mean power. A draw is not scaled: it may be a weak one.

    "awgn" is one steady path. "rayleigh" is `count` paths, uniform in delay and Doppler. "railway"
    is a train between two masts: equal paths at opposite Dopplers. In the 3GPP profiles each tap
    is eight rays from all round, which gives it the classical Doppler spectrum.

    Args:
        doppler: The largest shift, in hertz.
        max_delay: The longest delay, in seconds. It stretches a profile that has its own.
    """
    checks.choice("channel profile", profile, PROFILES)
    doppler = checks.number("The Doppler shift", doppler, 0)
    if max_delay is not None:
        checks.number("The longest delay in seconds", max_delay, 0)
    if profile == "awgn":
        return Rays(np.ones(1, complex), np.zeros(1), np.zeros(1))
    longest = _DEFAULT_DELAY.get(profile, 0) if max_delay is None else max_delay
    if profile == "railway":
        gain = np.exp(2j * np.pi * rng.random(2)) / np.sqrt(2)
        return Rays(gain, np.array([0, longest]), np.array([doppler, -doppler]))
    if profile == "rayleigh":
        count = checks.integer("The number of paths", count, 1, MAX_RAYS)
        gain = rng.normal(0, np.sqrt(0.5 / count), 2 * count).view(complex)
        return Rays(gain, rng.uniform(0, longest, count), rng.uniform(-doppler, doppler, count))
    nanoseconds, decibels = (np.repeat(column, _RAYS_A_TAP) for column in TAPS[profile])
    delay = nanoseconds * (1e-9 if max_delay is None else max_delay / nanoseconds.max())
    power = 10 ** (decibels / 10)
    phase, angle = 2 * np.pi * rng.random((2, len(delay)))
    return Rays(np.sqrt(power / power.sum()) * np.exp(1j * phase), delay, doppler * np.cos(angle))
