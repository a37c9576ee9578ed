"""The LDPC encoder, and a layered sum-product decoder, on a lifted base graph.

An edge (column, shift) of a row joins the row's check i to the column's bit (i + shift) mod Z.
Sixteen neighbouring checks are the lanes of one vector. Each column has a margin on both sides, so
that a vector may run past the column's end.

The decoder keeps a bit's belief as its odds, P(1) / P(0), and a check's message to a bit as
P(0) − P(1). Exact belief propagation then takes two divisions an edge and no logarithm, so
min-sum's approximation is not needed.
"""

import numpy as np

from gr_afdm.dsp.compiler.jit import inline, kernel, step
from gr_afdm.dsp.compiler.simd import LANES, Vector, load, maximum, store, total, zero
from gr_afdm.link.coding.slots import add_ratios

MARGIN = LANES
MAX_DEGREE = 19
CORE_ROWS = 4
LLR_CLIP = 10.0
"""The most that one slot may claim. A check can say more, and so overrule a slot hit by a pulse."""

_MAX_LOG_ODDS = 55.0
_MAX_ODDS = float(np.exp(_MAX_LOG_ODDS))
_MAX_MESSAGE = 1 - 2.0**-20  # a log-likelihood ratio of 14.6
_MIN_PROGRESS = 5e-4  # An iteration that raises the checks' mean agreement by less has stalled.


@kernel
def encode(edges: np.ndarray, starts: np.ndarray, words: np.ndarray) -> None:
    """Fill in the parity columns of each block of `words`, which start as zeros."""
    z, rows = words.shape[2] - 2 * MARGIN, len(starts) - 1
    first = words.shape[1] - rows
    # In the sum of the core rows, all parity cancels but for one shift of the first column.
    remaining_shift = 0
    for edge in range(starts[CORE_ROWS]):
        if edges[edge, 0] == first:
            remaining_shift ^= edges[edge, 1]
    for block in range(len(words)):
        word = words[block]
        for edge in range(starts[CORE_ROWS]):
            if edges[edge, 0] < first:
                shift = (edges[edge, 1] - remaining_shift) % z
                _add_shifted(word[edges[edge, 0]], shift, word[first])
        # Every other row brings in one new column, unshifted, as its last edge.
        for row in range(rows):
            if row != CORE_ROWS - 1:
                last = starts[row + 1] - 1
                for edge in range(starts[row], last):
                    _add_shifted(word[edges[edge, 0]], edges[edge, 1], word[edges[last, 0]])


@step
def _add_shifted(source: np.ndarray, shift: int, target: np.ndarray) -> None:
    z = len(source) - 2 * MARGIN
    _add(source[MARGIN + shift : MARGIN + z], target[MARGIN:])
    _add(source[MARGIN : MARGIN + shift], target[MARGIN + z - shift :])


@inline
def _add(source: np.ndarray, target: np.ndarray) -> None:
    for i in range(len(source)):
        target[i] ^= source[i]


@kernel
def decode(
    slots: tuple[np.ndarray, ...],
    graph: tuple[np.ndarray, np.ndarray],
    iterations: int,
    memory: tuple[np.ndarray, ...],
    bits: np.ndarray,
) -> None:
    """Decode each row of ratios, which ends with the slots', into that row of `bits`.

    Each coded bit's posterior odds are left in memory[0].
    """
    ratios, sources, flips, fillers, message = slots
    odds, flat_odds, messages, scratch = memory
    for row in range(len(ratios)):
        flat = flat_odds[row]
        flat[:] = 0
        add_ratios(ratios[row, -len(sources) :], sources, flips, LLR_CLIP, flat)
        for index in fillers:
            flat[index] = -_MAX_LOG_ODDS
        for i in range(0, len(flat), LANES):
            store(flat, (i,), _exp(_clip(load(flat, (i,)), -_MAX_LOG_ODDS, _MAX_LOG_ODDS)))
        for block in range(odds.shape[1]):
            _decode_block(graph[0], graph[1], iterations, odds[row, block], messages, scratch)
        for i in range(bits.shape[1]):
            bits[row, i] = flat[message[i]] > 1


