"""Endless signals that are made in fixed blocks, so that they are the same for any chunking."""

import itertools
from collections.abc import Iterator

import numpy as np

BLOCK = 1 << 13


class Stream:
    """Hands out the samples of an endless iterator of arrays, any number at a time."""

    def __init__(self, blocks: Iterator[np.ndarray]) -> None:
        self._blocks = blocks
        self._rest = next(blocks)

    def take(self, count: int) -> np.ndarray:
        """The next `count` samples."""
        parts, have = [self._rest], len(self._rest)
        while have < count:
            parts.append(next(self._blocks))
            have += len(parts[-1])
        joined = np.concatenate(parts) if len(parts) > 1 else self._rest
        self._rest = joined[count:]
        return joined[:count]


def sample_numbers() -> Iterator[np.ndarray]:
    """0, 1, 2 and so on, as floats, a block at a time."""
    return (np.arange(first, first + BLOCK, dtype=float) for first in itertools.count(0, BLOCK))


def phasor(cycles: np.ndarray) -> np.ndarray:
    """exp(j2π · cycles), complex64. Whole cycles are dropped in double precision."""
    angle = (2 * np.pi * (cycles - np.rint(cycles))).astype(np.float32)
    out = np.empty(angle.shape, np.complex64)
    out.real, out.imag = np.cos(angle), np.sin(angle)
    return out


def oscillator(frequencies: Iterator[np.ndarray]) -> Iterator[np.ndarray]:
    """A carrier of unit power and continuous phase, from its frequency in cycles a sample."""
    phase = 0.0
    for frequency in frequencies:
        cycles = phase + np.cumsum(frequency)
        phase = cycles[-1] % 1
        yield phasor(cycles)
