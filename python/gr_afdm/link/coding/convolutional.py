"""The K = 7 convolutional code, with puncturing, interleaving and scrambling."""

from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np

from gr_afdm.link.coding.bcjr import posterior_odds
from gr_afdm.link.coding.slots import (
    Code,
    Decoded,
    check_fit,
    interleaver,
    scrambler,
    slot_extrinsic,
)
from gr_afdm.link.coding.trellis import LLR_CLIP, TAIL, coded_ratios, convolve, viterbi

PUNCTURING = {"1/2": (1, 1), "2/3": (1, 1, 1, 0), "3/4": (1, 1, 1, 0, 0, 1)}
"""Which of the code's bits are sent, repeating."""


@dataclass(frozen=True)
class Convolutional(Code):
    """The convolutional code. Slots beyond `coded_length` carry repeats.

    Viterbi's algorithm gives the bits, and BCJR the soft output.

    Args:
        rate: A key of `PUNCTURING`.
    """

    rate: str

    def coded_length(self, bits: int) -> int:
        pattern = PUNCTURING[self.rate]
        repeats, rest = divmod(2 * (bits + TAIL), len(pattern))
        return repeats * sum(pattern) + sum(pattern[:rest])

    def encode(self, bits: np.ndarray, slots: int) -> np.ndarray:
        return convolve(bits, _sources(len(bits), self.rate, slots), scrambler())

    def decode_each(self, ratios: np.ndarray, first: int, bits: int) -> list[Decoded]:
        sources = _sources(bits, self.rate, ratios.shape[1] - first)
        decided = viterbi(ratios, sources, scrambler(), bits)
        return [
            Decoded(decided[i], partial(_extrinsic, ratios[i, first:], sources, bits))
            for i in range(len(ratios))
        ]


def _extrinsic(ratios: np.ndarray, sources: np.ndarray, bits: int) -> np.ndarray:
    odds = posterior_odds(coded_ratios(ratios, sources, scrambler(), bits))
    return slot_extrinsic(odds, sources, ratios, LLR_CLIP)


@lru_cache(maxsize=32)
def _sources(bits: int, rate: str, slots: int) -> np.ndarray:
    """For each slot, which bit of the unpunctured code it carries."""
    check_fit(bits, Convolutional(rate).coded_length(bits), slots)
    length, pattern = 2 * (bits + TAIL), PUNCTURING[rate]
    kept = np.flatnonzero(np.tile(pattern, length // len(pattern) + 1)[:length])
    sources = np.empty(slots, np.uint32)
    sources[interleaver(slots)] = kept[np.arange(slots) * len(kept) // slots]
    return sources
