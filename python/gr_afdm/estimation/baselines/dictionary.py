"""What the four baselines share: atoms as NumPy arrays, the noise level, and the way to Paths.

The baselines are the schemes that the paper compares against. They are written for reading, as
batched linear algebra on the same window and atoms as the other estimators.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gr_afdm.channel.taps import DelayLine, chirp_line, delay_line
from gr_afdm.dsp.compiler.jit import kernel
from gr_afdm.estimation.found import Found, make_found, to_paths
from gr_afdm.estimation.window import atom_table, atoms_for, observe, path_gain
from gr_afdm.paths import Paths
from gr_afdm.waveform import Waveform

MAX_WINDOW = 1024
LEAST_NOISE = 1e-11  # a bin, beside a window of unit energy: the atoms are single precision
_MOST_NOISE = 1e-3  # its share of a window so narrow that paths reach all of it
_MAX_ELEMENTS = 1 << 23
_ELEMENTS_AT_ONCE = 1 << 18


class Grid(NamedTuple):
    """Atoms at regular delays and Dopplers, the Doppler running fastest."""

    delay: np.ndarray
    doppler: np.ndarray
    atoms: np.ndarray  # [point, bin]


def line_for(waveform: Waveform, fractional_delay: bool | None) -> tuple[DelayLine, bool]:
    """The delay line to fit, and whether its delays are fractional: by default, with a pulse."""
    fractional = bool(waveform.rolloff if fractional_delay is None else fractional_delay)
    return (delay_line(waveform, True) if fractional else chirp_line(waveform, False)), fractional


def atoms_and_slopes(
    waveform: Waveform, line: DelayLine, delay: np.ndarray, doppler: np.ndarray
) -> np.ndarray:
    """a, ∂a/∂ν and ∂a/∂τ for each path: shape (..., 3, Q + 1)."""
    table = atom_table(atoms_for(waveform, line), delay.ravel(), doppler.ravel(), slopes=True)
    return table[:, : waveform.window_length].astype(complex).reshape(*delay.shape, 3, -1)


@lru_cache(maxsize=8)
def make_grid(
    waveform: Waveform,
    line: DelayLine,
    delay_step: float,
    doppler_step: float,
    largest: float | None = None,
) -> Grid:
    """Cover delays 0 to l_max and Dopplers to ±`largest`: by default k_max + ½."""
    reach = int((largest or waveform.max_doppler + 0.5) / doppler_step + 1e-9)
    delays = np.arange(int(waveform.max_delay / delay_step + 1e-9) + 1) * delay_step
    dopplers = np.arange(-reach, reach + 1) * doppler_step
    if (points := len(delays) * len(dopplers)) * waveform.window_length > _MAX_ELEMENTS:
        raise ValueError(
            f"A grid of {points} points is too large for this estimator. "
            "Use a coarser one, or lower max_delay or max_doppler."
        )
    delays = np.minimum(delays, waveform.max_delay)
    delay, doppler = (axis.ravel() for axis in np.meshgrid(delays, dopplers, indexing="ij"))
    return Grid(delay, doppler, atoms_and_slopes(waveform, line, delay, doppler)[:, 0].copy())


def run_baseline(
    waveform: Waveform,
    bins: np.ndarray,
    line: DelayLine,
    slots: int,
    elements: int,
    fit: Callable[[np.ndarray, np.ndarray], Found],
) -> Paths:
    """Run a baseline on every row that is not silent.

    Args:
        slots: The paths that `fit` returns for each row.
        elements: The size of its largest array for one row, which sets how many it gets at once.
        fit: Takes windows of unit energy and their noise level. Its gains are the atoms' weights.
    """
    quiet = _quiet_directions(waveform)
    window = observe(waveform, bins)
    norm = np.linalg.norm(window, axis=1)
    found, not_silent = make_found(len(window), slots), np.flatnonzero(norm > 0)
    count = max(_ELEMENTS_AT_ONCE // elements, 1)
    for start in range(0, len(not_silent), count):
        rows = not_silent[start : start + count]
        scaled = window[rows] / norm[rows, None]
        noise = _noise_level(scaled, quiet) + LEAST_NOISE
        for whole, part in zip(found, fit(scaled, noise), strict=True):
            whole[rows] = part
    order = np.argsort(-abs(found.gain), axis=1, kind="stable")
    gain, delay, doppler = (np.take_along_axis(field, order, 1) for field in found[:3])
    _to_gains(line, gain, delay, doppler)
    used = gain != 0
    return to_paths(waveform, Found(gain, delay * used, doppler * used, found.noise), norm)


def least_squares(
    atoms: np.ndarray, window: np.ndarray, ridge: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The weights of each row's atoms, shape (rows, paths, bins), and the residual they leave."""
    adjoint = atoms.conj()
    gram = adjoint @ atoms.swapaxes(1, 2) + ridge[:, None, None] * np.eye(atoms.shape[1])
    weight = np.linalg.solve(gram, adjoint @ window[:, :, None])
    return weight[:, :, 0], window - (weight.swapaxes(1, 2) @ atoms)[:, 0]


def residual_noise(residual: np.ndarray, paths: np.ndarray | float) -> np.ndarray:
    """The residual's energy over its degrees of freedom. It includes what the model misses."""
    return np.sum(abs(residual) ** 2, axis=1) / np.maximum(residual.shape[1] - paths, 1)


def _noise_level(window: np.ndarray, quiet: np.ndarray) -> np.ndarray:
    """From the quiet directions, unless the weaker bins show that paths have reached those too."""
    # A third of the bins of Gaussian noise lie below ln 1.5 times its variance.
    weak = np.quantile(abs(window) ** 2, 1 / 3, axis=1) / np.log(1.5)
    if not quiet.size:
        return np.minimum(weak, _MOST_NOISE / window.shape[1])
    level = np.mean(abs(window @ quiet) ** 2, axis=1)
    return np.where(level > 4 * weak, weak, level)


@lru_cache(maxsize=8)
def _quiet_directions(waveform: Waveform) -> np.ndarray:
    """Up to a quarter of the window's directions, which paths barely reach: they hold noise."""
    if (width := waveform.window_length) > MAX_WINDOW:
        raise ValueError(
            f"The pilot's window has {width} bins, and this estimator takes {MAX_WINDOW}. "
            "Use 'joint' or one of the paper's estimators."
        )
    grid = make_grid(waveform, delay_line(waveform, True), 0.5, 0.25)
    atoms = grid.atoms[abs(grid.doppler) <= max(waveform.max_doppler, 0.25)]
    reached, directions = np.linalg.eigh(atoms.T @ atoms.conj())
    return directions[:, : min(width // 4, np.sum(reached < 0.05 * reached.mean()))].conj()


@kernel
def _to_gains(line: DelayLine, weight: np.ndarray, delay: np.ndarray, doppler: np.ndarray) -> None:
    for row in range(len(weight)):
        for p in range(weight.shape[1]):
            weight[row, p] = path_gain(line, weight[row, p], delay[row, p], doppler[row, p])
