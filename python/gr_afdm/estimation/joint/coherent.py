"""Let the symbols of a segment pool their estimates of a path's gain.

A single ray keeps its amplitude, and its phase advances by its Doppler shift. Each path's gains
are fitted with such a tone, and then solved again with that tone as a prior, trusted as far as the
gains agree with it. This matters where data overlap the pilot, and each symbol's estimate is poor.
"""

import math

import numpy as np

from gr_afdm.dsp.cholesky import squared
from gr_afdm.dsp.compiler.jit import inline, step
from gr_afdm.dsp.phasors import turn
from gr_afdm.estimation.joint.fit import DOPPLER, Fit, gain_variance

_CHANCE_MISFIT = 1.6  # Noise alone often leaves this many times its expected misfit.
_LEAST_VARIANCE = 0.02  # of a gain about its tone, as a share of the noise
_LONGEST_STEP = 0.05  # cycles a symbol: a longer one may land on the tone's alias


@step
def pool_gains(
    fit: Fit, time: np.ndarray, scale: np.ndarray, period: float, count: int, noise: float
) -> None:
    """After `solve_gains`: set each path's prior, and refine its Doppler shift from the tone.

    Args:
        time: Each row's, in symbols. It goes back where the next antenna's rows begin.
        scale: What each row was divided by.
        period: A symbol's length with its prefix, over N.
    """
    for p in range(count):
        variance, rate = noise * gain_variance(fit, count, p), fit.place[p, DOPPLER] * period
        for _ in range(3):
            rate += _fit_tone(fit, time, scale, p, rate)
        _fit_tone(fit, time, scale, p, rate)
        misfit, freedom = 0.0, fit.rows[0] - 1.5
        for row in range(fit.rows[0]):
            misfit += squared(fit.weight[row, p] - fit.prior[row, p])
            freedom -= row > 0 and time[row] <= time[row - 1]
        if freedom < 1:
            continue
        excess = misfit / freedom - _CHANCE_MISFIT * variance
        fit.trust[p] = noise / max(excess, _LEAST_VARIANCE * noise)
        if excess < variance:
            low, high = fit.bounds[DOPPLER, 0], fit.bounds[DOPPLER, 1]
            fit.place[p, DOPPLER] = min(max(rate / period, low), high)


@inline
def _fit_tone(fit: Fit, time: np.ndarray, scale: np.ndarray, p: int, rate: float) -> float:
    """Put the best tone of `rate` cycles a symbol in path p's prior. Returns a step in the rate."""
    first, pull, curvature = 0, 0.0, 1e-30
    for end in range(1, fit.rows[0] + 1):
        if end < fit.rows[0] and time[end] > time[end - 1]:
            continue
        amplitude = 0j
        for row in range(first, end):
            amplitude += fit.weight[row, p] * scale[row] * turn(-rate * time[row]) / (end - first)
        for row in range(first, end):
            fit.prior[row, p] = amplitude * turn(rate * time[row]) / scale[row]
            pull += time[row] * (fit.prior[row, p].conjugate() * fit.weight[row, p]).imag
            curvature += time[row] ** 2 * squared(fit.prior[row, p])
        first = end
    return min(max(pull / curvature / math.tau, -_LONGEST_STEP), _LONGEST_STEP)
