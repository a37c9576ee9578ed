"""Working memory and measures of level, which the kernels here share."""

import math

import numpy as np

from gr_afdm.dsp.compiler.jit import brief_kernel, step
from gr_afdm.dsp.compiler.simd import LANES, load, maximum, total, zero


def aligned_floats(*shape: int) -> np.ndarray:
    """`np.empty`, from a cache line's edge. Off one, a transform takes a third longer."""
    count = math.prod(shape)
    memory = np.empty(count + LANES, np.float32)
    return memory[-memory.ctypes.data % 64 // memory.itemsize :][:count].reshape(shape)


@brief_kernel
def unit_scale(samples: np.ndarray) -> float:
    """A power of two that brings the largest sample near 1. Scaling by it rounds nothing."""
    parts = samples.view(np.float32)
    peaks = zero(load(parts, (0,)))
    for n in range(0, len(parts), LANES):
        value = load(parts, (min(n, len(parts) - LANES),))
        peaks = maximum(peaks, maximum(value, 0 - value))
    size = max(total(peaks * (1 / LANES)), 1e-37)
    return 2.0 ** -min(math.ceil(math.log2(size)), 126)


@step
def median(values: np.ndarray, least: float) -> float:
    """Of those of a few dozen values that exceed `least`, or else the first. Nothing is moved."""
    for value in values:
        count = below = equal = 0
        for other in values:
            count += other > least
            below, equal = below + ((least < other) & (other < value)), equal + (other == value)
        if value > least and below <= count // 2 < below + equal:
            return value
    return values[0]
