"""Diffuse scattering from any waveform's pilots: the grid estimate that AFDM's pilot gets.

That estimate extrapolates from how the pilot itself samples time and frequency, so it cannot be
made through AFDM's window. Here each path of the grid is sent through the layout's own pilots.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gr_afdm.channel.propagation import apply_channel
from gr_afdm.dsp.energy import row_energies
from gr_afdm.dsp.product import each_row
from gr_afdm.estimation.joint.diffuse import WIDTHS, grid_points
from gr_afdm.link.format.layouts import SymbolLayout
from gr_afdm.paths import Paths, unchecked_paths
from gr_afdm.waveform import Waveform

_LEAST_NOISE = 1e-5  # of a bin's power


class _Grids(NamedTuple):
    """One grid for each Doppler width, the widest first."""

    delay: np.ndarray  # [grid, path]
    doppler: np.ndarray
    analysis: np.ndarray  # [grid, direction, bin]: onto the echoes' singular vectors
    shares: np.ndarray  # [grid, direction]: each one's share of their energy, the largest first
    synthesis: np.ndarray  # [grid, path, direction]: from those to gains


def through(waveform: Waveform, model: Waveform, chips: np.ndarray, paths: Paths) -> np.ndarray:
    """`apply_channel` on the symbols of `waveform`, for paths with the pulse of `model`."""
    before = model.prefix_length - waveform.prefix_length
    if model is not waveform:
        chips = np.pad(chips, ((0, 0), (before, model.suffix_length - waveform.suffix_length)))
    return apply_channel(model, chips, paths)[:, before : before + waveform.symbol_length]


def scattered_paths(layout: SymbolLayout, model: Waveform, chips: np.ndarray) -> Paths:
    """The Wiener estimate of the likeliest grid's gains, for each row of received chips.

    Its noise variance includes what the data leak into the pilots' bins.
    """
    grids, bins = _grids(layout, model), _pilot_bins(layout, chips)
    along = np.stack([each_row(each, bins) for each in grids.analysis], 1)  # [row, grid, direction]
    power, energy = abs(along).astype(float) ** 2, row_energies(bins)[:, None, None]
    # The directions that no channel reaches hold the noise.
    reached = min(np.count_nonzero(grids.shares[0] > _LEAST_NOISE), bins.shape[1] * 5 // 6)
    left = energy - power[:, :1, :reached].sum(axis=2, keepdims=True)
    noise = np.maximum(left / (bins.shape[1] - reached), _LEAST_NOISE * energy / bins.shape[1])
    signal = np.maximum(energy - bins.shape[1] * noise, noise)
    expected = signal * grids.shares + noise
    best = (np.log(expected) + power * (1 / expected - 1 / noise)).sum(axis=2).argmin(axis=1)
    weighed = (along * signal / expected)[np.arange(len(best)), best]
    gain = np.empty((len(best), grids.delay.shape[1]), complex)
    for grid in set(best.tolist()):
        gain[best == grid] = each_row(grids.synthesis[grid], weighed[best == grid])
    return unchecked_paths(gain, grids.delay[best], grids.doppler[best], noise.ravel())


def _pilot_bins(layout: SymbolLayout, chips: np.ndarray) -> np.ndarray:
    bins = layout.to_bins(chips)
    return bins if layout.pilot_bins is None else bins.compress(layout.pilot_bins.ravel(), axis=1)


@lru_cache(maxsize=8)
def _grids(layout: SymbolLayout, model: Waveform) -> _Grids:
    grids = []
    for width in WIDTHS:
        delay, doppler = grid_points(model, width)
        each = Paths(np.ones((len(delay), 1)), delay[:, None], doppler[:, None])
        pilots = np.tile(layout.pilot_chips, (len(delay), 1))
        echoes = _pilot_bins(layout, through(layout.waveform, model, pilots, each)).T
        left, values, right = np.linalg.svd(echoes, full_matrices=False)
        total = values @ values
        analysis, synthesis = left.conj().T, right.conj().T * values / total
        grids.append(
            (delay, doppler, analysis.astype("c8"), values**2 / total, synthesis.astype("c8"))
        )
    return _Grids(*map(np.array, zip(*grids, strict=True)))
