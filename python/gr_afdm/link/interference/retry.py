"""Suppress interference again after a failed CRC, with the decoder's help.

Suppression takes part of the signal with the interference, and misses what is weaker than the
signal. A failed decoding still tells most of what was sent. So the expected signal is subtracted,
the interference is taken out of the rest, and the expected signal is added back.
"""

import math

import numpy as np
import scipy.fft

from gr_afdm.link.interference.suppression import Removal, greatest, suppress_residual

_WORTHWHILE = 0.25  # of the noise and error that are left
_LEAST_DENSITY = 0.5  # of the signal's, at the same frequencies
_FRAME = 64  # chips


def suppress_with_known_signal(
    unsuppressed: np.ndarray, expected: np.ndarray, judged: slice = slice(None)
) -> tuple[np.ndarray, Removal | None]:
    """Clean one burst afresh. Returns its chips, and what was removed from them.

    Args:
        unsuppressed: Its chips with all their interference: (antennas, symbols, symbol_length).
        expected: The same shape: the decoder's mean of what was sent, through the channel.
        judged: The chips of a symbol that `expected` describes. A prefix also holds the last
            symbol's echoes.
    """
    chips, removals = unsuppressed.copy(), []
    for received, signal in zip(chips, expected, strict=True):
        before = (received - signal).astype(np.complex64)
        flat, removal = suppress_residual(before.ravel())
        after = flat.reshape(before.shape)
        removed = _power(before[:, judged]) - _power(after[:, judged])
        worthwhile = removed > _WORTHWHILE * _power(after[:, judged])
        if removal and worthwhile and _rivals((before - after)[:, judged], signal[:, judged]):
            received[:] = signal + after
            removals.append(removal._replace(power_db=10 * math.log10(removed / _power(received))))
    return chips, greatest([*removals])


def _rivals(removed: np.ndarray, signal: np.ndarray) -> bool:
    """Whether what was removed is nearly as strong as the signal, in the cells where it lies.

    The errors of the decoder and of the channel estimate have the channel's peaks too, but stay
    well below the signal at every frequency.
    """
    cells, spectrum = _spectrogram(removed), _spectrogram(signal).mean(axis=0)
    return bool(np.sum(cells**2) > _LEAST_DENSITY * np.sum(cells * spectrum))


def _spectrogram(chips: np.ndarray) -> np.ndarray:
    frames = chips.ravel()[: chips.size - chips.size % _FRAME].reshape(-1, _FRAME)
    return abs(scipy.fft.fft(frames)).astype(float) ** 2


def _power(chips: np.ndarray) -> float:
    return max(float(np.mean(abs(chips) ** 2)), 1e-30)
