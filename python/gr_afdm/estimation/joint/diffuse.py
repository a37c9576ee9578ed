"""A channel of too many paths to tell apart, estimated as a fixed grid of them.

The grid is finer than the window can resolve, so it can stand for any channel inside the window.
Its gains are a linear (Wiener) estimate, which needs no search, at the price of more noise.
The pilot says little of a symbol's first and last chips unless the Doppler spread is known to be
narrow, so grids of several widths are tried, and the likeliest is kept.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gr_afdm.channel.taps import delay_line
from gr_afdm.dsp.daft import idaft
from gr_afdm.dsp.energy import row_energies
from gr_afdm.dsp.pilot import insert_pilot
from gr_afdm.dsp.prefix import extend
from gr_afdm.dsp.product import each_row
from gr_afdm.estimation.aided import ChannelPrior, apply_paths, finite_rows, with_residual_noise
from gr_afdm.estimation.found import make_found
from gr_afdm.estimation.joint.leakage import leakage
from gr_afdm.estimation.window import atom_table, atoms_for
from gr_afdm.paths import Paths
from gr_afdm.waveform import Waveform

MAX_GRID = 127
WIDTHS = (1.0, 0.85, 0.72, 0.6, 0.45, 0.3, 0.15)  # of the Doppler window
_MOST_LISTED = 24
_GRID_ERROR = 4e-3  # of the channel's power
_STEP = 0.7  # chips, and subcarriers
_BATCH = 32  # symbols at a time, which fit the cache


class _Grid(NamedTuple):
    delay: np.ndarray
    doppler: np.ndarray
    analysis: np.ndarray  # the window onto the eigenvectors of its covariance, weakest first
    shares: np.ndarray  # the eigenvalues: each one's share of the window's energy
    synthesis: np.ndarray  # from those to gains


@lru_cache(maxsize=16)
def has_grid(waveform: Waveform) -> bool:
    """Whether the waveform has a pulse, and a window small enough for the grid."""
    delays, dopplers = _axes(waveform)
    return waveform.rolloff is not None and len(delays) * len(dopplers) <= MAX_GRID


def on_grid(paths: Paths) -> np.ndarray:
    """For each row of an estimate, whether it maps diffuse scattering and lists no echoes."""
    return np.count_nonzero(paths.gain, axis=1) > _MOST_LISTED


def working_noise(paths: Paths) -> np.ndarray:
    """The noise variance that an equalizer should assume with an estimate.

    A grid errs at a symbol's ends however strong the pilot is. Trusted down to the true noise, it
    would have the equalizer invert a fade that is not there.
    """
    assert paths.noise_variance is not None
    if paths.gain.shape[1] <= _MOST_LISTED:
        return paths.noise_variance
    error = _GRID_ERROR * on_grid(paths) * (abs(paths.gain) ** 2).sum(axis=1)
    return np.maximum(paths.noise_variance, error)


def grid_points(waveform: Waveform, width: float) -> tuple[np.ndarray, np.ndarray]:
    """The delay and the Doppler shift of each path, in a grid of one of the `WIDTHS`."""
    delays, dopplers = _axes(waveform)
    delay, doppler = np.meshgrid(delays, width * dopplers)
    return delay.ravel(), doppler.ravel()


def grid_paths(waveform: Waveform, window: np.ndarray) -> Paths:
    """Estimate a grid's gains for each row of a window from `observe`."""
    grids = [_grid(waveform, width) for width in WIDTHS]
    found, quiet = make_found(len(window), len(grids[0].delay)), len(_quiet_directions(waveform))
    not_silent, shares = (
        np.flatnonzero(window.any(axis=1)),
        np.array([[grid.shares] for grid in grids]),
    )
    for first in range(0, len(not_silent), _BATCH):
        rows = not_silent[first : first + _BATCH]
        along = np.array([each_row(grid.analysis, window[rows]) for grid in grids], complex)
        power = along.real**2 + along.imag**2  # [grid, row, direction]
        energy = power[0].sum(axis=1, keepdims=True)
        # The directions that no channel reaches hold the noise.
        noise = np.maximum(power[0, :, :quiet].mean(axis=1, keepdims=True), 1e-7 * energy)
        expected = energy * shares + noise
        likeliest = (np.log(expected) + power / expected).sum(axis=2).argmin(axis=0)
        for best in set(likeliest.tolist()):
            grid, chosen = grids[best], likeliest == best
            weighed = along[best, chosen] * energy[chosen] / expected[best, chosen]
            found.gain[rows[chosen]] = each_row(grid.synthesis, weighed)
            found.delay[rows[chosen]], found.doppler[rows[chosen]] = grid.delay, grid.doppler
        found.noise[rows] = noise[:, 0] * waveform.pilot_amplitude**2
    return Paths(*found)


