"""Measure what an SNR refers to: the power of a signal between its pauses, and its chip rate."""

from functools import lru_cache

import numpy as np
import scipy.fft
from scipy.ndimage import uniform_filter1d

_BLOCK = 32  # samples that are either a pause or not
_FRAME = 1 << 15  # samples in a spectrum
_STEPS_AN_OCTAVE, _OCTAVES = 4, 300  # of the blocks' power
_PAUSE = 1e-3  # of the signal's power. Rayleigh fading is this deep a thousandth of the time.
_ABOVE_NOISE = 2.0
_OCCUPIED = 1.1  # chip rates that hold 99% of the power, with the usual roll-off
_ANY_ROLLOFF = 1.61, 2.2  # what two samples a chip seem to be, with other roll-offs
_ACCURACY = 0.05
_LEAST_BINS = 32  # Anything narrower is a tone.


class LevelMeter:
    """Takes a stream in any pieces, in constant memory."""

    def __init__(self) -> None:
        self._rest = np.zeros(0, np.complex64)
        self._counts, self._sums = np.zeros((2, _STEPS_AN_OCTAVE * _OCTAVES))
        self._spectrum = np.zeros(_FRAME)

    def add(self, samples: np.ndarray) -> None:
        joined = np.concatenate([self._rest, samples])
        whole = len(joined) - len(joined) % _FRAME
        for frame in joined[:whole].reshape(-1, _FRAME):
            self._add_frame(frame)
        self._rest = joined[whole:]

    def flush(self) -> None:
        """Count the samples that do not yet fill a frame."""
        if len(self._rest) >= _BLOCK:
            self._add_frame(self._rest[: len(self._rest) - len(self._rest) % _BLOCK])
        self._rest = self._rest[:0]

    def mean_power(self) -> float:
        """With any pauses and noise."""
        return float(self._sums.sum() / max(self._counts.sum(), 1))

    def power(self) -> float | None:
        """The signal's alone. None if there has been only silence or white noise."""
        if not self._sums.any():
            return None
        powers, spectrum = self._sums / np.maximum(self._counts, 1), self._spectrum
        noise = self.mean_power() * self._floor() / spectrum.mean()
        typical = np.average(powers, weights=self._sums)
        active = powers > max(_PAUSE * typical, _ABOVE_NOISE * noise)
        if self._sums[active].sum() < 0.1 * self._sums.sum():
            return None
        return float(self._sums[active].sum() / self._counts[active].sum() - noise)

    def samples_per_chip(self) -> float:
        """From the occupied bandwidth. Two, the modem's default, for a tone or for no signal."""
        smoothed, floor = self._smoothed(), self._floor()
        spectrum = np.where(smoothed > _ABOVE_NOISE * floor, self._spectrum - floor, 0)
        sums = np.maximum.accumulate(np.cumsum(np.roll(spectrum, -int(smoothed.argmin()))))
        low, high = np.searchsorted(sums, np.multiply([0.005, 0.995], sums[-1])).tolist()
        if high - low < _LEAST_BINS:
            return 2.0
        ratio = _OCCUPIED * _FRAME / (high - low)
        if _ANY_ROLLOFF[0] < ratio < _ANY_ROLLOFF[1]:
            return 2.0
        return float(round(ratio)) if abs(ratio / round(ratio) - 1) < _ACCURACY else ratio

    def _smoothed(self) -> np.ndarray:
        return uniform_filter1d(self._spectrum, _FRAME // 64, mode="wrap")

    def _floor(self) -> float:
        return max(float(self._smoothed().min()), 0)

    def _add_frame(self, frame: np.ndarray) -> None:
        parts = frame.astype(complex).view(float).reshape(-1, 2 * _BLOCK)
        blocks = np.einsum("ij,ij->i", parts, parts) / _BLOCK
        sound = np.isfinite(blocks)
        blocks[~sound], parts[~sound] = 0, 0
        steps = _STEPS_AN_OCTAVE * (np.log2(np.maximum(blocks, 1e-300)) + _OCTAVES / 2)
        cells = steps.clip(0, len(self._sums) - 1).astype(int)
        self._counts += np.bincount(cells, minlength=len(self._sums))
        self._sums += np.bincount(cells, blocks, len(self._sums))
        if blocks.any():
            windowed = parts.ravel().view(complex) * _window(len(frame))
            self._spectrum += abs(scipy.fft.fft(windowed, _FRAME)) ** 2


@lru_cache(maxsize=2)
def _window(length: int) -> np.ndarray:
    return np.hanning(length + 2)[1:-1]
