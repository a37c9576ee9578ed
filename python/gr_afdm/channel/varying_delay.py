"""A delay that changes with time, which stretches or compresses a signal."""

from collections.abc import Callable

import numpy as np

from gr_afdm.channel.stream import sample_numbers
from gr_afdm.dsp.compiler.jit import kernel
from gr_afdm.dsp.compiler.simd import LANES, load, total, zero
from gr_afdm.dsp.resampler import lowpass

REACH = 16
"""Samples that the interpolator looks ahead."""
_PHASES = 1024


class VaryingDelay:
    """Output k is the input's value at k − delay(k). It is the same for any chunking.

    Args:
        delay: From sample numbers to delays in samples. It starts at 0, and changes slowly.
    """

    def __init__(self, delay: Callable[[np.ndarray], np.ndarray]) -> None:
        self._times = (numbers - delay(numbers) for numbers in sample_numbers())
        self._pending = next(self._times)
        offsets = np.arange(1 - REACH, REACH + 1) - np.arange(_PHASES + 1)[:, None] / _PHASES
        self._table = lowpass(offsets).astype(np.float32)
        self._held, self._first = np.zeros(REACH, np.complex64), -REACH

    def push(self, samples: np.ndarray) -> np.ndarray:
        """Take more input, and return the output that it completes."""
        held = np.concatenate([self._held, samples], dtype=np.complex64)
        usable, parts = self._first + len(held) - REACH, [self._pending]
        while parts[-1][-1] < usable:
            parts.append(next(self._times))
        times = np.concatenate(parts)
        out = np.empty(np.searchsorted(times, usable), np.complex64)
        _interpolate(held, self._first + REACH - 1, times, self._table, out)
        self._pending = times[len(out) :]
        drop = min(int(self._pending[0]) - REACH + 1 - self._first, len(held))
        self._held, self._first = held[drop:], self._first + drop
        return out


@kernel
def _interpolate(
    held: np.ndarray, origin: int, times: np.ndarray, table: np.ndarray, out: np.ndarray
) -> None:
    for k in range(len(out)):
        whole = int(times[k])
        phase = int((times[k] - whole) * _PHASES + 0.5)
        value = zero(load(held, (whole - origin,)))
        for i in range(0, table.shape[1], LANES):
            value += load(held, (whole - origin + i,)) * load(table, (phase, i))
        out[k] = total(value)
