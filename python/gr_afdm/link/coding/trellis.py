"""The K = 7 convolutional code's trellis, its encoder and its Viterbi decoder.

A state is the last six bits, the newest lowest. States s and s + 32 both lead to 2s and 2s + 1.
Both polynomials have their first and last tap, so those four branches carry only two outputs: one
pair of coded bits, and its complement.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

from gr_afdm.dsp.compiler.jit import brief_kernel, kernel, step
from gr_afdm.dsp.compiler.simd import LANES, load, maximum, padded, total, zero
from gr_afdm.link.coding.slots import add_ratios

TAIL = 6
"""The zeros that bring the encoder back to its first state."""
STATES = 1 << TAIL
HALF = STATES // 2
LLR_CLIP = 16.0
"""The most that one slot may claim, so that a slot hit by a pulse can be overruled."""

_POLYNOMIALS = (109, 79)  # Bit i of each is the tap on the input of i steps ago.
_CODED = np.array([[(r & p).bit_count() % 2 for r in range(2 * STATES)] for p in _POLYNOMIALS])
BRANCH_BITS = _CODED[:, :STATES:2]
"""The two coded bits on the branch from each state s < 32 to state 2s, shape (2, 32)."""

# Viterbi's metrics are 16-bit integers. A step moves one by at most 2 × 511, so they lie within
# 12,264 of each other, and cannot overflow in the 16 steps after state 0's is taken from them all.
_MEAN_SOFT, _MAX_SOFT, _RESET_STEPS, _UNREACHED = 64, 511, 16, -13000
_INDEX = ir.IntType(32)


def convolve(bits: np.ndarray, sources: np.ndarray, flips: np.ndarray) -> np.ndarray:
    """Code `bits` and the tail. Slot i gets coded bit sources[i], XORed with flips[i]."""
    coded, slots = np.empty(2 * (len(bits) + TAIL), np.uint8), np.empty(len(sources), np.uint8)
    _convolve(np.ascontiguousarray(bits, np.uint8), sources, flips, coded, slots)
    return slots


def viterbi(ratios: np.ndarray, sources: np.ndarray, flips: np.ndarray, count: int) -> np.ndarray:
    """The likeliest `count` bits for each row of float32 ratios, which ends with the slots'."""
    coded = 2 * (count + TAIL)
    sums, soft = np.empty(padded(coded), np.float32), np.empty(coded, np.int16)
    choices, bits = np.empty(count + TAIL, np.int64), np.empty((len(ratios), count), np.uint8)
    _viterbi(ratios, sources, flips, sums, soft, choices, bits)
    return bits


def coded_ratios(
    ratios: np.ndarray, sources: np.ndarray, flips: np.ndarray, count: int
) -> np.ndarray:
    """The ratio of each coded bit of `count` bits and the tail, from the slots' ratios."""
    sums = np.empty(2 * (count + TAIL), np.float32)
    _sum_ratios(ratios, sources, flips, sums)
    return sums


@brief_kernel
def _convolve(
    bits: np.ndarray, sources: np.ndarray, flips: np.ndarray, coded: np.ndarray, slots: np.ndarray
) -> None:
    register = 0
    for n in range(len(bits) + TAIL):
        register = (2 * register + (bits[n] if n < len(bits) else 0)) & (2 * STATES - 1)
        coded[2 * n], coded[2 * n + 1] = _CODED[0, register], _CODED[1, register]
    for slot in range(len(slots)):
        slots[slot] = coded[sources[slot]] ^ flips[slot]


@kernel
def _viterbi(
    ratios: np.ndarray,
    sources: np.ndarray,
    flips: np.ndarray,
    sums: np.ndarray,
    soft: np.ndarray,
    choices: np.ndarray,
    bits: np.ndarray,
) -> None:
    for row in range(len(ratios)):
        _sum_ratios(ratios[row, -len(sources) :], sources, flips, sums)
        _quantize(sums, soft)
        _search(soft, choices)
        _trace_back(choices, bits[row])


