"""Measure a channel from a burst's preamble, far beyond any waveform's delay and Doppler windows.

What the fitted paths leave is then tested for gain compression.
"""

from typing import NamedTuple

import numpy as np
import scipy.fft

from gr_afdm.dsp import pulse
from gr_afdm.link.fitting import FittedPaths, apply_paths, fit_paths
from gr_afdm.link.format import preamble

MAX_PATHS = 32
MAX_DELAY = 128
"""Chips to either side of the synchronizer's timing."""
MAX_DOPPLER = 0.08
"""Cycles a chip to either side of the synchronizer's frequency."""

_FITTED = preamble.LENGTH - 48  # chips. An early path's unknown data arrive in the last ones.
_LEAD = pulse.SENT_REACH + preamble.RAMP  # chips of a burst before its preamble
_QUIET = 80  # chips before a burst, where the noise can be seen alone
_FFT = 4096
_SLOW_SHIFT = 0.004  # cycles a chip from the paths' mean shift
_SIGNIFICANT = 5.0  # standard errors


class Sounding(NamedTuple):
    """What a preamble shows of its channel. Powers are shares of that of all the paths found.

    Attributes:
        power, delay, doppler: Of each path. Delays are in chips and shifts in cycles a chip, both
            from an arbitrary origin.
        noise: Noise and interference, in a band one chip rate wide.
        unexplained: The same, with any of the signal that the paths do not describe.
        compression: 1 minus the slope of output level against input level: 0 for a linear link,
            or if the noise hides it, and 1 for a hard limiter.
        phase_noise: Whether all but the slow paths mostly turns the phase of their sum, as an
            oscillator's noise does. Real paths change its amplitude just as much.
    """

    power: np.ndarray
    delay: np.ndarray
    doppler: np.ndarray
    noise: float
    unexplained: float
    compression: float
    phase_noise: bool


def sound(samples: np.ndarray, start: int, frequency: float, rolloff: float) -> Sounding | None:
    """Fit paths to a preamble. Returns None if there are none.

    Args:
        samples: Two a chip, shape (samples,), from well before the preamble to its end.
        start: The sample at which the preamble's first chip peaks, on any of the paths.
        frequency: The carrier offset of any of the paths, in cycles a chip.
    """
    before = start // 2 - pulse.MATCHED_REACH  # chips
    if len(samples) < start + 2 * (_FITTED + pulse.MATCHED_REACH) or not np.isfinite(samples).all():
        return None
    chips, _ = pulse.match(samples, start - 2 * before, before + _FITTED, frequency, rolloff)
    received = chips[before:]
    fit = _fit(received, rolloff)
    if not len(fit.gain):
        return None
    fitted, sent = received - fit.residual, pulse.shape(preamble.lead_in(), rolloff)
    limited = sent.copy()
    limited[2 * _LEAD : -2 * _LEAD] = _limit(sent[2 * _LEAD : -2 * _LEAD])
    # The limiter may be the transmitter's, before the paths, or the receiver's, after them.
    arriving = _propagate(sent, fit)
    candidates = _propagate(limited, fit), _limit(arriving) * np.sqrt(_power(fitted))
    fits = (_fit_compression(fit, each, rolloff) for each in candidates)
    compression, rest = min(fits, key=lambda each: each[1])

    noise = rest
    # Diffuse scattering that the paths left is not noise, and is absent before the burst.
    if (quiet := before + round(fit.delay.min()) - _LEAD - _QUIET) >= 0:
        noise = min(noise, 1.5 * _power(chips[quiet : quiet + _QUIET]))
    power, total = abs(fit.gain) ** 2, _power(fitted)
    shares = power / power.sum()
    slow = fit._replace(gain=fit.gain * (abs(fit.doppler - shares @ fit.doppler) < _SLOW_SHIFT))
    steady = apply_paths(slow, preamble.lead_in(), rolloff, _FITTED, preamble.RAMP)
    turned = (received - steady) * _limit(steady).conj()
    phase_noise = _power(turned.imag) > 2 * _power(turned.real)
    return Sounding(
        shares, fit.delay, fit.doppler, noise / total, rest / total, compression, phase_noise
    )


def _fit(chips: np.ndarray, rolloff: float, start: FittedPaths | None = None) -> FittedPaths:
    return fit_paths(
        chips,
        preamble.lead_in(),
        rolloff,
        (-MAX_DELAY, MAX_DELAY),
        MAX_DOPPLER,
        first=preamble.RAMP,
        max_paths=MAX_PATHS if start is None else len(start.gain),
        start=start,
        unambiguous=2 * preamble.CHIRP,
    )


def _propagate(sent: np.ndarray, paths: FittedPaths) -> np.ndarray:
    """A burst's first samples through the paths, before the matched filter."""
    frequency, time = 2 * scipy.fft.fftfreq(_FFT), np.arange(_FFT) / 2 - _LEAD - _FITTED / 2
    spectra = scipy.fft.fft(sent, _FFT) * np.exp(-2j * np.pi * np.outer(paths.delay, frequency))
    shifts = np.exp(2j * np.pi * np.outer(paths.doppler, time))
    return paths.gain @ (scipy.fft.ifft(spectra) * shifts)


def _fit_compression(fit: FittedPaths, limited: np.ndarray, rolloff: float) -> tuple[float, float]:
    """How much of a hard limiter's distortion a fit's residual holds, and the noise without it."""
    chips, level = pulse.match(limited, 2 * _LEAD, _FITTED, 0.0, rolloff)
    distortion = _fit(chips * np.sqrt(level), rolloff, fit).residual
    energy = np.vdot(distortion, distortion).real + 1e-9
    share = np.vdot(distortion, fit.residual).real / energy
    rest = _power(fit.residual - share * distortion)
    if share < _SIGNIFICANT * np.sqrt(rest / energy):
        return 0.0, float(fit.noise)
    return min(float(share), 1.0), float(fit.noise) * rest / _power(fit.residual)


def _limit(samples: np.ndarray) -> np.ndarray:
    return samples / np.maximum(abs(samples), 1e-9)


def _power(samples: np.ndarray) -> float:
    return np.vdot(samples, samples).real / len(samples)
