"""Refine all of a model's paths together, and drop those that the others can stand in for.

Moving one path at a time, as the search does, is quick but stalls on paths within a chip of each
other. These are Levenberg–Marquardt steps in all delays and Dopplers at once, with the gains
solved for (variable projection). Dopplers count in cycles over the model's length here.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from gr_afdm.dsp.compiler.jit import inline, kernel
from gr_afdm.dsp.compiler.reference import by_reference
from gr_afdm.dsp.compiler.simd import LANES, conj, load, total, zero
from gr_afdm.dsp.fft import get
from gr_afdm.link.fitting.model import Model, build_atom, measure_noise, subtract
from gr_afdm.link.fitting.search import MAX_STEP

_TOLERANCE = 5e-3  # of the residual: after a step that promises less, no other is taken
# The variance of a gain's prior, beside chips of unit power. Without one, two close paths would
# take huge, opposite gains to fit the noise.
_PRIOR = 0.05
_ROUNDING = 1e-7  # of an atom's energy


class Solution(NamedTuple):
    """Some paths, and the normal equations there.

    Their columns are each path's atom, then each one's derivative by delay, and then by Doppler.
    """

    places: np.ndarray  # [path, DELAY or DOPPLER]
    gains: np.ndarray  # [path, antenna]
    noise: np.ndarray  # [antenna]
    cost: float  # minus the log of the posterior: a difference is an energy in noise variances
    gram: np.ndarray  # [column, column]
    projections: np.ndarray  # [column, antenna]: of the residual


def solve_gains(m: Model, chips: np.ndarray, places: np.ndarray, guess: np.ndarray) -> Solution:
    """The best gains for paths at these places. `chips` is in the residual's layout.

    The model is left with the gains of `guess`. The nearer those are, the less rounding matters.
    """
    count, antennas = guess.shape
    m.paths[:count, :2], m.gains[:count], m.residual[:] = places, guess, chips
    gram = np.empty((3, count, 3, count), complex)
    projections = np.empty((3, count, antennas), complex)
    _normal_equations(m, gram, projections)
    gram, projections = gram.reshape(3 * count, 3 * count), projections.reshape(-1, antennas)
    ridge = m.noise.min() / _PRIOR + _ROUNDING * m.energy
    gram[range(count), range(count)] += ridge
    change = _solve(gram[:count, :count], projections[:count] - ridge * guess) if count else guess
    after = projections - gram[:, :count] @ change
    after[:count] += ridge * change
    explained = (change.conj() * (projections[:count] + after[:count])).real.sum(axis=0)
    noise = np.maximum(m.noise - explained / m.length, m.least_noise)
    cost = m.length * np.log(noise).sum() + np.sum(abs(guess + change) ** 2) / _PRIOR
    return Solution(m.paths[:count, :2].copy(), guess + change, noise, cost, gram, after)


def refine(
    m: Model, chips: np.ndarray, places: np.ndarray, gains: np.ndarray, steps: int = 12
) -> Solution:
    """The best paths near these."""
    best, damping = solve_gains(m, chips, places, gains), 1e-4
    for _ in range(steps if len(places) else 0):
        move, promise = _step(best, damping)
        trial = solve_gains(m, chips, best.places + move * (1, 1 / m.length), best.gains)
        best, damping = (trial, damping / 4) if trial.cost < best.cost else (best, damping * 30)
        if promise < _TOLERANCE * m.length:
            break
    return best


def drop_redundant(m: Model, chips: np.ndarray, best: Solution, least: float) -> Solution:
    """Drop paths, while the rest can move to leave at most `least` noise variances more."""
    noise = best.noise
    while count := len(best.places):
        rounding = _ROUNDING * m.energy * np.eye(3 * count)
        variances = abs(np.linalg.inv(best.gram + rounding).diagonal()[:count])
        # What each path explains that no small move of the others could: a lower bound.
        own = abs(best.gains) ** 2 @ (1 / best.noise) / variances
        if own.min() > least:
            break
        kept = np.arange(count) != own.argmin()
        trial = refine(m, chips, best.places[kept], best.gains[kept])
        if m.length * np.sum(trial.noise / noise - 1) > least:
            break
        best = trial
    return best


def _solve(matrix: np.ndarray, sides: np.ndarray) -> np.ndarray:
    """For so small a system, `np.linalg.solve` spends most of its time on its checks."""
    return (lapack.zgesv if matrix.dtype == complex else lapack.dgesv)(matrix, sides)[2]


def _step(at: Solution, damping: float) -> tuple[np.ndarray, float]:
    """Each path's move in delay and Doppler, and the fall in cost that the move promises."""
    count, gram = len(at.places), at.gram
    coupling = gram[count:, :count] @ _solve(gram[:count, :count], gram[:count, count:])
    slopes = np.concatenate([at.gains, 2j * np.pi * at.gains])
    weighted = slopes.conj() / at.noise
    curvature = ((gram[count:, count:] - coupling) * (weighted @ slopes.T)).real
    gradient = (weighted * at.projections[count:]).real.sum(axis=1)
    scale = curvature.diagonal() * damping + 1 / MAX_STEP**2
    move = _solve(curvature + np.diag(scale), gradient)
    promise = float(move @ gradient)
    move *= MAX_STEP / max(abs(move).max(), MAX_STEP)
    return move.reshape(2, count).T, promise


@kernel
def _normal_equations(model: Model, gram: np.ndarray, projections: np.ndarray) -> None:
    """Subtract the paths from the residual, and fill both arrays. Columns are [kind, path]."""
    m = by_reference(model)
    for path in range(gram.shape[1]):
        build_atom(m, path)
        for antenna in range(len(m.noise)):
            subtract(m, path, antenna, m.gains[path, antenna])
        for other in range(path + 1):
            _pair_products(m, path, other, gram)
    measure_noise(m)
    for path in range(gram.shape[1]):
        for antenna in range(len(m.noise)):
            along = later = faster = zero(get(m.atoms, 0))
            for row in range(m.rows):
                value, at = get(m.residual, antenna * m.rows + row), 2 * path * m.rows + row
                product = conj(get(m.atoms, at)) * value
                along, faster = along + product, faster + product * load(m.time, (row * LANES,))
                later += conj(get(m.atoms, at + m.rows)) * value
            projections[0, path, antenna] = total(along)
            projections[1, path, antenna] = total(later)
            projections[2, path, antenna] = total(faster) / m.length


@inline
def _pair_products(m: Model, p: int, q: int, gram: np.ndarray) -> None:
    """In the sums' names, a is an atom, d its derivative by delay, and t the time."""
    aa = ad = da = dd = taa = tad = tda = ttaa = zero(get(m.atoms, 0))
    for row in range(m.rows):
        left, right = 2 * p * m.rows + row, 2 * q * m.rows + row
        a, d = conj(get(m.atoms, left)), conj(get(m.atoms, left + m.rows))
        atom, slope = get(m.atoms, right), get(m.atoms, right + m.rows)
        t = load(m.time, (row * LANES,)) * (1 / m.length)
        both, first, second = a * atom, a * slope, d * atom
        aa, ad, da, dd = aa + both, ad + first, da + second, dd + d * slope
        taa, tad, tda, ttaa = taa + both * t, tad + first * t, tda + second * t, ttaa + both * t * t
    for i, value in enumerate((aa, ad, taa, da, dd, tda, taa, tad, ttaa)):
        gram[i // 3, p, i % 3, q] = total(value)
        gram[i % 3, q, i // 3, p] = total(conj(value))
