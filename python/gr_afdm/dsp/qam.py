"""Gray-coded BPSK and square QAM, of unit mean energy.

A symbol's first bits pick its real level and the rest its imaginary level. From the most negative
level up, the bits count in Gray code, most significant first.
"""

from functools import cache

import numpy as np

from gr_afdm import checks
from gr_afdm.methods import MODULATIONS


def bits_per_symbol(modulation: str) -> int:
    """Return 1, 2, 4 or 6 for "bpsk", "qpsk", "16qam" or "64qam"."""
    return MODULATIONS[checks.choice("modulation", modulation, MODULATIONS)]


@cache
def levels(modulation: str) -> np.ndarray:
    """The levels of one axis, indexed by that axis's bits."""
    bits = bits_per_symbol(modulation)
    rank = np.arange(2 ** max(bits // 2, 1))
    values = np.empty(len(rank))
    values[rank ^ (rank >> 1)] = 2 * rank - rank[-1]
    return values / np.sqrt(np.mean(values**2) * min(bits, 2))


@cache
def constellation(modulation: str) -> np.ndarray:
    """Every point, indexed by its bits."""
    axis = levels(modulation)
    points = axis if modulation == "bpsk" else np.add.outer(axis, 1j * axis).ravel()
    return points.astype(np.complex64)


def map_bits(bits: np.ndarray, modulation: str = "qpsk") -> np.ndarray:
    """Turn bits, shape (..., symbols × bits a symbol), into data symbols, shape (..., symbols)."""
    width, bits = bits_per_symbol(modulation), np.asarray(bits)
    if bits.ndim == 0 or bits.shape[-1] % width:
        raise ValueError(f"bits has shape {bits.shape}. {modulation} needs a multiple of {width}.")
    if bits.dtype.kind not in "biuf" or ((bits != 0) & (bits != 1)).any():
        raise ValueError("bits holds values other than 0 and 1. Unpack bytes with np.unpackbits.")
    bits = bits.astype(np.uint8, copy=False)
    index = bits[..., ::width]
    for position in range(1, width):
        index = index + index + bits[..., position::width]
    return constellation(modulation).take(index)


def decide_bits(symbols: np.ndarray, modulation: str = "qpsk") -> np.ndarray:
    """Return the bits of each symbol's nearest point. The inverse of `map_bits`."""
    width = max(bits_per_symbol(modulation) // 2, 1)
    distance = axes(np.atleast_1d(symbols), modulation)
    bits = np.empty((*distance.shape, width), np.uint8)
    # A Gray code is a reflection: each further bit asks the same of the folded axis.
    half_width = np.float32(abs(levels(modulation)).min() * 2 ** (width - 1))
    bits[..., 0] = distance > 0
    for position in range(1, width):
        distance = half_width - abs(distance)
        bits[..., position] = distance > 0
        half_width /= 2
    return bits.reshape(*distance.shape[:-1], distance.shape[-1] * width)


def axes(symbols: np.ndarray, modulation: str) -> np.ndarray:
    """The real values that carry bits, in the order of those bits."""
    if modulation == "bpsk":
        return np.ascontiguousarray(symbols.real, np.float32)
    return np.ascontiguousarray(symbols, np.complex64).view(np.float32)
