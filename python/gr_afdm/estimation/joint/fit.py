"""Fit a given number of paths to some windows, all together.

The windows are the rows of one segment: consecutive symbols, from one antenna or more. All rows
share the paths' delays and Dopplers, and each has its own gains. The gains enter linearly and are
solved exactly at every point. Delays and Dopplers take damped Gauss-Newton steps on what is left
(variable projection).
"""

import math
from typing import NamedTuple

import numpy as np

from gr_afdm.dsp.cholesky import backward, factor_row, forward, squared
from gr_afdm.dsp.compiler.jit import inline, step
from gr_afdm.dsp.compiler.simd import LANES, load, load_split, store_split, total
from gr_afdm.estimation.split_rows import dot, energy, zero_rows
from gr_afdm.estimation.window import Atoms, atom_scratch, build_atom

DOPPLER, DELAY = range(2)

LEAST_RIDGE = 1e-6  # covers the rounding of overlaps in single precision
_STEPS = 4  # of a descent, at most. Each further path brings another descent.


class Fit(NamedTuple):
    """The paths being fitted to one segment, and the working memory for it."""

    rows: np.ndarray  # [0]: how many rows are in use
    place: np.ndarray  # [path, DOPPLER or DELAY]
    weight: np.ndarray  # [row, path]
    prior: np.ndarray  # [row, path]: the weight that is expected
    trust: np.ndarray  # [path]: the noise over that expectation's variance; 0 for none
    bounds: np.ndarray  # [DOPPLER or DELAY, low or high]
    axes: int  # 1 when delays are whole and stay put, otherwise 2
    target: np.ndarray  # [row, bin]
    residual: np.ndarray  # [row, bin]
    vectors: np.ndarray  # [3·path + (0: atom, 1 + axis: its slope), bin]
    built: np.ndarray  # [path]: the place that its vectors were built for; NaN once they are stale
    directions: np.ndarray  # of the leakage
    damping: np.ndarray  # [direction]: the share that is taken out
    gram: np.ndarray  # the Cholesky factor of the atoms' overlaps
    along: np.ndarray  # [slope]: its part in the span of the atoms, in orthonormal coordinates
    normal: np.ndarray  # the Cholesky factor of the step's normal equations
    solution: np.ndarray  # [0]: the step
    previous: np.ndarray
    scratch: np.ndarray


def make_fit(
    atoms: Atoms, slots: int, rows: int, fractional: bool, reach: float, directions: np.ndarray
) -> Fit:
    """Room for `slots` paths in up to `rows` rows, with Dopplers within ±`reach`."""
    width = len(atoms.mask)
    return Fit(
        np.zeros(1, np.int64),
        np.zeros((slots, 2)),
        np.zeros((rows, slots), complex),
        np.zeros((rows, slots), complex),
        np.zeros(slots),
        np.array([[-reach, reach], [0, atoms.max_delay]], float),
        1 + fractional,
        zero_rows(rows, width),
        zero_rows(rows, width),
        zero_rows(3 * slots, width),
        np.zeros((slots, 2)),
        directions,
        np.zeros(len(directions)),
        np.zeros((slots, slots), complex),
        np.zeros((2 * slots, slots), complex),
        np.zeros((2 * slots, 2 * slots)),
        np.zeros((1, 2 * slots)),
        np.zeros((slots, 2)),
        atom_scratch(atoms),
    )


@step
def descend(atoms: Atoms, fit: Fit, count: int, noise: float) -> None:
    """Improve the paths until a step promises less than the noise in one bin of each row."""
    # A prior: the paths share a window's unit energy.
    ridge = max(noise * count, LEAST_RIDGE)
    cost, damping = solve_gains(atoms, fit, count, ridge), 1e-3
    for _ in range(_STEPS):
        if not fit.rows[0] * noise < _newton_step(fit, count, ridge, damping) < math.inf:
            break
        for p in range(count):
            for axis in range(fit.axes):
                fit.previous[p, axis] = fit.place[p, axis]
                place = fit.place[p, axis] + fit.solution[0, fit.axes * p + axis]
                fit.place[p, axis] = min(max(place, fit.bounds[axis, 0]), fit.bounds[axis, 1])
        trial = solve_gains(atoms, fit, count, ridge)
        if trial < cost:
            cost, damping = trial, max(damping / 4, 1e-5)
            continue
        for p in range(count):
            for axis in range(fit.axes):
                fit.place[p, axis] = fit.previous[p, axis]
        cost, damping = solve_gains(atoms, fit, count, ridge), damping * 10 + 0.01


