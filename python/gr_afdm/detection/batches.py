"""Sort symbols into batches for the banded solver.

A batch has one length of delay line, one precision and one number of lanes. What a symbol gets
depends on its own channel and noise. Its neighbours can change its result by rounding only, and at
a tolerance of 0 not at all.
"""

from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gr_afdm.channel.taps import DELAY_STEPS, RAISED_COSINE, DelayLine, energy_before
from gr_afdm.dsp.compiler.jit import brief_kernel, inline
from gr_afdm.dsp.compiler.simd import LANES
from gr_afdm.paths import Paths

# Bounds on λ, beside a channel of unit power. Single precision holds down to the second.
_LEAST_LOADING, _LEAST_SINGLE, _MOST_LOADING = 1e-13, 1e-4, 1e12
_FEW_LANES = LANES // 2  # Such a batch takes two thirds of the time of a full one.
_LENGTHS = 3  # of line


class SolverPlan(NamedTuple):
    """How each symbol is solved, one value a symbol."""

    scale: np.ndarray  # brings its channel to unit power
    loading: np.ndarray  # λ beside that channel
    taps: np.ndarray  # how many of the line's taps it uses
    shift: np.ndarray  # how many chips after the line's first they begin


class SolverBatch(NamedTuple):
    """Symbols that one call of the kernel solves."""

    rows: np.ndarray
    taps: int
    precision: type
    lanes: int


def plan_batches(
    line: DelayLine,
    paths: Paths,
    rows: np.ndarray,
    loading: np.ndarray,
    tolerance: float | np.ndarray,
) -> tuple[SolverPlan, list[SolverBatch]]:
    """Plan some rows. The other arguments are those of `solve`."""
    count, (lengths, table) = len(loading), _choices(line)
    plan = SolverPlan(
        np.empty(count), np.empty(count), np.empty(count, np.intp), np.empty(count, np.intp)
    )
    order, ends = np.empty(len(rows), np.intp), np.empty(2 * _LENGTHS, np.intp)
    noise = np.array(loading, float), np.asarray(loading * tolerance, float)
    channel, before = (paths.gain, paths.delay), np.empty(table.shape[1])
    approximate = _plan(table, lengths, channel, rows, noise, before, plan, order, ends)
    return plan, list(_batches(order, ends.tolist(), lengths, approximate))


def _batches(
    order: np.ndarray, ends: list[int], lengths: tuple[int, ...], approximate: bool
) -> Iterator[SolverBatch]:
    """`order` has the rows of single precision, by length; then those of double precision."""
    rest, spare = ends[0] % _FEW_LANES, (ends[0] - ends[1]) % _FEW_LANES
    if rest <= spare and lengths[1] < lengths[2]:
        ends[0] -= rest  # The shortest line's last rows take spare lanes of the next.
    for kind, (first, end) in enumerate(zip([0, *ends], ends, strict=False)):
        if first == end:
            continue
        taps = lengths[kind % _LENGTHS]
        if kind >= _LENGTHS:
            yield SolverBatch(order[first:end], taps, np.float64, _FEW_LANES)
            continue
        rest = (end - first) % LANES
        split = end - rest if approximate and rest <= _FEW_LANES else end
        if first < split:
            yield SolverBatch(order[first:split], taps, np.float32, LANES)
        if split < end:
            yield SolverBatch(order[split:end], taps, np.float32, _FEW_LANES)


@lru_cache(maxsize=16)
def _choices(line: DelayLine) -> tuple[tuple[int, ...], np.ndarray]:
    """A pulse's lines: the delay window; that and a tap of tail on each side; and everything."""
    if line.kind != RAISED_COSINE:
        return (line.taps,) * _LENGTHS, np.empty((0, 0))
    window = line.taps + 2 * line.first
    return (window, min(window + 2, line.taps), line.taps), energy_before(line)


@brief_kernel
def _plan(
    table: np.ndarray,
    lengths: tuple[int, ...],
    channel: tuple[np.ndarray, np.ndarray],
    rows: np.ndarray,
    noise: tuple[np.ndarray, np.ndarray],
    before: np.ndarray,
    plan: SolverPlan,
    order: np.ndarray,
    ends: np.ndarray,
) -> bool:
    """Returns whether any row has a tolerance."""
    (gain, delay), (loading, allowed), approximate = channel, noise, False
    for row in rows:
        shortens, energy = allowed[row] > 0 and len(table) > 0, 0.0
        before[:] = 0
        for at in range(row, len(gain), len(loading)):  # each antenna
            for p in range(gain.shape[1]):
                power = gain[at, p].real ** 2 + gain[at, p].imag ** 2
                place = min(round(delay[at, p] * DELAY_STEPS), len(table) - 1)
                for i in range(len(before) if shortens else 0):
                    before[i] += power * table[place, i]
                energy += power
        energy = energy if energy else 1.0
        plan.scale[row] = 1 / np.sqrt(energy)
        plan.loading[row] = min(max(loading[row] / energy, _LEAST_LOADING), _MOST_LOADING)
        plan.taps[row], plan.shift[row] = lengths[-1], 0
        if shortens:
            plan.taps[row], plan.shift[row] = _shortest(before, lengths, allowed[row])
        approximate |= shortens
    count = 0
    for kind in range(len(ends)):
        for row in rows:
            length = (plan.taps[row] > lengths[0]) + (plan.taps[row] > lengths[1])
            if length + _LENGTHS * (plan.loading[row] < _LEAST_SINGLE) == kind:
                order[count], count = row, count + 1
        ends[kind] = count
    return approximate


@inline
def _shortest(before: np.ndarray, lengths: tuple[int, ...], allowed: float) -> tuple[int, int]:
    """The first length that loses less than `allowed`, or the last; and its best first tap.

    Args:
        before: [i] is the energy of the channel's first i taps.
    """
    length = shift = 0
    for length in lengths:
        shift, kept = 0, before[length]
        for first in range(1, len(before) - length):
            if before[first + length] - before[first] > kept:
                shift, kept = first, before[first + length] - before[first]
        if before[-1] - kept < allowed:
            break
    return length, shift
