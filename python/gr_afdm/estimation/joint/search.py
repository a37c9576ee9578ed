"""The joint estimator's kernel: add a path, refit them all, and stop at the noise."""

import math

import numpy as np

from gr_afdm.dsp.compiler.jit import inline, kernel, step
from gr_afdm.dsp.compiler.reference import by_reference
from gr_afdm.estimation.bank import Bank
from gr_afdm.estimation.found import Found
from gr_afdm.estimation.joint.coherent import pool_gains
from gr_afdm.estimation.joint.fit import (
    DELAY,
    LEAST_RIDGE,
    Fit,
    descend,
    residual_energy,
    solve_gains,
    weakest,
)
from gr_afdm.estimation.joint.proposal import propose
from gr_afdm.estimation.joint.segment import (
    Rules,
    Segment,
    has_several_symbols,
    load_segment,
    noise_level,
    set_target,
    store_segment,
    update_drift,
)
from gr_afdm.estimation.window import Atoms

# A grid point may miss the threshold by this share of the significance: the refit will gain more.
_LENIENCY = 0.3
_THRESHOLD_PER_ROW = 1.75  # keeps the rate of false paths the same for any number of rows


@kernel
def search(
    atoms: Atoms,
    bank: Bank,
    rules: Rules,
    fit: Fit,
    segment: Segment,
    windows: np.ndarray,
    plan: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray],
    diffuse: np.ndarray,
    found: Found,
) -> None:
    """Estimate the paths of every segment.

    Args:
        windows: [antenna · symbols + symbol, bin], each of unit energy or zero.
        plan: The segments' edges; whether each follows the one before; how many paths it starts
            from, or −1 for too many; and their places.
        diffuse: [symbol], set where the paths ran out.
    """
    model = by_reference(atoms), by_reference(bank), by_reference(rules)
    state = by_reference(fit), by_reference(segment)
    edges, follows, seed_counts, seeds = plan
    count, symbols = 0, len(diffuse)
    for index in range(len(follows)):
        first, end = edges[index], edges[index + 1]
        if not (index and follows[index]):
            count = seed_counts[index]
            _start_from(state[0], seeds[index], count)
        length = end - first
        while first < end:
            if count >= 0 and load_segment(
                model[2], *state, windows, symbols, first, first + length
            ):
                count, noise = _fit_segment(*model, *state, count)
                if _too_precise(model[2], *state, noise):
                    length = 1
                    continue
                if rules.period and length > 2:
                    _pool(model[0], model[2], *state, count, noise)
                store_segment(model[0], model[2], *state, count, found)
                count = -1 if rules.uses_grid and count == len(fit.place) else count
            for symbol in range(first, first + length):
                diffuse[symbol] = count < 0
            first += length


@inline
def _start_from(fit: Fit, seeds: np.ndarray, count: int) -> None:
    """Put the paths at the nearest places that the fit allows."""
    for p in range(count):
        for axis in range(2):
            place = np.rint(seeds[p, axis]) if axis == DELAY and fit.axes == 1 else seeds[p, axis]
            fit.place[p, axis] = min(max(place, fit.bounds[axis, 0]), fit.bounds[axis, 1])


@step
def _fit_segment(
    atoms: Atoms, bank: Bank, rules: Rules, fit: Fit, segment: Segment, count: int
) -> tuple[int, float]:
    """Grow from `count` paths until the next is noise, then drop those that are not needed.

    A search that stopped at the most paths allowed goes on if any of them is then dropped.
    """
    threshold = rules.significance + _THRESHOLD_PER_ROW * (fit.rows[0] - 1)
    set_target(rules, fit, segment, math.inf)
    solve_gains(atoms, fit, count, LEAST_RIDGE)
    noise = noise_level(rules, fit, count)
    if count:
        noise = _refit(atoms, rules, fit, segment, count, noise)
    for _ in range(len(fit.place)):
        count, noise, at_noise = _grow(atoms, bank, rules, fit, segment, count, noise, threshold)
        least, loss = weakest(fit, count)
        while count and loss < threshold * noise:
            count = _drop(fit, least, count)
            noise = _refit(atoms, rules, fit, segment, count, noise)
            least, loss = weakest(fit, count)
        if at_noise or count == len(fit.place) or not rules.uses_grid:
            break
    return count, noise


@inline
def _grow(
    atoms: Atoms,
    bank: Bank,
    rules: Rules,
    fit: Fit,
    segment: Segment,
    count: int,
    noise: float,
    threshold: float,
) -> tuple[int, float, bool]:
    """Returns the new count and noise, and False if it stopped at the most paths allowed."""
    lenient = threshold - _LENIENCY * rules.significance
    while not _too_precise(rules, fit, segment, noise):
        if count == len(fit.place):
            return count, noise, False
        explained = propose(atoms, bank, fit, rules.max_doppler, segment.cells, count)
        judged = count >= rules.tried
        if judged and explained < lenient * noise:
            break
        count, before = count + 1, residual_energy(fit)
        noise = _refit(atoms, rules, fit, segment, count, noise)
        if judged and before - residual_energy(fit) < threshold * noise:
            break
    return count, noise, True


@step
def _refit(
    atoms: Atoms, rules: Rules, fit: Fit, segment: Segment, count: int, noise: float
) -> float:
    """Fit the paths at the given noise level, and return the level that they leave.

    The level sets the whitening and how closely to fit. So if it falls far, fit again; likewise if
    a new drift promises much.
    """
    for _ in range(4):
        set_target(rules, fit, segment, noise)
        descend(atoms, fit, count, noise)
        before, noise = noise, noise_level(rules, fit, count)
        promise = update_drift(rules, fit, segment, count, noise)
        if noise > 0.3 * before and promise < 2 * fit.rows[0] * noise:
            break
    return noise


@step
def _pool(atoms: Atoms, rules: Rules, fit: Fit, segment: Segment, count: int, noise: float) -> None:
    pool_gains(fit, segment.time, segment.scale, rules.period, count, noise)
    solve_gains(atoms, fit, count, max(noise * count, LEAST_RIDGE))
    for p in range(count):
        fit.trust[p] = 0


@inline
def _too_precise(rules: Rules, fit: Fit, segment: Segment, noise: float) -> bool:
    """Whether the noise is so low that the symbols' own small differences would pass for paths."""
    return noise < rules.shared_noise and has_several_symbols(fit, segment)


@inline
def _drop(fit: Fit, path: int, count: int) -> int:
    for axis in range(2):
        fit.place[path, axis] = fit.place[count - 1, axis]
    return count - 1
