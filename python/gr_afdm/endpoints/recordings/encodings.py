"""How a complex sample is stored: two numbers, I and then Q."""

import re
from typing import NamedTuple

import numpy as np

FULL_SCALE = 0.985
"""A part this large is at a converter's limit: an 8-bit one ends at 127/128."""

_DATATYPE = re.compile(r"c(?:([iu])(8)(?:_[lb]e)?|(f(?=32|64)|[iu](?=16|32))(\d\d)_([lb])e)")


class Encoding(NamedTuple):
    """Integers span ±1 once decoded, and unsigned ones are centred between two codes."""

    part: np.dtype
    width: int  # the bytes of a stored part: 3 for 24-bit WAV, else the size of `part`
    bits: int | None = None  # those of full scale, if an integer does not use them all

    @classmethod
    def of(cls, datatype: object) -> "Encoding":
        """From SigMF's name for it, such as ci16_le."""
        match = _DATATYPE.fullmatch(datatype) if isinstance(datatype, str) else None
        if match is None:
            raise ValueError(
                f"The datatype {datatype!r:.40} is not one of complex samples, "
                "such as cf32_le, ci16_be or cu8."
            )
        kind, width = match[1] or match[3], int(match[2] or match[4]) // 8
        return cls(np.dtype(f"{'>' if match[5] == 'b' else '<'}{kind}{width}"), width)

    def __str__(self) -> str:
        """Such as cs16, as the raw formats are named."""
        return f"c{self.part.kind.replace('i', 's')}{self.bits or 8 * self.width}"

    @property
    def size(self) -> int:
        """Bytes in a sample."""
        return 2 * self.width

    @property
    def clips(self) -> bool:
        """Whether there is a full scale."""
        return self.part.kind != "f"

    @property
    def step(self) -> float:
        """The distance between two neighbouring values; 0 for floats."""
        return self.clips / self._scale

    def decode(self, data: np.ndarray, out: np.ndarray) -> None:
        """Turn the bytes of whole samples into `out`, a flat complex64 array of as many."""
        parts = out.view(np.float32)
        if self.width != self.part.itemsize:
            data = np.pad(data.reshape(-1, self.width), ((0, 0), (1, 0))).ravel()
        with np.errstate(all="ignore"):
            if not self.clips:
                parts[:] = data.view(self.part)
                return
            np.multiply(data.view(self.part), 1 / self._scale, out=parts, dtype=np.float32)
        if self.part.kind == "u":
            parts -= np.float32(1 - 0.5 / self._scale)

    def encode(self, samples: np.ndarray) -> np.ndarray:
        """The stored parts. Integers stop at full scale; they never wrap."""
        parts = np.ascontiguousarray(samples, np.complex64).view(np.float32)
        if not self.clips:
            return parts.astype(self.part, copy=False)
        lowest, centre = (0, self._scale - 0.5) if self.part.kind == "u" else (-self._scale, 0)
        parts = np.nan_to_num(parts.clip(-1, 1), copy=False).astype(
            float if self.width > 2 else "f"
        )
        codes = np.rint(parts * self._scale + centre)
        return codes.clip(lowest, lowest + 2 * self._scale - 1).astype(self.part)

    @property
    def _scale(self) -> int:
        return 1 << (self.bits or 8 * self.part.itemsize) - 1


def count_clipped(samples: np.ndarray) -> int:
    """How many samples, of all channels, have a part at full scale."""
    parts = np.ascontiguousarray(samples).view(np.float32).ravel()
    if not len(parts) or -FULL_SCALE < parts.min() <= parts.max() < FULL_SCALE:
        return 0
    return np.count_nonzero((abs(parts) >= FULL_SCALE).view(np.uint16))
