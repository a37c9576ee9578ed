"""Fit a channel's paths to a known signal.

Delays are in chips, and Dopplers in cycles a chip. Of n received chips, chip k is

    Σ gain · known(first + k − delay) · exp(j2π · doppler · (k − n/2)) + noise,

where `known` has the raised-cosine pulse that chips have after the matched filter. So a gain is
that in the middle. The synchronizer's kernels call `model` and `search` directly, and leave out
the `refinement`.
"""

import math
from typing import NamedTuple

import numpy as np

from gr_afdm.dsp.compiler.jit import kernel
from gr_afdm.dsp.compiler.reference import by_reference
from gr_afdm.dsp.compiler.simd import LANES
from gr_afdm.dsp.fft import to_split
from gr_afdm.link.fitting.model import Model, build_atom, make_model, subtract
from gr_afdm.link.fitting.refinement import drop_redundant, refine, solve_gains
from gr_afdm.link.fitting.search import Grid, add_paths, make_grid

_LEAST_NOISE = 1e-6  # of the power: the pulse's model is no better
_ROUGH_STEPS = 2  # of refinement, while paths are still being added
_PARAMETERS = 2  # complex values that a path takes out of the noise


class FittedPaths(NamedTuple):
    """Paths, strongest first. Where `received` had rows, so have `gain`, `residual` and `noise`."""

    gain: np.ndarray
    delay: np.ndarray
    doppler: np.ndarray
    residual: np.ndarray
    noise: np.ndarray  # its power in a chip, with the part that the fit took for paths


def fit_paths(
    received: np.ndarray,
    known: np.ndarray,
    rolloff: float,
    delays: tuple[float, float],
    max_doppler: float,
    *,
    first: int = 0,
    max_paths: int = 16,
    dynamic_range_db: float = 35.0,
    start: FittedPaths | None = None,
    unambiguous: int = 0,
) -> FittedPaths:
    """Add paths until the rest is noise, and refine them together. There may be none.

    Args:
        received: Finite chips at any level: shape (n,), or (antennas, n).
        known: The chips that were sent, with zeros for unknown ones and beyond both ends.
        delays: The least and the greatest that are searched.
        max_doppler: The same, to either side.
        first: The chip of `known` that a path with no delay brings to the first received chip.
        dynamic_range_db: Paths so far below the channel's power are left in the residual.
        start: Paths to refine and add to. Only their delays and Dopplers are read.
        unambiguous: The received chip from which the signal is noise-like, if it starts with
            chirps. Those confuse delay with Doppler.
    """
    rows = np.atleast_2d(received)
    middle, reach = round(sum(delays) / 2), math.ceil((delays[1] - delays[0]) / 2 + 0.5)
    places = np.empty((0, 2))
    if start is not None:
        places = np.column_stack([start.delay - middle, start.doppler])[:max_paths]
    m = _model(known, rolloff, first - middle, rows.shape, reach, max_paths)
    levels = np.linalg.norm(rows.astype(complex), axis=1, keepdims=True) / math.sqrt(m.length)
    if not (m.energy and levels.any()):
        none = np.zeros((*received.shape[:-1], 0), complex)
        return FittedPaths(none, np.zeros(0), np.zeros(0), received, _power(received))
    chips = np.zeros((len(rows), m.rows * LANES), np.complex64)
    chips[:, : m.length] = rows * (1 / np.where(levels, levels, 1))
    split = to_split(chips)
    doppler = max(max_doppler, 1 / m.length)
    grid = make_grid(m, -reach, reach, doppler, unambiguous, 1, dynamic_range_db)

    rough = solve_gains(m, split, places, np.zeros((len(places), len(rows)), complex))
    best = refine(m, split, places, rough.gains)
    while len(best.places) < max_paths:
        _set_paths(m, split, best.places, best.gains)
        count = _add_paths(m, grid, len(best.places), max_paths)
        if count <= len(best.places):
            break
        best = refine(m, split, m.paths[:count, :2].copy(), m.gains[:count].copy(), _ROUGH_STEPS)
    if len(best.places) > len(places):
        best = refine(m, split, best.places, best.gains)
    energy = m.length * np.sum((levels[:, 0] > 0) / best.noise)
    best = drop_redundant(m, split, best, max(grid.significance, grid.negligible * energy))

    _set_paths(m, split, best.places, best.gains)
    order = np.argsort(-np.sum(abs(best.gains) ** 2 / best.noise, axis=1))
    gain = (best.gains[order].T * levels).reshape(*received.shape[:-1], len(order))
    residual = (_residual(m) * levels.astype(np.float32)).reshape(received.shape)
    noise = _power(residual) / max(1 - _PARAMETERS * len(order) / m.length, 0.5)
    return FittedPaths(gain, best.places[order, 0] + middle, best.places[order, 1], residual, noise)


def apply_paths(
    paths: FittedPaths, known: np.ndarray, rolloff: float, length: int, first: int = 0
) -> np.ndarray:
    """The chips that these paths make of `known`: shape (length,), or (antennas, length)."""
    gains, reach = np.atleast_2d(paths.gain), math.ceil(abs(paths.delay).max(initial=0))
    m = _model(known, rolloff, first, (len(gains), length), reach, len(paths.delay))
    _set_paths(m, np.zeros(1), np.column_stack([paths.delay, paths.doppler]), -gains.T)
    return _residual(m).reshape(*paths.gain.shape[:-1], length)


def _model(
    known: np.ndarray, rolloff: float, first: int, shape: tuple[int, ...], reach: int, paths: int
) -> Model:
    """For received chips of this shape, and delays of up to `reach` chips either way."""
    margin = reach + LANES + 1  # The search takes sixteen delays at a time.
    signal = np.zeros(shape[1] + 2 * margin, np.complex64)
    part = known[max(first - margin, 0) : max(first + shape[1] + margin, 0)]
    signal[max(margin - first, 0) :][: len(part)] = part
    return make_model(signal, margin, rolloff, shape[0], 0.0, paths, _LEAST_NOISE)


def _set_paths(m: Model, chips: np.ndarray, places: np.ndarray, gains: np.ndarray) -> None:
    """Give the model these paths, and what they leave of `chips`."""
    m.paths[: len(places), :2], m.gains[:], m.residual[:] = places, 0, chips
    m.gains[: len(places)] = gains
    _subtract_paths(m, len(places))


def _residual(m: Model) -> np.ndarray:
    parts = m.residual.reshape(len(m.noise), m.rows, 2, LANES).swapaxes(2, 3)
    return np.ascontiguousarray(parts).view(np.complex64).reshape(len(parts), -1)[:, : m.length]


def _power(chips: np.ndarray) -> np.ndarray:
    return np.mean(np.square(abs(chips), dtype=float), axis=-1)


@kernel
def _subtract_paths(model: Model, count: int) -> None:
    m = by_reference(model)
    for path in range(count):
        build_atom(m, path)
        for antenna in range(len(m.noise)):
            subtract(m, path, antenna, m.gains[path, antenna])


@kernel
def _add_paths(model: Model, grid: Grid, count: int, most: int) -> int:
    return add_paths(by_reference(model), by_reference(grid), count, count, most)
