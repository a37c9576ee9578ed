"""Subtract dense wide-band pulses, which are too weak and too many to blank.

At two samples a chip the signal fills only part of the spectrum, and a short pulse fills all of
it. So the spectrum beside the signal shows where the pulses are, and much of what they hold. They
are estimated by iterative shrinkage: filter what is left, keep the samples that stand out, repeat.
"""

from functools import lru_cache

import numpy as np

from gr_afdm.dsp.compiler.jit import inline, kernel, step
from gr_afdm.dsp.compiler.simd import LANES, load, maximum, power, store, total, zero

_BLOCK = 4 * LANES  # samples that share an estimate of the pulses' power
_REACH = 10  # taps on each side of the filter's middle
_ROUNDS = 6
_SHRINK = 1.8  # times the variance of a sample's estimate
_NEIGHBOUR = 0.15  # the weight of each neighbour in a sample's power
_LEAST_POWER = 0.005  # of the signal's: weaker pulses are left
_KURTOSIS = 2.6  # beside the signal; noise has 2


def cancel_pulses(samples: np.ndarray, level: float, rolloff: float) -> None:
    """Subtract the pulses, if there are any, in place.

    Args:
        samples: Whole blocks of 64, with the signal at 0 Hz.
        level: The signal's power.
        rolloff: The excess bandwidth of the signal's pulse.
    """
    if rolloff > 0.6:  # There is too little spectrum beside the signal.
        return
    rest, beside, estimates = np.zeros((3, len(samples) + 2 * LANES), np.complex64)
    rest[LANES:-LANES] = samples
    variances = np.empty(len(samples) // _BLOCK, np.float32)
    _cancel(samples, 2 * level, _high_pass(rolloff), rest, beside, estimates, variances)
    samples[:] = rest[LANES:-LANES]


@lru_cache(maxsize=8)
def _high_pass(rolloff: float) -> np.ndarray:
    cutoff, offsets = 0.55 + 0.3 * rolloff, np.arange(-_REACH, _REACH + 1)
    low = cutoff * np.sinc(cutoff * offsets) * np.kaiser(len(offsets), 3.5)
    return ((offsets == 0) - low / low.sum()).astype(np.float32)


@kernel
def _cancel(
    samples: np.ndarray,
    density: float,
    taps: np.ndarray,
    rest: np.ndarray,
    beside: np.ndarray,
    estimates: np.ndarray,
    variances: np.ndarray,
) -> None:
    """`rest` is the samples less the pulses. `density` is the signal's power in a bin."""
    share, noise_gain = taps[_REACH], 0.0  # of the spectrum that lies beside the signal
    for tap in taps:
        noise_gain += tap * tap
    for done in range(_ROUNDS):
        _filter(rest.view(np.float32), taps, beside.view(np.float32))
        if not done and not _is_pulsed(beside, _LEAST_POWER * density / 2 * noise_gain):
            return
        for block in range(len(variances)):
            first, powers = LANES + block * _BLOCK, zero(power(load(rest, (0,))))
            for n in range(first, first + _BLOCK, LANES):
                powers += power(load(beside, (n,)))
            # Weight each part of the spectrum by the inverse of its power, with a gain of 1 for
            # a lone pulse.
            left = total(powers) / (_BLOCK * noise_gain) + 1e-4 * density
            inside, outside = 1 / (density + left), 1 / left
            norm = 1 / ((1 - share) * inside + share * outside)
            variances[block] = norm - left
            for n in range(first, first + _BLOCK, LANES):
                value = load(rest, (n,)) * (inside * norm - 1) + load(samples, (n - LANES,))
                store(estimates, (n,), value + load(beside, (n,)) * ((outside - inside) * norm))
        for n in range(LANES, LANES + len(samples), LANES):
            value, before, after = load(estimates, (n,)), n - 1, n + 1
            around = power(load(estimates, (before,))) + power(load(estimates, (after,)))
            local = (1 - 2 * _NEIGHBOUR) * power(value) + _NEIGHBOUR * around
            floor = _SHRINK * variances[(n - LANES) // _BLOCK]
            pulse = value * (1 - floor / maximum(local, floor))
            store(rest, (n,), load(samples, (n - LANES,)) - pulse)


@step
def _filter(source: np.ndarray, taps: np.ndarray, out: np.ndarray) -> None:
    """Complex values as floats, since the taps are real. Both arrays have a margin."""
    for i in range(2 * LANES, len(out) - 2 * LANES, 2 * LANES):
        a, b = load(source, (i,)) * taps[_REACH], load(source, (i + LANES,)) * taps[_REACH]
        for k in range(1, _REACH + 1):
            early, late, tap = i - 2 * k, i + 2 * k, taps[_REACH + k]
            a += (load(source, (early,)) + load(source, (late,))) * tap
            b += (load(source, (early + LANES,)) + load(source, (late + LANES,))) * tap
        store(out, (i,), a)
        store(out, (i + LANES,), b)


@inline
def _is_pulsed(beside: np.ndarray, least_power: float) -> bool:
    """The first and last samples are left out: the span's own edges are wide-band too."""
    powers = squares = zero(power(load(beside, (0,))))
    for n in range(2 * LANES, len(beside) - 2 * LANES, LANES):
        strength = power(load(beside, (n,)))
        powers, squares = powers + strength, squares + strength * strength
    count, energy = len(beside) - 4 * LANES, total(powers)
    return energy > least_power * count and total(squares) * count > _KURTOSIS * energy**2
