"""Subtract steady tones from a burst."""

import numpy as np
import scipy.fft
from scipy.ndimage import uniform_filter1d

_MAX_TONES = 6
_PIECE = 1 << 15
_PROMINENCE = 25.0  # over the bins round it; noise does not come near


def without_tones(samples: np.ndarray) -> np.ndarray:
    """Fit the strongest tones, DC among them, one at a time, and take each out.

    Subtracting a fitted tone costs the signal almost nothing, where a notch would cost it a band.
    A long burst is taken in pieces, which lets a tone drift and keeps the transforms small.
    """
    pieces = np.array_split(samples, -(-len(samples) // _PIECE))
    return np.concatenate([_clean(piece) for piece in pieces])


def _clean(samples: np.ndarray) -> np.ndarray:
    scale = max(float(abs(samples).max()), 1e-37)
    rest = samples / scale
    size, time = 2 << (len(rest) - 1).bit_length(), np.arange(len(rest)) - (len(rest) - 1) / 2
    for _ in range(_MAX_TONES):
        strength = abs(scipy.fft.fft(rest, size)) ** 2
        around = uniform_filter1d(strength, 512, mode="wrap")
        peak = int(np.argmax(strength * (strength > _PROMINENCE * around)))
        if strength[peak] <= _PROMINENCE * around[peak]:
            break
        rate = 2 * np.pi * peak / size
        for _ in range(3):  # Newton's steps to the top of the peak
            mixed = rest * _tone(-rate * time)
            rate += (mixed @ time / mixed.sum()).imag * 12 / len(rest) ** 2
        tone = _tone(rate * time)
        rest = rest - tone * np.complex64(np.vdot(tone, rest) / len(rest))
    return rest * np.float32(scale)


def _tone(phase: np.ndarray) -> np.ndarray:
    wrapped = (phase % (2 * np.pi)).astype(np.float32)
    return np.cos(wrapped) + np.complex64(1j) * np.sin(wrapped)