def correct_grid(waveform: Waveform, bins: np.ndarray, prior: ChannelPrior) -> Paths:
    """Estimate again from the data, by `with_second_grid`."""
    sent = idaft(waveform, insert_pilot(waveform, prior.mean))
    received, uncertain = idaft(waveform, bins), prior.variance * waveform.data_length
    residual = received - apply_paths(waveform, sent, prior.paths)
    paths = with_second_grid(waveform, prior.paths, residual, sent, row_energies(sent) + uncertain)
    return with_residual_noise(waveform, received, sent, paths, uncertain)


def with_second_grid(
    waveform: Waveform, paths: Paths, residual: np.ndarray, sent: np.ndarray, energy: np.ndarray
) -> Paths:
    """Add a grid that fits what `paths` leave, or correct the one that an earlier call added.

    The window cannot show all that is wrong with a diffuse channel, so this fit is made in time,
    tap by tap.

    Args:
        residual, sent: Symbols in time, shape (rows, N).
        energy: That of each row of `sent`, with its uncertain part.
    """
    n, taps, dopplers = waveform.subcarriers, np.arange(waveform.max_delay + 1), _axes(waveform)[1]
    source, fitter = extend(sent, waveform.max_delay, 0).conj(), _doppler_fitter(waveform)
    cells = [each_row(fitter, residual * source[:, taps[-1] - tap :][:, :n]) for tap in taps]
    delay, doppler = np.tile(taps, len(dopplers)), np.repeat(dopplers, len(taps))
    gain = np.stack(cells, axis=2).reshape(len(sent), -1) / energy[:, None]
    gain = finite_rows(gain * np.exp(2j * np.pi * doppler * delay / n))
    first, kept = -len(delay), slice(None)
    if np.array_equal(paths.delay[0, first:], delay):
        gain, kept = gain + paths.gain[:, first:], slice(first)
    pairs = zip((paths.gain, paths.delay, paths.doppler), (gain, delay, doppler), strict=True)
    return Paths(*(np.hstack([a[:, kept], np.broadcast_to(b, gain.shape)]) for a, b in pairs))


@lru_cache(maxsize=4)
def _doppler_fitter(waveform: Waveform) -> np.ndarray:
    """The matrix from a tap's values over a symbol to its gain at each Doppler of the grid."""
    n, dopplers = waveform.subcarriers, _axes(waveform)[1]
    waves = np.exp(-2j * np.pi * np.outer(dopplers, np.arange(n)) / n)
    gram = waves @ waves.conj().T / n + 0.01 * np.eye(len(dopplers))
    return np.linalg.solve(gram, waves).astype(np.complex64, order="C")


def _quiet_directions(waveform: Waveform) -> np.ndarray:
    """Rows that measure a window in the directions that no channel reaches."""
    analysis = _grid(waveform, WIDTHS[0]).analysis
    return analysis[: max(len(analysis) // 6, 1)]


def _axes(waveform: Waveform) -> tuple[np.ndarray, np.ndarray]:
    reach = waveform.max_doppler + 0.25
    return (
        np.linspace(0, waveform.max_delay, math.ceil(waveform.max_delay / _STEP - 1e-9) + 1),
        np.linspace(-reach, reach, math.ceil(2 * reach / _STEP) + 1),
    )


@lru_cache(maxsize=4 * len(WIDTHS))
def _grid(waveform: Waveform, width: float) -> _Grid:
    n, bins = waveform.subcarriers, waveform.window_length
    delay, doppler = grid_points(waveform, width)
    table = atom_table(atoms_for(waveform, delay_line(waveform, True)), delay, doppler)[:, :bins]
    echoes = table.T * np.exp(2j * np.pi * doppler * ((n - 1) / 2 - delay) / n)
    directions, leaks = leakage(waveform)
    leaked = directions[:, :bins].T * leaks @ directions[:, :bins]
    shares, vectors = np.linalg.eigh(echoes @ echoes.conj().T / len(delay) + leaked)
    analysis = vectors.conj().T.astype(np.complex64, order="C")
    synthesis = (echoes.conj().T @ vectors / len(delay)).astype(np.complex64)
    return _Grid(delay, doppler, analysis, shares.clip(0), synthesis)
