"""Weight samples by the inverse of their local power, where that stands above the signal's."""

import numpy as np

from gr_afdm.dsp.compiler.jit import kernel
from gr_afdm.dsp.compiler.simd import LANES, flush, load, maximum, power, store, total, zero
from gr_afdm.link.interference.levels import median

BLOCK = 256
"""Samples that share a level."""

_MARGIN = 2 * LANES
_RUN = 8  # samples
_LOUD_SAMPLE, _LOUD_RUN = 11.0, 4.5  # over the level: one sample's power, and a run's mean
_HIGHEST_LEVEL = 2.5  # over a burst's median
_TINY, _SILENT = 1e-30, 1e-20  # Dropped samples are zeros, and say nothing of the level.


def blank(samples: np.ndarray, least: float = 0.0, steady: bool = False) -> tuple[float, float]:
    """Turn down pulses, in place.

    Args:
        samples: Whole blocks, with magnitudes of at most about 1.
        least: The lowest power to take for the signal's.
        steady: The samples lie within one burst. Its level holds, so a long rise is a pulse too.

    Returns:
        The share of the signal that went with the pulses; and, if `steady`, the median level.
    """
    levels = np.empty(len(samples) // BLOCK, np.float32)
    ratios = np.zeros((2, len(samples) + 2 * _MARGIN), np.float32)
    usual = _levels(samples, least, steady, levels)
    return _blank(samples, levels, *ratios) / len(samples), usual


@kernel
def _levels(samples: np.ndarray, least: float, steady: bool, levels: np.ndarray) -> float:
    """The signal's power L in each block. Returns the median, if `steady`.

    L solves mean(L / (L + 4|x|²)) = 0.335, as the mean power of noise does. A pulse adds nothing to
    that mean, however strong it is.
    """
    for block in range(len(levels)):
        first, level = block * BLOCK, np.inf
        for n in range(first, first + BLOCK, 2 * LANES):
            both = power(load(samples, (n,))) + power(load(samples, (n + LANES,)))
            level = min(level, total(both) / (2 * LANES) + _TINY)
        for _ in range(4):
            shares = zero(power(load(samples, (0,))))
            for n in range(first, first + BLOCK, LANES):
                shares += level / (level + 4 * power(load(samples, (n,))))
            level *= min(0.335 * BLOCK / (total(shares) + 1e-3), 4.0)
        levels[block] = max(level, least)
    before = levels[0]
    for block in range(len(levels)):  # With a neighbour's level, a burst's edge is no pulse.
        own, after = levels[block], levels[min(block + 1, len(levels) - 1)]
        before, levels[block] = own, max(before, own, after)
    if not steady:
        return 0.0
    usual = median(levels, _SILENT)
    for block in range(len(levels)):
        levels[block] = min(levels[block], _HIGHEST_LEVEL * usual)
    return usual


@kernel
def _blank(
    samples: np.ndarray, levels: np.ndarray, ratios: np.ndarray, capped: np.ndarray
) -> float:
    """Returns Σ (1 − gain)."""
    for n in range(0, len(samples), LANES):
        ratio = power(load(samples, (n,))) * (1 / levels[n // BLOCK])
        store(ratios, (_MARGIN + n,), ratio)
        # One strong sample must not take its neighbours with it.
        store(capped, (_MARGIN + n,), 0 - maximum(0 - ratio, -_LOUD_SAMPLE))
    weight = zero(load(ratios, (0,)))
    for n in range(0, len(samples), LANES):
        run = zero(weight)
        for i in range(_RUN):
            run += load(capped, (_MARGIN + n - _RUN // 2 + i,))
        alone = flush(load(ratios, (_MARGIN + n,)), _LOUD_SAMPLE**2)
        gain = 1 / maximum(maximum(alone, flush(run * (1 / _RUN), _LOUD_RUN**2)), 1.0)
        store(samples, (n,), load(samples, (n,)) * gain)
        weight += 1 - gain
    return total(weight)
