"""What a noisy data symbol says about its point and its bits."""

import numpy as np

from gr_afdm.dsp import qam
from gr_afdm.dsp.compiler.jit import inline, kernel
from gr_afdm.dsp.compiler.simd import LANES, Vector, load, maximum, padded, store, zero
from gr_afdm.methods import MODULATIONS

_ROWS_TO_RECOGNIZE = 8


def posterior(
    symbols: np.ndarray, variance: np.ndarray, modulation: str
) -> tuple[np.ndarray, np.ndarray]:
    """Each data symbol's mean given the constellation, and each row's mean variance about it."""
    mean, length = _padded_axes(symbols, modulation)
    spread = np.empty_like(mean)
    _moments(qam.levels(modulation), variance, mean, spread)
    points = mean[:, :length].copy()
    points = points.astype(np.complex64) if modulation == "bpsk" else points.view(np.complex64)
    return points, spread[:, :length].sum(axis=1).astype(float) / symbols.shape[1]


def calibrated(symbols: np.ndarray, variance: np.ndarray, modulation: str) -> np.ndarray:
    """Correct each row's variance by how its symbols really scatter around the constellation.

    These are expectation-maximization steps. They take in what a model of the error leaves out:
    a wrong noise level, a wrong channel, interference. From far too high a variance they would
    barely move, so the scatter around the nearest points limits where they start.
    """
    known, sides = symbols.any(axis=1), 2 if modulation == "bpsk" else 1

    def scatter(points: np.ndarray, spread: np.ndarray | float = 0.0) -> np.ndarray:
        squares = (qam.axes(symbols - points, modulation) ** 2).sum(axis=1) / symbols.shape[1]
        return np.maximum(sides * (squares + np.asarray(spread, float)), 1e-12)

    nearest = qam.map_bits(qam.decide_bits(symbols, modulation), modulation)
    measured = np.minimum(variance, 2 * scatter(nearest))
    for _ in range(3):
        measured = scatter(*posterior(symbols, measured, modulation))
    return np.where(known, measured, variance)


def likeliest_modulation(symbols: np.ndarray, variance: np.ndarray) -> str:
    """The constellation that best explains some unbiased symbols, shape (rows, count)."""
    clearest = np.argsort(variance)[:_ROWS_TO_RECOGNIZE]
    symbols, variance = symbols[clearest], variance[clearest]

    def likelihood(modulation: str) -> float:
        own, points = calibrated(symbols, variance, modulation), qam.constellation(modulation)
        distance = abs(symbols[..., None] - points) ** 2 / own[:, None, None]
        each = np.logaddexp.reduce(-distance, axis=2) - np.log(len(points) * own)[:, None]
        return float(each.sum())

    return max(MODULATIONS, key=likelihood)


def bit_ratios(symbols: np.ndarray, variance: np.ndarray, modulation: str) -> np.ndarray:
    """ln(P(1) / P(0)) for each bit, from the nearest point of each kind.

    That is exact for BPSK and QPSK.

    Args:
        symbols: Unbiased estimates, shape (rows, count).
        variance: Their complex error's, shape (rows,) or (rows, count).

    Returns:
        Shape (rows, count × bits a symbol), float32.
    """
    if np.ndim(variance) == 2:
        unit = bit_ratios(symbols, np.ones(len(symbols)), modulation).reshape(*symbols.shape, -1)
        unit /= np.maximum(variance, 1e-12, dtype=np.float32)[..., None]
        return unit.reshape(len(symbols), -1)
    levels = qam.levels(modulation)
    if len(levels) == 2:
        values = qam.axes(symbols, modulation)
        ratios = np.empty(values.shape, np.float32)
        _linear_ratios(4 * levels[1], np.array(variance, float), values, ratios)
        return ratios
    precision = (1 / np.maximum(variance, 1e-12)).astype(np.float32)
    rows, (whole, length) = len(symbols), _padded_axes(symbols, modulation)
    width = len(levels).bit_length() - 1
    ratios = np.empty((rows, width, whole.shape[1]), np.float32)
    _nearest_ratios(levels, precision, whole, ratios)
    return ratios[:, :, :length].transpose(0, 2, 1).reshape(rows, length * width)


def _padded_axes(symbols: np.ndarray, modulation: str) -> tuple[np.ndarray, int]:
    values = qam.axes(symbols, modulation)
    whole = np.zeros((len(values), padded(values.shape[1])), np.float32)
    whole[:, : values.shape[1]] = values
    return whole, values.shape[1]


@kernel
def _moments(
    levels: np.ndarray,
    variance: np.ndarray,
    values: np.ndarray,
    spread: np.ndarray,
) -> None:
    for row in range(len(values)):
        precision = 1 / variance[row]
        for i in range(0, values.shape[1], LANES):
            value = load(values, (row, i))
            best = _closeness(value, levels[0]) * precision
            for level in levels:
                best = maximum(best, _closeness(value, level) * precision)
            weights = first = second = zero(value)
            for level in levels:
                weight = _exp(_closeness(value, level) * precision - best)
                weights += weight
                first += weight * level
                second += weight * level**2
            mean = first / weights
            store(values, (row, i), mean)
            store(spread, (row, i), maximum(second / weights - mean * mean, 0.0))


@kernel
def _linear_ratios(
    slope: float, variance: np.ndarray, values: np.ndarray, ratios: np.ndarray
) -> None:
    for row in range(len(values)):
        scale = np.float32(slope / (1e-12 if variance[row] < 1e-12 else variance[row]))
        for i in range(values.shape[1]):
            ratios[row, i] = values[row, i] * scale


@kernel
def _nearest_ratios(
    levels: np.ndarray, precision: np.ndarray, values: np.ndarray, ratios: np.ndarray
) -> None:
    width = ratios.shape[1]
    for row in range(len(values)):
        for bit in range(width):
            for i in range(0, values.shape[1], LANES):
                value = load(values, (row, i))
                if_zero, if_one = _closeness(value, levels[0]), _closeness(value, levels[-1])
                for label in range(len(levels)):
                    if label >> (width - 1 - bit) & 1:
                        if_one = maximum(if_one, _closeness(value, levels[label]))
                    else:
                        if_zero = maximum(if_zero, _closeness(value, levels[label]))
                store(ratios, (row, bit, i), (if_one - if_zero) * precision[row])


@inline
def _closeness(value: Vector, level: float) -> Vector:
    """−(value − level)², without the term that all levels share."""
    return value * (2 * level) - level**2


@inline
def _exp(x: Vector) -> Vector:
    """exp(x) for x ≤ 0, as a short series to the 32nd power. It stops falling at exp(−24).

    Rounding can leave x a little above 0, or far above at enormous precisions: that counts as 0.
    """
    x = maximum(x - maximum(x, 0.0), -24.0) * (1 / 32)
    y = 1 + x * (1 + x * (1 / 2 + x * (1 / 6 + x * (1 / 24 + x * (1 / 120)))))
    for _ in range(5):
        y *= y
    return y