@step
def solve_gains(atoms: Atoms, fit: Fit, count: int, ridge: float) -> float:
    """Solve the gains for the paths where they are. Returns ‖residual‖² + ridge·‖gains‖²."""
    vectors, weight, cost = fit.vectors, fit.weight, 0.0
    for p in range(count):
        delay, doppler = fit.place[p, DELAY], fit.place[p, DOPPLER]
        if delay != fit.built[p, DELAY] or doppler != fit.built[p, DOPPLER]:
            build_atom(atoms, delay, doppler, fit.scratch, vectors, 3 * p)
            whiten(fit, vectors, 3 * p, 1 + fit.axes)
            fit.built[p, DELAY], fit.built[p, DOPPLER] = delay, doppler
        for q in range(p + 1):
            fit.gram[p, q] = dot(vectors, 3 * p, vectors, 3 * q)
        fit.gram[p, p] += ridge + fit.trust[p]
        factor_row(fit.gram, p)
    for row in range(fit.rows[0]):
        for p in range(count):
            weight[row, p] = dot(vectors, 3 * p, fit.target, row) + fit.trust[p] * fit.prior[row, p]
        forward(fit.gram, weight, row, count)
        backward(fit.gram, weight, row, count)
        for i in range(0, fit.target.shape[1], LANES):
            left = load_split(fit.target, (row, i))
            for p in range(count):
                left -= load_split(vectors, (3 * p, i)) * weight[row, p]
            store_split(fit.residual, (row, i), left)
        cost += energy(fit.residual, row)
        for p in range(count):
            cost += ridge * squared(weight[row, p])
    return cost


@step
def residual_energy(fit: Fit) -> float:
    """After `solve_gains`: what the paths leave unexplained, in all rows."""
    value = 0.0
    for row in range(fit.rows[0]):
        value += energy(fit.residual, row)
    return value


@step
def weakest(fit: Fit, count: int) -> tuple[int, float]:
    """After `solve_gains`: the path that the others could best replace, and what that costs."""
    least, loss = 0, math.inf
    for p in range(count):
        value = _correlation(fit, p, p).real / gain_variance(fit, count, p)
        if value < loss:
            least, loss = p, value
    return least, loss


@step
def gain_variance(fit: Fit, count: int, path: int) -> float:
    """After `solve_gains`: the variance of a path's gain, for noise of variance 1."""
    for i in range(count):
        fit.along[0, i] = i == path
    forward(fit.gram, fit.along, 0, count)
    variance = 0.0
    for i in range(path, count):
        variance += squared(fit.along[0, i])
    return variance


@step
def whiten(fit: Fit, vectors: np.ndarray, first: int, rows: int) -> None:
    """Turn down the leakage's directions in some rows of `vectors`."""
    for k in range(len(fit.damping)):
        if fit.damping[k] == 0:
            break
        for row in range(first, first + rows):
            along = load(fit.directions, (k, 0)) * load_split(vectors, (row, 0))
            for i in range(LANES, vectors.shape[1], LANES):
                along += load(fit.directions, (k, i)) * load_split(vectors, (row, i))
            excess = total(along) * fit.damping[k]
            for i in range(0, vectors.shape[1], LANES):
                value = load_split(vectors, (row, i)) - load(fit.directions, (k, i)) * excess
                store_split(vectors, (row, i), value)


@step
def _newton_step(fit: Fit, count: int, ridge: float, damping: float) -> float:
    """Leave the step in `solution`, and return the fall in cost that it promises.

    The gains follow every move, so only the part of each slope outside the atoms' span counts.
    """
    vectors, normal, along, size = fit.vectors, fit.normal, fit.along, fit.axes * count
    for p in range(count):
        for axis in range(fit.axes):
            i, slope = fit.axes * p + axis, 3 * p + 1 + axis
            for q in range(count):
                along[i, q] = dot(vectors, 3 * q, vectors, slope)
            forward(fit.gram, along, i, count)
            pull = 0.0
            for row in range(fit.rows[0]):
                pull += (
                    fit.weight[row, p].conjugate() * dot(vectors, slope, fit.residual, row)
                ).real
            fit.solution[0, i] = pull
        for q in range(p + 1):
            _fill_normal(fit, count, p, q)
        for axis in range(fit.axes):
            i, place = fit.axes * p + axis, fit.place[p, axis]
            outward = fit.solution[0, i] > 0
            pinned = place >= fit.bounds[axis, 1] if outward else place <= fit.bounds[axis, 0]
            curvature = energy(vectors, 3 * p + 1 + axis) * _correlation(fit, p, p).real
            normal[i, i] += 1e6 if pinned else damping * curvature + ridge
            factor_row(normal, i)
    forward(normal, fit.solution, 0, size)
    promise = 0.0
    for i in range(size):
        promise += fit.solution[0, i] ** 2
    backward(normal, fit.solution, 0, size)
    return promise


@inline
def _fill_normal(fit: Fit, count: int, p: int, q: int) -> None:
    """The entries of the normal equations that join path p's slopes to path q's."""
    gains = _correlation(fit, p, q)
    for axis in range(fit.axes):
        for other in range(fit.axes if q < p else axis + 1):
            i, j = fit.axes * p + axis, fit.axes * q + other
            overlap = complex(dot(fit.vectors, 3 * p + 1 + axis, fit.vectors, 3 * q + 1 + other))
            for k in range(count):
                overlap -= fit.along[i, k].conjugate() * fit.along[j, k]
            fit.normal[i, j] = (overlap * gains).real


@inline
def _correlation(fit: Fit, p: int, q: int) -> complex:
    """Σ conj(gain p) · gain q over the rows."""
    value = 0j
    for row in range(fit.rows[0]):
        value += fit.weight[row, p].conjugate() * fit.weight[row, q]
    return value
