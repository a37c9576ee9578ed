"""Resolve a train's still taps into paths, to find the direct one.

The taps are a mean over a whole train, so they hold next to no noise, and no Doppler shift is to
be fitted. That separates paths a quarter of a chip apart, which `fit_paths` takes as one.
"""

from typing import NamedTuple

import numpy as np
import scipy.optimize

from gr_afdm.dsp.pulse import raised_cosine

_MOST_PATHS, _STEP = 12, 1 / 8  # and the chips between the delays at which a new one may start
_SPLITS, _HALVES = 2, np.array([-0.25, 0.25])  # So many strong paths are also tried as two.
_CLOSEST = 0.2  # chips. Nearer paths would cancel each other to fit the error of the pulse's model.
_GOOD_FIT, _LEAST_PROGRESS = 1e-4, 0.6  # From this misfit on, a new path must leave at most that.
_DIRECT_PATH_SHARE = 0.1  # of the strongest path's power, at least


class StillPaths(NamedTuple):
    gain: np.ndarray
    delay: np.ndarray  # in chips

    def direct(self) -> int:
        """The earliest within 10 dB of the strongest."""
        power = abs(self.gain) ** 2
        return int(np.where(power >= _DIRECT_PATH_SHARE * power.max(), self.delay, np.inf).argmin())


def resolve(taps: np.ndarray, delays: np.ndarray, rolloff: float) -> StillPaths:
    """Add or split one path at a time, and fit all their delays again by least squares.

    Args:
        delays: Of the taps, in whole chips.
    """

    def shapes(delay: np.ndarray) -> np.ndarray:
        return raised_cosine(delays[:, None] - delay, rolloff)

    def gains(delay: np.ndarray) -> np.ndarray:
        return np.linalg.lstsq(shapes(delay), taps, rcond=None)[0]

    def misfit(delay: np.ndarray) -> np.ndarray:
        return (taps - shapes(delay) @ gains(delay)).view(float)

    taps, starts = taps.astype(complex), np.arange(delays[0], delays[-1], _STEP)
    delay, left, energy = np.zeros(0), np.inf, np.vdot(taps, taps).real
    while len(delay) < _MOST_PATHS:
        basis, new = np.linalg.qr(shapes(delay))[0], shapes(starts)
        new -= basis @ (basis.T @ new)
        start = starts[(abs(taps @ new) ** 2 / (np.sum(new**2, axis=0) + 1e-4)).argmax()]
        trials = [np.append(delay, start)]
        for path in np.argsort(-abs(gains(delay)))[:_SPLITS] if len(delay) else ():
            trials.append(np.append(np.delete(delay, path), delay[path] + _HALVES))
        fits = [
            scipy.optimize.least_squares(misfit, trial, method="lm", xtol=1e-4, ftol=1e-3)
            for trial in trials
        ]
        apart = [fit for fit in fits if np.diff(np.sort(fit.x)).min(initial=np.inf) >= _CLOSEST]
        if (best := min(apart, key=lambda fit: fit.cost, default=None)) is None:
            break
        if left < _GOOD_FIT and 2 * best.cost / energy > _LEAST_PROGRESS * left:
            break
        delay, left = best.x, 2 * best.cost / energy
    return StillPaths(gains(delay), delay)
