"""Where to try the next path: the point of a grid that explains the most of the residual."""

import numpy as np

from gr_afdm.dsp.compiler.jit import inline, step
from gr_afdm.dsp.compiler.simd import LANES, load_split, power, store
from gr_afdm.estimation.bank import Bank, match
from gr_afdm.estimation.joint.fit import DELAY, DOPPLER, Fit
from gr_afdm.estimation.window import Atoms


@step
def propose(
    atoms: Atoms, bank: Bank, fit: Fit, max_doppler: int, cells: np.ndarray, path: int
) -> float:
    """Place `path` on the best grid point, and return the energy that it explains in all rows.

    A cell is two neighbouring taps by two neighbouring bins, which hold most of any path between
    them. Only the grid points of the two cells with the most energy are tried.

    Args:
        cells: Working memory: two rows as long as the window.
    """
    _measure_cells(atoms, fit, max_doppler, cells)
    steps, largest = fit.axes, -1.0  # the bank's delays in a chip
    for _ in range(2):
        best = 0
        for cell in range((atoms.max_delay + 1) * (2 * max_doppler + 1)):
            best = cell if cells[1, cell] > cells[1, best] else best
        cells[1, best] = -1
        tap, lowest = divmod(best, 2 * max_doppler + 1)
        for delay in range(steps * tap, min(steps * tap + 2 * steps - 1, len(bank.delays))):
            for whole in range(
                lowest - max_doppler, min(lowest + 1 - max_doppler, max_doppler) + 1
            ):
                for fraction in range(len(bank.fractions)):
                    value = 0.0
                    for row in range(fit.rows[0]):
                        value += match(bank, delay, fraction, whole, fit.residual, row)
                    if value > largest:
                        largest = value
                        fit.place[path, DELAY] = bank.delays[delay]
                        fit.place[path, DOPPLER] = whole + bank.fractions[fraction]
    return largest


@inline
def _measure_cells(atoms: Atoms, fit: Fit, max_doppler: int, cells: np.ndarray) -> None:
    """cells[0] gets each bin's energy, and cells[1] each cell's, by delay and then Doppler."""
    for i in range(0, fit.residual.shape[1], LANES):
        strength = power(load_split(fit.residual, (0, i)))
        for row in range(1, fit.rows[0]):
            strength += power(load_split(fit.residual, (row, i)))
        store(cells, (0, i), strength)
    for tap in range(atoms.max_delay + 1):
        # The window starts at the longest delay.
        centre = (atoms.longest_tap - tap) * atoms.spacing + atoms.spacing // 2
        for k in range(-max_doppler, max_doppler + 1):
            value = np.float32(0)
            for later in range(fit.axes if tap < atoms.max_delay else 1):
                for higher in range(2 if k < max_doppler else 1):
                    value += cells[0, centre - later * atoms.spacing + k + higher]
            cells[1, tap * (2 * max_doppler + 1) + k + max_doppler] = value
