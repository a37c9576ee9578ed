"""Orthogonal matching pursuit on a grid, the baseline that the paper credits to Benzine et al."""

import numpy as np

from gr_afdm import checks
from gr_afdm.estimation.baselines.dictionary import (
    least_squares,
    line_for,
    make_grid,
    residual_noise,
    run_baseline,
)
from gr_afdm.estimation.found import MAX_PATHS, Found
from gr_afdm.estimation.overlap import doppler_reach
from gr_afdm.paths import Paths
from gr_afdm.waveform import Waveform


def orthogonal_pursuit(
    waveform: Waveform,
    bins: np.ndarray,
    *,
    grid_step: float = 0.5,
    max_paths: int = 15,
    significance: float = 4.0,
    fractional_delay: bool | None = None,
) -> Paths:
    """Add the grid point that best matches the residual, solve all gains together, and repeat.

    Args:
        grid_step: In subcarriers, and in chips when delays are fractional.
        max_paths: T_iter. A path between grid points takes several.
        significance: Stop at a point that explains fewer noise variances than this.
        fractional_delay: Put grid points between whole chips. By default a pulse does.
    """
    step = checks.number("grid_step", grid_step, 0.01, 1)
    significance = checks.number("significance", significance, 0, 1000)
    line, fractional = line_for(waveform, fractional_delay)
    grid = make_grid(waveform, line, step if fractional else 1.0, step, doppler_reach(waveform))
    width = waveform.window_length
    slots = min(checks.integer("max_paths", max_paths, 1, MAX_PATHS), len(grid.atoms), width)
    filters = (grid.atoms / np.linalg.norm(grid.atoms, axis=1, keepdims=True)).conj().T

    def fit(window: np.ndarray, noise: np.ndarray) -> Found:
        points = np.zeros((len(window), slots), int)
        weight, residual = np.zeros(points.shape, complex), window.copy()
        rows = np.arange(len(window))
        for count in range(1, slots + 1):
            match = abs(residual[rows] @ filters)
            np.put_along_axis(match, points[rows, : count - 1], -1, 1)
            points[rows, count - 1] = match.argmax(axis=1)
            atoms = grid.atoms[points[rows, :count]]
            trial, left = least_squares(atoms, window[rows], noise[rows])
            explained = np.sum(abs(residual[rows]) ** 2 - abs(left) ** 2, axis=1)
            better = explained > significance * noise[rows]
            rows = rows[better]
            weight[rows, :count], residual[rows] = trial[better], left[better]
            if not rows.size:
                break
        level = residual_noise(residual, np.count_nonzero(weight, axis=1))
        return Found(weight, grid.delay[points], grid.doppler[points], level)

    return run_baseline(waveform, bins, line, slots, slots * width + len(grid.atoms), fit)
