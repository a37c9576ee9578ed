"""Find the paths of a `Model`: take the peaks of the residual's ambiguity function, and refit.

Each round maps the residual over delay and Doppler, adds the clear peaks as paths, and moves every
path a step toward its best fit. Subtracting the strong paths uncovers the weak ones, which the
sidelobes of the preamble's chirps would hide from 12 dB down.
"""

import math
from typing import NamedTuple

import numpy as np

from gr_afdm.dsp.compiler.jit import inline, step
from gr_afdm.dsp.compiler.simd import LANES, conj, load, maximum, power, store, total, zero
from gr_afdm.dsp.fft import ROW, bit_reversal, get, put, split_zeros, transform_columns, twiddles
from gr_afdm.link.fitting.model import (
    DELAY,
    DOPPLER,
    Model,
    adopt_path,
    build_atom,
    distance,
    gradients,
    limited,
    measure_noise,
    refit_gains,
    strength,
    subtract,
    tabulated,
    total_strength,
)

_FALSE_ALARM_EXPONENT = 10.0  # Noise passes for a path in about exp(−this) of the searches.
_OFF_GRID = 0.45  # of its power: what a path between the map's cells shows in the nearest
_SIDELOBE = 0.2  # of the map's tallest cell: a lower peak may be a sidelobe, and waits a round
_CEILING = 5.0  # times a cell of the unambiguous half. For a true path the whole gives 4.
_MERGE_DISTANCE = 0.2  # the `distance` within which two paths are one
_TOLERANCE = 0.5  # noise variances: a step that promises less is well within the error of the fit
MAX_STEP = 0.35
"""Of a path in one step: chips of delay, and cycles of Doppler over the model's length."""


class Grid(NamedTuple):
    """The cells of a search, and its working memory. Sixteen delays lie side by side."""

    latest: int  # the first lane's delay. Each further lane is a chip earlier.
    wanted: np.ndarray  # [group of delays, lane]: 1 where paths are sought, and otherwise 0
    pool: int  # chips that are summed before the transform over Doppler
    unambiguous: int  # the first pool of the signal's unambiguous part, or 0 if it has none
    rounds: int  # of mapping the residual and adding its peaks, at most
    significance: float  # a path's least energy, in noise variances
    negligible: float  # a path's least share of the channel's power
    cells: np.ndarray  # [group of delays, Doppler, lane], with Doppler 0 in the middle
    pools: np.ndarray
    last_pools: np.ndarray  # those of the unambiguous part alone
    twiddles: np.ndarray
    order: np.ndarray


