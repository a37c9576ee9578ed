"""The arrays in which an estimator's kernel leaves its paths."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gr_afdm.dsp.compiler.jit import brief_kernel
from gr_afdm.paths import Paths, unchecked_paths
from gr_afdm.waveform import Waveform

MAX_PATHS = 256


class Found(NamedTuple):
    """Paths and noise, in the units of a window scaled by `for_kernels`."""

    gain: np.ndarray
    delay: np.ndarray
    doppler: np.ndarray
    noise: np.ndarray


def make_found(symbols: int, slots: int) -> Found:
    """Room for `slots` paths a symbol, none found yet."""
    shape = (symbols, slots)
    return Found(np.zeros(shape, complex), np.zeros(shape), np.zeros(shape), np.zeros(symbols))


def to_paths(waveform: Waveform, found: Found, norm: np.ndarray) -> Paths:
    """Undo the window's scaling, and drop the slots that no symbol uses. `found` is used up."""
    used = _unscale(*found, norm, waveform.pilot_amplitude)
    gain, delay, doppler = (field[:, :used].copy() for field in found[:3])
    found.noise.setflags(False)
    return unchecked_paths(gain, delay, doppler, found.noise)


@brief_kernel
def _unscale(
    gain: np.ndarray,
    delay: np.ndarray,
    doppler: np.ndarray,
    noise: np.ndarray,
    norm: np.ndarray,
    pilot_amplitude: float,
) -> int:
    """Count the slots that are used. Other kernels trust `Paths`, so drop any invalid path."""
    used = 0
    for row in range(len(gain)):
        noise[row] *= (norm[row] * pilot_amplitude) ** 2
        for p in range(gain.shape[1]):
            h = gain[row, p] = gain[row, p] * norm[row]
            if delay[row, p] < 0 or not math.isfinite(
                h.real + h.imag + delay[row, p] + doppler[row, p]
            ):
                gain[row, p] = delay[row, p] = doppler[row, p] = 0
            elif h != 0:
                used = max(used, p + 1)
    return used


def join_rows(parts: Sequence[Paths]) -> Paths:
    """Several estimates, each with one row a symbol, as one."""
    joined = make_found(sum(len(p.gain) for p in parts), max(p.gain.shape[1] for p in parts))
    first = 0
    for part in parts:
        count, slots = part.gain.shape
        for target, field in zip(joined, (part.gain, part.delay, part.doppler), strict=False):
            target[first : first + count, :slots] = field
        joined.noise[first : first + count] = part.noise_variance
        first += count
    joined.noise.setflags(False)
    matrices = [part.matrix for part in parts if part.matrix is not None]
    return unchecked_paths(*joined, np.concatenate(matrices) if matrices else None)


def replace_rows(paths: Paths, rows: np.ndarray, others: Paths) -> Paths:
    """`paths`, with `others` in the chosen rows."""
    return join_rows([paths[~rows], others])[rows.argsort(kind="stable").argsort()]
