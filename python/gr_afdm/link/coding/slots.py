"""What every code shares: its interface, and how coded bits are spread over a burst's slots.

A slot is the place of one bit in a data symbol. A log-likelihood ratio is ln(P(1) / P(0)).
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from gr_afdm.dsp.compiler.jit import inline

MAX_BITS = 1 << 18
MAX_SLOTS = 1 << 20


class Decoded(NamedTuple):
    """A decoder's result, right or wrong.

    Attributes:
        bits: The likeliest bits, shape (bits,), uint8.
        extrinsic: Computes what all the other slots say about each slot, as log-likelihood ratios
            of shape (slots,), float32. It takes time, so call it only after a failed CRC.
    """

    bits: np.ndarray
    extrinsic: Callable[[], np.ndarray]


class Code(ABC):
    """An error-correcting code with its interleaver and scrambler."""

    @abstractmethod
    def coded_length(self, bits: int) -> int:
        """The fewest slots that `bits` bits need."""

    @abstractmethod
    def encode(self, bits: np.ndarray, slots: int) -> np.ndarray:
        """Code bits, shape (bits,), into shape (slots,). Raises ValueError if they do not fit."""

    @abstractmethod
    def decode_each(self, ratios: np.ndarray, first: int, bits: int) -> list[Decoded]:
        """`decode` for several bursts of one size, in one call that releases the GIL.

        Args:
            ratios: Contiguous float32, one row a burst. The slots are the columns from `first` on.
        """

    def decode(self, ratios: np.ndarray, bits: int) -> Decoded:
        """Decode `bits` bits from a log-likelihood ratio for each slot, shape (slots,)."""
        return self.decode_each(np.ascontiguousarray(ratios, np.float32)[None], 0, bits)[0]


def check_fit(bits: int, coded_length: int, slots: int) -> None:
    """Raise ValueError unless `bits` bits, which need `coded_length` slots, suit `slots`."""
    if not (coded_length <= slots <= MAX_SLOTS and 0 < bits <= MAX_BITS):
        raise ValueError(
            f"{bits} bits cannot be coded into {slots} slots. "
            f"Use 1 to {MAX_BITS} bits, and {coded_length} to {MAX_SLOTS} slots."
        )


def shift_register(taps: tuple[int, int]) -> np.ndarray:
    """One period of b[n] = b[n − taps[0]] ⊕ b[n − taps[1]], which starts with taps[0] ones."""
    bits = [1] * taps[0]
    while len(bits) < 2 ** taps[0] - 1:
        bits.append(bits[-taps[0]] ^ bits[-taps[1]])
    return np.array(bits, np.uint8)


@cache
def scrambler() -> np.ndarray:
    """The bit that each slot is XORed with, shape (MAX_SLOTS,)."""
    return np.resize(shift_register((15, 14)), MAX_SLOTS)


def interleaver(count: int) -> np.ndarray:
    """The place of each of `count` items after interleaving."""
    # A stride near the golden section puts neighbours, and their neighbours, far apart.
    stride = count * 382 // 1000
    while math.gcd(stride, count) != 1:
        stride += 1
    return np.arange(count) * stride % count


@inline
def add_ratios(
    ratios: np.ndarray, sources: np.ndarray, flips: np.ndarray, clip: float, sums: np.ndarray
) -> None:
    """Clip and descramble each slot's ratio, and add it to sums[sources[slot]]. NaN counts as 0."""
    limit = np.float32(clip)
    for slot in range(len(ratios)):
        ratio = ratios[slot] if ratios[slot] == ratios[slot] else np.float32(0)
        ratio = min(max(ratio, -limit), limit)
        sums[sources[slot]] += ratio * np.float32(1 - 2 * np.int32(flips[slot]))


def slot_extrinsic(
    odds: np.ndarray, sources: np.ndarray, ratios: np.ndarray, clip: float
) -> np.ndarray:
    """Each slot's extrinsic ratio, from each coded bit's posterior P(1) / P(0).

    `sources`, `ratios` and `clip` are those that `add_ratios` was given.
    """
    posterior = np.log(odds.take(sources))
    posterior *= 1 - 2 * scrambler()[: len(ratios)].view(np.int8)
    return posterior - np.nan_to_num(ratios.clip(-clip, clip), copy=False)