@step
def _decode_block(
    edges: np.ndarray,
    starts: np.ndarray,
    iterations: int,
    odds: np.ndarray,
    messages: np.ndarray,
    scratch: np.ndarray,
) -> None:
    """Iterate until the block is a codeword, or stops coming closer to one."""
    rows, best, stalled = len(starts) - 1, -1.0, 0
    # A short block may stall for long and still decode, and its iterations are cheap.
    max_stalled = 6 + 32 // len(messages)
    messages[:] = 0
    for _ in range(iterations):
        agreement = 0.0
        for row in range(rows):
            agreement += _update_row(edges, starts[row], starts[row + 1], odds, messages, scratch)
        agreement /= rows * len(messages) * LANES
        best, stalled = (agreement, 0) if agreement > best + _MIN_PROGRESS else (best, stalled + 1)
        if stalled == max_stalled or _is_codeword(edges, starts, odds):
            return


@step
def _update_row(
    edges: np.ndarray,
    start: int,
    stop: int,
    odds: np.ndarray,
    messages: np.ndarray,
    scratch: np.ndarray,
) -> float:
    """Renew one row's messages. Returns the sum over its checks of P(holds) − P(fails)."""
    z = odds.shape[1] - 2 * MARGIN
    _copy_heads(edges, start, stop, odds)
    agreement = zero(load(odds, (0, 0)))
    for vector in range(len(messages)):
        before = zero(agreement) + _MAX_MESSAGE
        for edge in range(start, stop):
            # Without this check's last message, the bit's odds are one / nought.
            old = load(messages, (vector, edge, 0))
            one = load(odds, _place(edges, edge, vector, z)) * (1 + old)
            nought = 1 - old
            belief = (nought - one) / (nought + one)
            store(scratch, (edge - start, 0, 0), one)
            store(scratch, (edge - start, 1, 0), nought)
            store(scratch, (edge - start, 2, 0), belief)
            store(scratch, (edge - start, 3, 0), before)
            before *= belief
        agreement += before
        after = zero(agreement) + 1
        for edge in range(stop - 1, start - 1, -1):
            new = load(scratch, (edge - start, 3, 0)) * after
            after *= load(scratch, (edge - start, 2, 0))
            one = load(scratch, (edge - start, 0, 0)) * (1 - new)
            nought = load(scratch, (edge - start, 1, 0)) * (1 + new)
            store(messages, (vector, edge, 0), new)
            posterior = _clip(one / nought, 1 / _MAX_ODDS, _MAX_ODDS)
            store(odds, _place(edges, edge, vector, z), posterior)
    for edge in range(start, stop):  # What was written past a column's end belongs at its start.
        column, overhang = edges[edge, 0], edges[edge, 1] % LANES
        store(odds, (column, overhang), load(odds, (column, z + overhang)))
    return total(agreement)


@step
def _is_codeword(edges: np.ndarray, starts: np.ndarray, odds: np.ndarray) -> bool:
    """Whether the likelier value of every bit satisfies every check."""
    z = odds.shape[1] - 2 * MARGIN
    for row in range(len(starts) - 1):
        _copy_heads(edges, starts[row], starts[row + 1], odds)
        for vector in range(z // LANES):
            signs = zero(load(odds, (0, 0))) + 1
            for edge in range(starts[row], starts[row + 1]):
                signs *= _clip((1 - load(odds, _place(edges, edge, vector, z))) * 1e9, -1.0, 1.0)
            if total(signs) < LANES:
                return False
    return True


@inline
def _copy_heads(edges: np.ndarray, start: int, stop: int, odds: np.ndarray) -> None:
    """Repeat the first bits of a row's columns after their last."""
    for edge in range(start, stop):
        column = edges[edge, 0]
        store(odds, (column, odds.shape[1] - MARGIN), load(odds, (column, MARGIN)))


@inline
def _place(edges: np.ndarray, edge: int, vector: int, z: int) -> tuple[int, int]:
    bit = vector * LANES + edges[edge, 1]
    return edges[edge, 0], MARGIN + (bit if bit < z else bit - z)


@inline
def _clip(x: Vector, low: float, high: float) -> Vector:
    return maximum(maximum(x * -1, -high) * -1, low)


@inline
def _exp(x: Vector) -> Vector:
    """exp(x), as a short series to the 64th power."""
    x = x * (1 / 64)
    y = 1 + x * (1 + x * (1 / 2 + x * (1 / 6 + x * (1 / 24 + x * (1 / 120)))))
    for _ in range(6):
        y *= y
    return y
