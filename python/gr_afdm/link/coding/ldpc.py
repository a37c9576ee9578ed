"""5G NR's LDPC codes (3GPP TS 38.212, 5.3.2), fitted to any number of bits and slots.

docs/burst-format.md specifies the choice of graph, the code blocks and the order of the bits.
"""

import math
from dataclasses import dataclass
from fractions import Fraction
from functools import cache, lru_cache, partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gr_afdm.dsp.compiler.simd import LANES
from gr_afdm.link.coding import ldpc_kernels as kernels
from gr_afdm.link.coding.slots import (
    Code,
    Decoded,
    check_fit,
    interleaver,
    scrambler,
    slot_extrinsic,
)

LIFTING_SIZES = (*range(16, 257, 16), 288, 320, 352, 384)
"""The standard's lifting sizes Z that are multiples of 16, and so fill whole vectors."""

MAX_ITERATIONS = 50

_MESSAGE_COLUMNS = {1: 22, 2: 10}
_ROWS = {1: 46, 2: 42}
_SET_INDEX = {1: 0, 3: 1, 5: 2, 7: 3, 9: 4, 11: 5, 13: 6, 15: 7}  # by Z's largest odd factor
_UNSENT_COLUMNS = 2
_MIN_REDUNDANCY = 128  # slots. With these, even the shortest block sends all its core parity.


@dataclass(frozen=True)
class Ldpc(Code):
    """An LDPC code. Slots beyond `coded_length` carry further parity, and then repeats.

    Args:
        rate: The highest code rate, such as "1/2".
    """

    rate: str

    def coded_length(self, bits: int) -> int:
        rate = _fraction(self.rate)
        return max(-(-bits * rate.denominator // rate.numerator), bits + _MIN_REDUNDANCY)

    def encode(self, bits: np.ndarray, slots: int) -> np.ndarray:
        layout = _layout(self, len(bits), slots)
        words = np.zeros(layout.shape, np.uint8)
        words.reshape(-1)[layout.message] = bits
        kernels.encode(layout.edges, layout.starts, words)
        return words.take(layout.sources) ^ scrambler()[:slots]

    def decode_each(self, ratios: np.ndarray, first: int, bits: int) -> list[Decoded]:
        count, layout = len(ratios), _layout(self, bits, ratios.shape[1] - first)
        odds, decided = np.empty((count, *layout.shape), np.float32), np.empty((count, bits), "u1")
        messages = np.empty((layout.lifting // LANES, len(layout.edges), LANES), np.float32)
        scratch = np.empty((kernels.MAX_DEGREE, 4, LANES), np.float32)
        kernels.decode(
            (ratios, layout.sources, scrambler(), layout.fillers, layout.message),
            (layout.edges, layout.starts),
            MAX_ITERATIONS,
            (odds, odds.reshape(count, -1), messages, scratch),
            decided,
        )
        sources, clip = layout.sources, kernels.LLR_CLIP
        return [
            Decoded(decided[i], partial(slot_extrinsic, odds[i], sources, ratios[i, first:], clip))
            for i in range(count)
        ]


class _Layout(NamedTuple):
    """The code blocks of one burst. Their bits lie in one array, which the indices count through.

    Attributes:
        lifting: Z, the bits in a column of the base graph.
        shape: (blocks, columns, Z and a margin on each side).
        edges: Each entry of the base graph that is in use, row by row, as (column, shift).
        starts: Row r has edges[starts[r] : starts[r + 1]].
        message: The index of each message bit.
        fillers: The indices of the zeros that complete a block's last column of message bits.
        sources: The index of the bit that each slot carries.
    """

    lifting: int
    shape: tuple[int, int, int]
    edges: np.ndarray
    starts: np.ndarray
    message: np.ndarray
    fillers: np.ndarray
    sources: np.ndarray


@lru_cache(maxsize=32)
def _layout(code: Ldpc, bits: int, slots: int) -> _Layout:
    check_fit(bits, code.coded_length(bits), slots)
    is_short = bits <= 292 or (bits <= 3840 and 3 * bits <= 2 * slots)
    graph = 2 if is_short or 4 * bits <= slots else 1
    blocks = math.ceil(bits / (_MESSAGE_COLUMNS[graph] * LIFTING_SIZES[-1]))
    size = math.ceil(bits / blocks)
    z = next(z for z in LIFTING_SIZES if _MESSAGE_COLUMNS[graph] * z >= size)
    # Columns of nothing but fillers, and rows whose parity is never sent, are left out.
    used = math.ceil(size / z)
    parity = math.ceil(slots / blocks) - max(size - _UNSENT_COLUMNS * z, 0)
    rows = min(max(math.ceil(parity / z), kernels.CORE_ROWS), _ROWS[graph])
    shape = blocks, used + rows, z + 2 * kernels.MARGIN
    index = np.arange(math.prod(shape), dtype=np.uint32).reshape(shape)
    index = index[:, :, kernels.MARGIN : -kernels.MARGIN].reshape(blocks, -1)
    sent = np.hstack([index[:, _UNSENT_COLUMNS * z : size], index[:, used * z :]])
    message, fillers = index[:, :size].ravel()[:bits], index[:, size : used * z].ravel()
    edges, starts = _edges(graph, z, used, rows)
    return _Layout(z, shape, edges, starts, message, fillers, _sources(sent, slots))


def _sources(sent: np.ndarray, slots: int) -> np.ndarray:
    """Share the slots among the blocks, whose bits are the rows of `sent`, and interleave them."""
    shares = np.diff(np.arange(len(sent) + 1) * slots // len(sent))
    sources = np.empty(slots, np.uint32)
    sources[interleaver(slots)] = np.concatenate(list(map(np.resize, sent, shares)))
    return sources


def _edges(graph: int, z: int, message_columns: int, rows: int) -> tuple[np.ndarray, np.ndarray]:
    table, full = _base_graphs(), _MESSAGE_COLUMNS[graph]
    row, column, shift = table[table[:, 0] == graph][:, [1, 2, 3 + _SET_INDEX[z // (z & -z)]]].T
    kept = (row < rows) & ((column < message_columns) | (column >= full))
    column = np.where(column < full, column, column - full + message_columns)
    edges = np.stack([column[kept], shift[kept] % z], axis=1)
    return edges, np.searchsorted(row[kept], np.arange(rows + 1))


@cache
def _base_graphs() -> np.ndarray:
    return np.loadtxt(Path(__file__).with_name("base_graphs.txt"), np.int64)


_fraction = cache(Fraction)
