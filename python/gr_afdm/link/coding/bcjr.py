"""Soft output for the K = 7 convolutional code: the BCJR algorithm, on probabilities.

A complex array holds states 2s and 2s + 1 as one element, which lets a vector's `load` and `store`
do the trellis's shuffle.
"""

import numpy as np

from gr_afdm.dsp.compiler.jit import inline, kernel
from gr_afdm.dsp.compiler.simd import LANES, Vector, imag, join, load, real, store, total, zero
from gr_afdm.link.coding.trellis import BRANCH_BITS, HALF, LLR_CLIP, STATES

_OUTPUTS = BRANCH_BITS.astype(np.float32, order="C")
_FLOOR = 1e-10  # of a state's probability. It keeps products from underflowing.
# Steps whose forward probabilities are held at once. A longer frame computes them twice, in place
# of taking 34 MB.
_WINDOW = 8192


def posterior_odds(ratios: np.ndarray) -> np.ndarray:
    """P(1) / P(0) for each coded bit, from their ratios. Both have shape (2 × steps,), float32."""
    odds = np.exp(ratios.clip(-LLR_CLIP, LLR_CLIP))
    windows = [odds[first : first + 2 * _WINDOW] for first in range(0, len(odds), 2 * _WINDOW)]
    forward = np.empty((len(windows[0]) // 2 + 1, STATES), np.float32)
    backward, zero_state = np.empty((2, STATES), np.float32), np.arange(STATES) == 0
    starts, end = [zero_state], zero_state
    for window in windows[:-1]:
        forward[0] = starts[-1]
        _forward(window, forward, forward.view(np.complex64))
        starts.append(forward[-1].copy())
    for window in reversed(windows):
        states = forward[: len(window) // 2 + 1]
        states[0], backward[:] = starts.pop(), end
        _forward(window, states, states.view(np.complex64))
        _backward(window, states, backward, backward.view(np.complex64))
        end = backward[0].copy()
    return odds


@inline
def _branches(s: int, odds: np.ndarray, n: int) -> tuple[Vector, Vector]:
    """The likelihoods of the branches from s to 2s, and of their complements."""
    first, second = load(_OUTPUTS, (0, s)), load(_OUTPUTS, (1, s))
    a, b = odds[2 * n], odds[2 * n + 1]
    scale = 1 / ((1 + a) * (1 + b))
    same = (first * a + (1 - first)) * (second * b + (1 - second))
    opposite = ((1 - first) * a + first) * ((1 - second) * b + second)
    return same * scale, opposite * scale


@inline
def _normalize(states: np.ndarray, row: int) -> None:
    sums = zero(load(states, (row, 0)))
    for s in range(0, STATES, LANES):
        sums += load(states, (row, s))
    scale = 1 / total(sums)
    for s in range(0, STATES, LANES):
        store(states, (row, s), load(states, (row, s)) * scale + _FLOOR)


@kernel
def _forward(odds: np.ndarray, states: np.ndarray, pairs: np.ndarray) -> None:
    for n in range(len(states) - 1):
        for s in range(0, HALF, LANES):
            same, opposite = _branches(s, odds, n)
            low, high = load(states, (n, s)), load(states, (n, s + HALF))
            following = join(low * same + high * opposite, low * opposite + high * same)
            store(pairs, (n + 1, s), following)
        _normalize(states, n + 1)


@kernel
def _backward(
    odds: np.ndarray,
    forward: np.ndarray,
    states: np.ndarray,
    pairs: np.ndarray,
) -> None:
    """Replace `odds` by the posterior odds. The two rows of `states` take turns."""
    steps = len(forward) - 1
    for n in range(steps - 1, -1, -1):
        row = n % 2
        first_one = first_zero = second_one = second_zero = zero(load(states, (0, 0)))
        for s in range(0, HALF, LANES):
            same, opposite = _branches(s, odds, n)
            following = load(pairs, (1 - row, s))
            even, odd = real(following), imag(following)
            store(states, (row, s), even * same + odd * opposite)
            store(states, (row, s + HALF), even * opposite + odd * same)
            low, high = load(forward, (n, s)), load(forward, (n, s + HALF))
            same, opposite = same * (low * even + high * odd), opposite * (low * odd + high * even)
            first, second = load(_OUTPUTS, (0, s)), load(_OUTPUTS, (1, s))
            first_one += first * same + (1 - first) * opposite
            first_zero += first * opposite + (1 - first) * same
            second_one += second * same + (1 - second) * opposite
            second_zero += second * opposite + (1 - second) * same
        _normalize(states, row)
        odds[2 * n] = _odds(first_one, first_zero)
        odds[2 * n + 1] = _odds(second_one, second_zero)


@inline
def _odds(one: Vector, nought: Vector) -> float:
    return (total(one) + 1e-36) / (total(nought) + 1e-36)