def delay_cells(spread: int) -> int:
    """How many delays a grid has, if it must cover `spread` chips."""
    return (spread // LANES + 1) * LANES


def make_grid(
    model: Model,
    earliest: int,
    latest: int,
    doppler: float,
    unambiguous: int = 0,
    rounds: int = 4,
    dynamic_range_db: float = 25.0,
) -> Grid:
    """Delays from `earliest` to `latest` chips, and Dopplers to ±doppler cycles a chip.

    Args:
        unambiguous: The chip from which the signal is noise-like, if it starts with chirps. A
            chirp confuses delay with Doppler, so a peak must show in that part too.
    """
    length, delays = model.length, delay_cells(latest - earliest)
    pool = 1 << int(math.log2(max(min(0.33 / doppler, length / 4), 2)))
    size = 1 << max((math.ceil(1.9 * length / pool) - 1).bit_length(), 2)
    steps = min(math.ceil(doppler * size * pool), size // 2 - 1)
    cells = np.zeros((delays // LANES, 2 * steps + 1, LANES), np.float32)
    antennas = len(model.noise)
    return Grid(
        latest,
        (np.arange(delays) <= latest - earliest).astype(np.float32).reshape(-1, LANES),
        pool,
        unambiguous // pool,
        rounds,
        math.log(cells.size) + _FALSE_ALARM_EXPONENT + 3.0 * (antennas - 1),
        10 ** (-dynamic_range_db / 10),
        cells,
        split_zeros(size),
        split_zeros(size),
        twiddles(size),
        bit_reversal(size),
    )


@step
def add_paths(m: Model, grid: Grid, fixed: int, count: int, most: int) -> int:
    """Add paths to the first `count`, up to `most`, and return how many there are then.

    The first `fixed` paths keep their delays and Dopplers.
    """
    for _ in range(grid.rounds):
        measure_noise(m)
        if count == most:
            break
        before, least = count, least_strength(m, grid, count)
        _map_residual(m, grid)
        floor = _OFF_GRID * least * m.energy**2
        for _ in range(most - count):
            height = _take_peak(grid, floor, m.paths[count])
            if height == 0:
                break
            floor = max(floor, _SIDELOBE * height)
            count += _try_path(m, count, max(least, least_strength(m, grid, count)))
        if count == before:
            break
        refit_paths(m, fixed, count)
        count = _prune(m, fixed, count, least_strength(m, grid, count))
    measure_noise(m)
    return count


@inline
def least_strength(m: Model, grid: Grid, count: int) -> float:
    """The `strength` below which a path is noise, or does not matter beside the first `count`."""
    return max(grid.significance / m.energy, grid.negligible * total_strength(m, count))


@step
def refit_paths(m: Model, fixed: int, count: int) -> None:
    """Improve each path in turn, twice over. The first `fixed` change only their gains."""
    for _ in range(2):
        for path in range(count):
            if path < fixed or strength(m, path) == 0:
                refit_gains(m, path)
            if path >= fixed:
                _move_path(m, path)


@step
def _prune(m: Model, fixed: int, count: int, least: float) -> int:
    """Drop the paths that are now too weak, or lie on an earlier one. Returns the new count."""
    for path in range(count - 1, fixed - 1, -1):
        same = -1
        for other in range(path):
            if distance(m, m.paths[path], m.paths[other]) < _MERGE_DISTANCE:
                same = other
        if same >= 0 or strength(m, path) < least:
            count -= 1
            _restore(m, path)
            if same >= 0:
                refit_gains(m, same)
            if path < count:
                _restore(m, count)
                adopt_path(m, path, m.paths[count])
                refit_gains(m, path)
    return count


@step
def _move_path(m: Model, path: int) -> None:
    """One Gauss–Newton step in a path's delay and Doppler, and then its gains."""
    by_delay, by_doppler = gradients(m, path)
    weight = strength(m, path) + 1e-30
    later = by_delay / (weight * m.delay_information)
    higher = by_doppler / (weight * m.doppler_information)
    if later * by_delay + higher * by_doppler > _TOLERANCE:
        m.paths[path, DELAY] += limited(later, MAX_STEP)
        m.paths[path, DOPPLER] += limited(higher, MAX_STEP / m.length)
        _restore(m, path)
        build_atom(m, path)
    refit_gains(m, path)


@inline
def _restore(m: Model, path: int) -> None:
    """Put a path back into the residual."""
    for antenna in range(len(m.noise)):
        subtract(m, path, antenna, -m.gains[path, antenna])
        m.gains[path, antenna] = 0


@inline
def _try_path(m: Model, path: int, least: float) -> bool:
    """Fit a new path from its cell, and keep it if it is strong enough."""
    build_atom(m, path)
    refit_gains(m, path)
    if strength(m, path) > _OFF_GRID * least:
        _move_path(m, path)
    if strength(m, path) > least:
        return True
    _restore(m, path)
    return False


@step
def _map_residual(m: Model, grid: Grid) -> None:
    """Fill the cells with |atomᴴ residual|² over the noise, summed over the antennas."""
    size, steps = len(grid.order), grid.cells.shape[1] // 2
    for group in range(len(grid.cells)):
        for antenna in range(len(m.noise)):
            _pool_products(m, grid, antenna, m.margin - grid.latest + group * LANES)
            transform_columns(grid.pools, size, grid.twiddles)
            if grid.unambiguous:
                transform_columns(grid.last_pools, size, grid.twiddles)
            weight = load(grid.wanted, (group, 0)) / m.noise[antenna]
            for cell in range(2 * steps + 1):
                value = power(get(grid.pools, grid.order[cell - steps]))
                if grid.unambiguous:
                    ceiling = power(get(grid.last_pools, grid.order[cell - steps])) * _CEILING
                    value = ceiling - maximum(ceiling - value, 0.0)
                value *= weight
                if antenna:
                    value += load(grid.cells, (group, cell, 0))
                store(grid.cells, (group, cell, 0), value)


@inline
def _pool_products(m: Model, grid: Grid, antenna: int, first: int) -> None:
    """Sum residual[n] × conj(signal[n − delay]) over each pool, for sixteen delays at once."""
    for pool in range(len(grid.order)):
        # Four sums, so that each multiply-add need not wait for the last.
        even_real = even_imaginary = odd_real = odd_imaginary = zero(get(grid.pools, 0))
        for n in range(pool * grid.pool, min((pool + 1) * grid.pool, m.length), 2):
            at = np.uintp((antenna * m.rows + (n >> 4)) * ROW + (n & 15))
            even, odd = conj(tabulated(m, 0, first + n)), conj(tabulated(m, 0, first + n + 1))
            even_real += even * m.residual[at]
            even_imaginary += even * m.residual[at + np.uintp(LANES)]
            odd_real += odd * m.residual[at + np.uintp(1)]
            odd_imaginary += odd * m.residual[at + np.uintp(LANES + 1)]
        value = even_real + odd_real + (even_imaginary + odd_imaginary) * 1j
        put(grid.pools, pool, value)
        put(grid.last_pools, pool, value if pool >= grid.unambiguous else zero(value))


@step
def _take_peak(grid: Grid, floor: float, path: np.ndarray) -> float:
    """Give `path` the tallest cell's place, clear round that cell, and return its height.

    Returns 0 if no cell is above `floor`.
    """
    groups, dopplers = grid.cells.shape[0], grid.cells.shape[1]
    height, delay, doppler = floor, -1, 0
    for group in range(groups):
        for cell in range(dopplers):
            if total(maximum(load(grid.cells, (group, cell, 0)) - height, 0.0)) > 0:
                for lane in range(LANES):
                    if grid.cells[group, cell, lane] > height:
                        height = grid.cells[group, cell, lane]
                        delay, doppler = group * LANES + lane, cell
    if delay < 0:
        return 0.0
    for near in range(max(delay - 1, 0), min(delay + 2, groups * LANES)):
        for cell in range(max(doppler - 1, 0), min(doppler + 2, dopplers)):
            grid.cells[near // LANES, cell, near % LANES] = 0
    path[DELAY] = grid.latest - delay
    path[DOPPLER] = (doppler - dopplers // 2) / (len(grid.order) * grid.pool)
    return height