@brief_kernel
def _sum_ratios(
    ratios: np.ndarray, sources: np.ndarray, flips: np.ndarray, sums: np.ndarray
) -> None:
    sums[:] = 0
    add_ratios(ratios, sources, flips, LLR_CLIP, sums)


@step
def _trace_back(choices: np.ndarray, bits: np.ndarray) -> None:
    place = 0  # of the state's choice: state 2s + b has bit s + 32b
    for n in range(len(choices) - 1, -1, -1):
        if n < len(bits):
            bits[n] = place >> 5
        place = (place & 1) << 5 | (place & 31) >> 1 | (choices[n] >> place & 1) << 4


@step
def _quantize(ratios: np.ndarray, soft: np.ndarray) -> None:
    magnitudes = zero(load(ratios, (0,)))
    for i in range(0, len(ratios), LANES):
        magnitudes += maximum(load(ratios, (i,)), load(ratios, (i,)) * -1)
    scale = np.float32(_MEAN_SOFT * len(soft) / (total(magnitudes) + 1e-25))
    limit = np.float32(_MAX_SOFT)
    for i in range(len(soft)):
        soft[i] = np.int32(np.rint(min(max(ratios[i] * scale, -limit), limit)))


@intrinsic
def _search(_: Any, soft: Any, choices: Any) -> Any:
    """Find the best path into each state at each step, from int16 soft bits, two a step.

    Bit s + 32b of a step's choices is set if state 2s + b is best reached from s + 32. This is
    written in LLVM's vectors, which keeps all 64 metrics in registers.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        pairs = zip(signature.args, values, strict=True)
        inputs, outputs = (context.make_array(kind)(context, builder, v) for kind, v in pairs)
        start = ir.VectorType(ir.IntType(16), STATES)([0] + [_UNREACHED] * (STATES - 1))
        metrics = cgutils.alloca_once_value(builder, start)
        with cgutils.for_range(builder, outputs.nitems) as loop:
            n = loop.index
            places = (builder.add(builder.add(n, n), n.type(i)) for i in (0, 1))
            received = [builder.load(builder.gep(inputs.data, [place])) for place in places]
            new, chosen = _add_compare_select(builder, builder.load(metrics), received)
            builder.store(chosen, builder.gep(outputs.data, [n]))
            builder.store(new, metrics)
            with builder.if_then(cgutils.is_null(builder, builder.urem(n, n.type(_RESET_STEPS)))):
                builder.store(builder.sub(new, _pick(builder, [new], [0] * STATES)), metrics)

    return types.void(soft, choices), generate


def _add_compare_select(builder: Any, metrics: Any, received: list[Any]) -> tuple[Any, Any]:
    """The instructions of one step. Returns the new metrics, and the choices."""
    low, high = (_pick(builder, [metrics], range(start, start + HALF)) for start in (0, HALF))
    branch = low.type(None)
    for soft, bits in zip(received, BRANCH_BITS, strict=True):
        lanes = _pick(builder, [builder.insert_element(branch, soft, _INDEX(0))], [0] * HALF)
        branch = builder.add(branch, builder.mul(lanes, low.type((2 * bits - 1).tolist())))
    best, chosen = [], []
    for from_low, from_high in ((builder.add, builder.sub), (builder.sub, builder.add)):
        a, b = from_low(low, branch), from_high(high, branch)
        chosen.append(builder.icmp_signed(">", b, a))
        best.append(builder.select(chosen[-1], b, a))
    new = _pick(builder, best, [s + HALF * b for s in range(HALF) for b in (0, 1)])
    return new, builder.bitcast(_pick(builder, chosen, range(STATES)), ir.IntType(STATES))


def _pick(builder: Any, vectors: list[Any], lanes: Sequence[int]) -> Any:
    """A vector of the given lanes of one vector, or of two laid end to end."""
    order = ir.VectorType(_INDEX, len(lanes))(list(lanes))
    return builder.shuffle_vector(vectors[0], vectors[-1], order)
