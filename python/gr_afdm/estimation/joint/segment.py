"""The rows that the joint estimator fits together: their scaling, noise and drift."""

import math
from typing import NamedTuple

import numpy as np

from gr_afdm.dsp.compiler.jit import inline, step
from gr_afdm.dsp.compiler.simd import LANES, load, load_split, power, store_split, total, zero
from gr_afdm.estimation.found import Found
from gr_afdm.estimation.joint.fit import (
    DELAY,
    DOPPLER,
    Fit,
    whiten,
)
from gr_afdm.estimation.split_rows import copy_row, dot, energy, zero_rows
from gr_afdm.estimation.window import Atoms, path_gain

_LEAST_NOISE = 1e-8  # a bin, beside a window of unit energy: no path 70 dB down is sought


class Rules(NamedTuple):
    """What the search must know of the waveform, and when it stops."""

    significance: float
    width: int  # the window's bins
    max_doppler: int
    uses_grid: bool  # whether a segment with too many paths is left to the grid
    shared_noise: float  # With less noise than this, each symbol gets a fit of its own.
    period: float  # a symbol's length over N, if its gains are pooled with its neighbours'; else 0
    drift_variance: float  # of the delays' drift, in chips a symbol
    quiet: np.ndarray  # weights that average the bins farthest from any path
    tried: int  # With no such bins, paths pass for noise. So fit this many before judging any.
    leaks: np.ndarray  # the leakage's variance along each of its directions


class Segment(NamedTuple):
    """The rows being fitted. Each is scaled to the same noise, and all to a mean energy of 1."""

    window: np.ndarray  # [row, bin]
    source: np.ndarray  # [row]: its place among all the windows
    scale: np.ndarray  # [row]: what it was divided by
    time: np.ndarray  # [row]: in symbols from the segment's middle
    drift: np.ndarray  # [0]: how far every delay moves in a symbol, as the two clocks differ
    slope: np.ndarray  # [row, bin]: the change in the row for a unit of that drift
    cells: np.ndarray  # for `propose`


def make_segment(rows: int, width: int) -> Segment:
    """Room for up to `rows` rows of `width` bins."""
    window, slope = zero_rows(rows, width), zero_rows(rows, width)
    numbers = np.zeros(rows, np.int64), np.zeros(rows), np.zeros(rows), np.zeros(1)
    return Segment(window, *numbers, slope, np.zeros((2, width), np.float32))


