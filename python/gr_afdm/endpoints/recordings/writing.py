"""Write a recording's samples as a stream, at a level that its format can hold."""

import logging
import math
from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING, Self

import numpy as np

from gr_afdm.endpoints.files import STANDARD, Writer
from gr_afdm.endpoints.recordings.encodings import Encoding, count_clipped
from gr_afdm.endpoints.recordings.layout import Description
from gr_afdm.endpoints.streams import SampleWriter

if TYPE_CHECKING:
    from gr_afdm.link.reception import Reception

log = logging.getLogger("gr_afdm")

_SPIKE_PARTS = 16  # Fewer large numbers than this in one write are clipped, and set no gain.
_WEAK_PEAK, _WEAK_STEPS = 0.25, 256  # A peak below both, the second in the format's steps, is weak.
_LEAST_SNR = 8.0  # of a burst over the rounding noise
_RESCALED_SAMPLES = 1 << 18


class RecordingWriter(SampleWriter):
    """Writes samples to a byte stream, as a context manager. An old file stays until one comes.

    Integers hold a limited range. A signal that would clip, or round to little, is scaled by a
    power of two. If it grows later, the gain falls; in a file, the part before is then scaled to
    match at the end.

    A format with more than samples overrides `header` and `finish`.
    """

    def __init__(self, name: str | Path, encoding: Encoding, description: Description) -> None:
        self._target, self._encoding, self._description = Writer(name), encoding, description
        self._path = None if self._target.name == STANDARD else Path(name)
        self._replaces = self._path is not None and self._path.is_file()
        self._gains: list[tuple[int, float]] = []  # each from a sample on
        self._tolerated = math.inf  # the rounding noise that every marked burst would survive
        self.channels = description.channels

    def header(self, samples: int | None) -> bytes:
        """What comes before so many samples, or an unknown number. Its size must not vary."""
        return b""

    def finish(self) -> None:
        """Write what comes after the samples."""

    def write(self, samples: np.ndarray) -> None:
        if not len(samples):
            return
        if not self.samples:
            self._target.write(self.header(None))
        if self._encoding.clips:
            samples = samples if self._description.keep_level else self._scaled(samples)
            self.clipped += count_clipped(samples)
            self.rounding_noise = (self._encoding.step / self.gain) ** 2 / 6
        self._target.write(self._encoding.encode(samples.reshape(-1)).data)
        self.samples += len(samples)

    def annotate(self, reception: "Reception", shift: float) -> None:
        if self._encoding.clips and reception.payload is not None:
            # Rounding does no harm to a burst that is far above it, or has more noise of its own.
            share = max(1 / _LEAST_SNR, 2 * 10 ** (-reception.snr_db() / 10))
            bands = self._description.sample_rate / reception.waveform.chip_rate
            self._tolerated = min(self._tolerated, share * bands * reception.arrival.level)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        if not self.samples and (kind is not None or self._replaces):
            self._target.__exit__(kind, None, None)
            return
        with self._target:
            if not self.samples:
                self._target.write(self.header(0))
            self.finish()
            self._target.rewrite(self.header(self.samples))
            self._even_out()
        if kind is None and self.rounding_noise > self._tolerated:
            raise ValueError(
                f"{self._target.name} has lost its weakest bursts: {self._encoding} cannot hold "
                "them beside the strongest signal. Record as cf32 or SigMF."
            )

    def _scaled(self, samples: np.ndarray) -> np.ndarray:
        parts = np.ascontiguousarray(samples, np.complex64).view(np.float32).ravel()
        fits = self._gains and max(float(parts.max()), -float(parts.min())) * self.gain <= 1
        if not fits and (peak := _peak(parts)) and (not self._gains or peak * self.gain > 1):
            weak = min(_WEAK_PEAK, _WEAK_STEPS * self._encoding.step)
            exponent = 0 if weak <= peak <= 1 else math.floor(math.log2(0.5 / peak))
            self.gain = 2.0 ** min(max(exponent, -120), 120)  # within the range of a float32
            self._gains.append((self.samples, self.gain))
        if self.gain == 1:
            return samples
        with np.errstate(over="ignore"):
            return (parts * np.float32(self.gain)).view(np.complex64).reshape(samples.shape)

    def _even_out(self) -> None:
        """Bring the parts that were written at a higher gain down to the last one."""
        name = "The output" if self._path is None else self._path
        if len(self._gains) > 1 and not (self._path is not None and self._path.is_file()):
            text = "%s was turned down %d time(s) on the way, to keep it from clipping."
            log.warning(text, name, len(self._gains) - 1)
            return
        for (start, gain), (end, _) in pairwise(self._gains):
            for first in range(start, end, _RESCALED_SAMPLES):
                self._rescale(first, min(end - first, _RESCALED_SAMPLES), self.gain / gain)
        if self.gain != 1:
            text = "%s is scaled by %+.0f dB, to fit the range of %s."
            log.warning(text, name, 20 * math.log10(self.gain), self._encoding)

    def _rescale(self, first: int, count: int, factor: float) -> None:
        assert self._path is not None
        size, samples = self.channels * self._encoding.size, np.empty(count * self.channels, "c8")
        with self._path.open("r+b") as file:
            file.seek(place := len(self.header(None)) + first * size)
            self._encoding.decode(np.frombuffer(file.read(count * size), np.uint8), samples)
            file.seek(place)
            file.write(self._encoding.encode(samples * np.float32(factor)).data)


def _peak(parts: np.ndarray) -> float:
    """The largest finite magnitude, but for a short spike."""
    magnitudes = abs(parts[np.isfinite(parts)])
    if len(magnitudes) < _SPIKE_PARTS:
        return 0.0
    return float(np.partition(magnitudes, -_SPIKE_PARTS)[-_SPIKE_PARTS])
