"""Atoms on a grid, for searches.

A whole subcarrier of Doppler only moves an atom by one bin, so the bank holds the fractions
alone, on a widened window. That keeps it in the cache.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gr_afdm.channel.taps import DelayLine
from gr_afdm.dsp.compiler.jit import inline
from gr_afdm.dsp.compiler.simd import LANES, Vector, conj, join, load, load_split, padded, total
from gr_afdm.estimation.window import atom_table, atoms_for
from gr_afdm.waveform import Waveform

_MAX_BYTES = 400e6


class Bank(NamedTuple):
    """Atoms for each delay and each fraction of Doppler."""

    delays: np.ndarray
    fractions: np.ndarray
    atoms: np.ndarray  # [delay, fraction, real or imaginary, bin]
    weights: np.ndarray  # [delay, fraction, reach + whole Doppler]: 1 / ‖a‖²
    reach: int  # the largest whole Doppler


@lru_cache(maxsize=8)
def make_bank(
    waveform: Waveform, line: DelayLine, delays: tuple[float, ...], fractions: tuple[float, ...]
) -> Bank:
    """Tabulate atoms for every pair of a delay and a Doppler fraction."""
    reach, width = waveform.bins_per_chip // 2, waveform.window_length
    shape = (len(delays), len(fractions), padded(width) + 2 * reach)
    if (size := 8 * np.prod(shape)) > _MAX_BYTES:
        raise ValueError(
            f"The search grid would take {size / 1e6:.0f} MB, past the limit of "
            f"{_MAX_BYTES / 1e6:.0f}. Lower the resolution, max_delay or max_doppler."
        )
    wide = atoms_for(waveform, line, reach)
    atoms = np.zeros((*shape[:2], 2, shape[2]), np.float32)
    weights = np.empty((*shape[:2], 2 * reach + 1), np.float32)
    starts = np.arange(2 * reach, -1, -1)
    for i, delay in enumerate(delays):
        table = atom_table(wide, np.full(len(fractions), delay), np.array(fractions))
        used = table[:, : width + 2 * reach]
        atoms[i, :, :, : used.shape[1]] = np.stack([used.real, used.imag], axis=1)
        sums = np.pad(np.cumsum(abs(table) ** 2, axis=1, dtype=float), ((0, 0), (1, 0)))
        weights[i] = 1 / (sums[:, starts + width] - sums[:, starts])
    return Bank(np.array(delays), np.array(fractions), atoms, weights, reach)


@inline
def match(
    bank: Bank, delay: int, fraction: int, whole: int, residual: np.ndarray, row: int
) -> float:
    """|aᴴr|² / ‖a‖²: the energy that one atom of the bank explains in residual[row]."""
    start = bank.reach - whole
    products = conj(_bins(bank, delay, fraction, start)) * load_split(residual, (row, 0))
    for i in range(LANES, residual.shape[1], LANES):
        products += conj(_bins(bank, delay, fraction, start + i)) * load_split(residual, (row, i))
    value = total(products)
    return (value.real**2 + value.imag**2) * bank.weights[delay, fraction, bank.reach + whole]


@inline
def _bins(bank: Bank, delay: int, fraction: int, first: int) -> Vector:
    atoms = bank.atoms
    return join(load(atoms, (delay, fraction, 0, first)), load(atoms, (delay, fraction, 1, first)))