@step
def load_segment(
    rules: Rules,
    fit: Fit,
    segment: Segment,
    windows: np.ndarray,
    symbols: int,
    first: int,
    end: int,
) -> int:
    """Take the rows of some symbols that are not silent, and return how many there are."""
    rows, sum_of_scales = 0, 0.0
    for antenna in range(len(windows) // symbols):
        for symbol in range(first, end):
            source = antenna * symbols + symbol
            if energy(windows, source) > 0:
                segment.source[rows], segment.time[rows] = source, symbol - (first + end - 1) / 2
                segment.scale[rows] = max(_quiet_level(rules, windows, source), _LEAST_NOISE)
                sum_of_scales += 1 / segment.scale[rows]
                rows += 1
    for row in range(rows):
        segment.scale[row] = math.sqrt(segment.scale[row] * sum_of_scales / rows)
        for i in range(0, windows.shape[1], LANES):
            value = load_split(windows, (segment.source[row], i)) * (1 / segment.scale[row])
            store_split(segment.window, (row, i), value)
            store_split(segment.slope, (row, i), zero(value))
    fit.rows[0], segment.drift[0] = rows, 0.0
    return rows


@step
def store_segment(
    atoms: Atoms, rules: Rules, fit: Fit, segment: Segment, count: int, found: Found
) -> None:
    """Write out each row's paths and noise, and leave the last row's delays for the next fit."""
    longest = fit.bounds[DELAY, 1]
    for row in range(fit.rows[0]):
        source, scale = segment.source[row], segment.scale[row]
        found.noise[source] = energy(fit.residual, row) / _freedom(rules, fit, count) * scale**2
        for p in range(count):
            delay = fit.place[p, DELAY] + segment.drift[0] * segment.time[row]
            delay, doppler = min(max(delay, 0.0), longest), fit.place[p, DOPPLER]
            found.gain[source, p] = path_gain(
                atoms.line, fit.weight[row, p] * scale, delay, doppler
            )
            found.delay[source, p], found.doppler[source, p] = delay, doppler
    for p in range(count):
        fit.place[p, DELAY] = found.delay[segment.source[fit.rows[0] - 1], p]


@step
def update_drift(rules: Rules, fit: Fit, segment: Segment, count: int, noise: float) -> float:
    """Take a Newton step in the drift, to first order, and return the fall in cost it promises."""
    if fit.axes < 2 or not has_several_symbols(fit, segment):
        return 0.0
    curvature = noise / (2 * rules.drift_variance)
    pull = -curvature * segment.drift[0]
    for row in range(fit.rows[0]):
        for i in range(0, segment.slope.shape[1], LANES):
            value = zero(load_split(segment.slope, (row, i)))
            for p in range(count):
                value += load_split(fit.vectors, (3 * p + 1 + DELAY, i)) * fit.weight[row, p]
            store_split(segment.slope, (row, i), value * segment.time[row])
        pull += dot(segment.slope, row, fit.residual, row).real
        curvature += energy(segment.slope, row)
    segment.drift[0] += pull / curvature
    return pull * pull / curvature


@inline
def has_several_symbols(fit: Fit, segment: Segment) -> bool:
    return segment.time[0] != segment.time[fit.rows[0] - 1]


@step
def set_target(rules: Rules, fit: Fit, segment: Segment, noise: float) -> None:
    """Turn each direction of the leakage down to the level of the noise, and undo the drift."""
    stale = noise == math.inf  # as at a segment's start
    for k in range(len(rules.leaks)):
        share = 1 - 1 / math.sqrt(1 + rules.leaks[k] / noise)
        share = share if share > 0.1 else 0.0
        # A small change is not worth building every atom again.
        if stale or abs(share - fit.damping[k]) > 0.1 * (1 - share):
            fit.damping[k], stale = share, True
    for p in range(len(fit.built) if stale else 0):
        fit.built[p, DELAY] = np.nan
    for row in range(fit.rows[0]):
        copy_row(segment.window, row, fit.target, row)
        whiten(fit, fit.target, row, 1)
        for i in range(0, fit.target.shape[1], LANES):
            drifted = load_split(segment.slope, (row, i)) * segment.drift[0]
            store_split(fit.target, (row, i), load_split(fit.target, (row, i)) - drifted)


@step
def noise_level(rules: Rules, fit: Fit, count: int) -> float:
    """The level to judge a path by.

    While many paths are still unfitted the residual is mostly signal, and none would stand out
    against its mean. The quiet bins then give the lower and truer level.
    """
    quiet = mean = 0.0
    for row in range(fit.rows[0]):
        quiet += _quiet_level(rules, fit.residual, row)
        mean += energy(fit.residual, row) / _freedom(rules, fit, count)
    return max(min(mean, 2 * quiet) / fit.rows[0], _LEAST_NOISE)


@inline
def _quiet_level(rules: Rules, windows: np.ndarray, row: int) -> float:
    level = zero(load(rules.quiet, (0,)))
    for i in range(0, len(rules.quiet), LANES):
        level += power(load_split(windows, (row, i))) * load(rules.quiet, (i,))
    return total(level)


@inline
def _freedom(rules: Rules, fit: Fit, count: int) -> float:
    """The degrees of freedom of one row's residual."""
    return max(rules.width - (1 + fit.axes / (2 * fit.rows[0])) * count, 1)
