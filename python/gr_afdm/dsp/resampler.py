"""Change a stream's sample rate by any ratio."""

import math
from functools import lru_cache

import numpy as np

from gr_afdm import checks
from gr_afdm.dsp.compiler.jit import kernel
from gr_afdm.dsp.compiler.simd import LANES, load, padded, total, zero

MAX_RATIO = 1000
PHASES = 128
_ZERO_CROSSINGS = 16


def lowpass(offsets: np.ndarray, cutoff: float = 1.0) -> np.ndarray:
    """A Kaiser-windowed sinc at `offsets` samples from its peak, 70 dB down past the cutoff.

    Args:
        cutoff: As a share of half the sample rate.
    """
    inside = np.clip(1 - (offsets * cutoff / _ZERO_CROSSINGS) ** 2, 0, None)
    return cutoff * np.sinc(offsets * cutoff) * np.i0(7 * np.sqrt(inside)) / np.i0(7) * (inside > 0)


@lru_cache(maxsize=4)
def _phase_table(cutoff: float) -> np.ndarray:
    reach = padded(math.ceil(2 * _ZERO_CROSSINGS / cutoff)) // 2
    phases = np.arange(PHASES + 1)[:, None] / PHASES
    return lowpass(np.arange(1 - reach, reach + 1) - phases, cutoff).astype(np.float32)


class Resampler:
    """Output k is the input's value at k / ratio: no delay, and the same for any chunking.

    GNU Radio's resamplers do not do here: they delay the stream, and keep its last samples.

    Args:
        ratio: The output's rate over the input's.
    """

    def __init__(self, ratio: float) -> None:
        self._step = 1 / checks.number("The resampling ratio", ratio, 1 / MAX_RATIO, MAX_RATIO)
        self._table = _phase_table(min(ratio, 1.0))
        self._reach = self._table.shape[1] // 2
        self._held: np.ndarray
        self._first: int  # the place of _held[0] in the input
        self._made: int
        self._restart()

    def push(self, samples: np.ndarray) -> np.ndarray:
        """Take more input, and return the output that it completes."""
        if self._step == 1:
            return samples
        held = np.concatenate([self._held, samples], dtype=np.complex64)
        usable = self._first + len(held) - self._reach
        end = max(math.ceil(usable / self._step), self._made)
        end -= end > self._made and (end - 1) * self._step >= usable
        out = np.empty(end - self._made, np.complex64)
        interpolate(held, self._first + self._reach - 1, self._made, self._step, self._table, out)
        drop = min(int(end * self._step) - self._reach + 1 - self._first, len(held))
        self._held, self._first, self._made = held[drop:], self._first + drop, end
        return out

    def finish(self, samples: np.ndarray) -> np.ndarray:
        """`push` a stream's last samples and flush the rest. The next starts a new stream."""
        if self._step == 1:
            return samples
        out = self.push(np.append(samples, np.zeros(self._reach, np.complex64)))
        self._restart()
        return out

    def _restart(self) -> None:
        self._held = np.zeros(self._reach, np.complex64)
        self._first, self._made = -self._reach, 0


@kernel
def interpolate(
    held: np.ndarray, origin: int, made: float, step: float, table: np.ndarray, out: np.ndarray
) -> None:
    for k in range(len(out)):
        time = (made + k) * step
        start, position = int(time) - origin, (time - int(time)) * PHASES
        phase = int(position)
        value = zero(load(held, (start,)))
        for i in range(0, table.shape[1], LANES):
            below = load(table, (phase, i))
            taps = below + (load(table, (phase + 1, i)) - below) * (position - phase)
            value += load(held, (start + i,)) * taps
        out[k] = total(value)
