"""The linear step that every equalizer shares, solved in the time domain.

The DAFT is unitary, so the LMMSE solution is the same there, and there the channel is a few
time-varying taps: O(N·L²) in place of O(N³).
"""

from collections.abc import Iterator
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from gr_afdm.channel.matrix import check_dense
from gr_afdm.channel.taps import (
    IDEAL_CHIRP,
    RAISED_COSINE,
    DelayLine,
    by_delay_line,
    shortened,
    time_matrix,
    weigh,
)
from gr_afdm.dsp.banded import Band, back_substitute, eliminate, get, lanes, make_band, put
from gr_afdm.dsp.daft import idaft
from gr_afdm.dsp.jit import inline, kernel, step
from gr_afdm.dsp.phasors import turn
from gr_afdm.dsp.pool import borrowed
from gr_afdm.dsp.simd import LANES, conj, load, power, store, zero
from gr_afdm.paths import Paths
from gr_afdm.waveform import Waveform

PROBES = 2
# Bounds on λ, beside a channel of unit power. Single precision holds down to the second.
_LEAST_LOADING, _LEAST_SINGLE, _MOST_LOADING = 1e-13, 1e-4, 1e12


class Solution(NamedTuple):
    """The result of `solve`, one row a symbol."""

    correction: np.ndarray  # Hᴴ(HHᴴ + λI)⁻¹(r − Hm), in time
    shortfall: np.ndarray  # 1 − μ, where μ is the share of a symbol that the correction restores


class _Scratch(NamedTuple):
    weights: np.ndarray  # [path, tap], side by side
    rotors: np.ndarray  # [path, 0] is its Doppler's phasor and [path, 1] the step, in doubles
    phasors: np.ndarray  # the phasors in working precision
    signal: np.ndarray  # [n, 0]: a symbol on its way in or out
    loading: np.ndarray
    scale: np.ndarray
    one_path: np.ndarray


def solve(
    waveform: Waveform,
    paths: Paths,
    received: np.ndarray,
    mean: np.ndarray,
    loading: np.ndarray,
    tolerance: float = 0.0,
) -> Solution:
    """Correct a guess of the sent samples by LMMSE.

    The shortfall is λ · tr((HHᴴ + λI)⁻¹) / N. Every chirp sweeps all of time and frequency, so
    a few chirps as probes measure that trace.

    Args:
        paths: One row a symbol.
        received: r, shape (symbols, N), complex64.
        mean: m, the guess: one row, or one a symbol.
        loading: λ for each symbol: the noise variance over the guess's.
        tolerance: Leave out a pulse's outer taps where they hold less than this share of λ.
    """
    energy = (paths.gain.real**2 + paths.gain.imag**2).sum(axis=1)
    energy[energy == 0] = 1
    relative = np.minimum(np.maximum(loading / energy, _LEAST_LOADING), _MOST_LOADING)
    slots = max(1 << paths.gain.shape[1].bit_length(), 256)
    scale, probes = energy**-0.5, _probes(waveform)
    out = Solution(np.empty_like(received), np.empty(len(received)))
    for line, rows in _lines(waveform, paths, tolerance * loading):
        if line.kind == IDEAL_CHIRP:
            check_dense(waveform)
            for row in rows:
                matrix = time_matrix(waveform, line, paths[row]) * scale[row]
                residual = received[row] * scale[row] - matrix @ mean[row % len(mean)]
                out.correction[row], out.shortfall[row] = _solve_dense(
                    matrix, residual, relative[row], probes
                )
            continue
        single = relative[rows] >= _LEAST_SINGLE
        for dtype, group in ((np.float32, rows[single]), (np.float64, rows[~single])):
            if group.size:
                channel = (paths.gain, paths.delay, paths.doppler)
                symbols = (received, mean, relative, scale)
                # Fresh pages would cost more than the solve.
                with borrowed(_allocate, line, slots, dtype) as (band, scratch):
                    _solve_banded(line, group, channel, symbols, probes, band, scratch, *out)
    return out


def _lines(
    waveform: Waveform, paths: Paths, allowed: np.ndarray
) -> Iterator[tuple[DelayLine, np.ndarray]]:
    for line, rows in by_delay_line(waveform, paths):
        if line.kind == RAISED_COSINE and allowed.any():
            short, lost = shortened(line, paths)
            yield short, np.flatnonzero(lost < allowed)
            rows = np.flatnonzero(lost >= allowed)
        yield line, rows


def _solve_dense(
    matrix: np.ndarray, residual: np.ndarray, loading: float, probes: np.ndarray
) -> tuple[np.ndarray, float]:
    gram = matrix @ matrix.conj().T
    gram.flat[:: len(gram) + 1] += loading
    solved = np.linalg.solve(gram, np.column_stack([residual, probes]))
    trace = np.vdot(probes, solved[:, 1:]).real / PROBES
    return matrix.conj().T @ solved[:, 0], loading * trace


@lru_cache(maxsize=16)
def _probes(waveform: Waveform) -> np.ndarray:
    bins = np.zeros((PROBES, waveform.subcarriers), np.complex64)
    bins[np.arange(PROBES), (2 * np.arange(PROBES) + 1) * bins.shape[1] // (2 * PROBES)] = 1
    return np.ascontiguousarray(idaft(waveform, bins).T)


def _allocate(line: DelayLine, slots: int, dtype: type) -> tuple[Band, _Scratch]:
    scratch = _Scratch(
        lanes(slots, line.taps, dtype),
        lanes(slots, 2, np.float64),
        lanes(slots, 1, dtype),
        lanes(line.subcarriers, 1, dtype),
        np.zeros(LANES, dtype),
        np.zeros(LANES, dtype),
        np.zeros(line.taps, complex),
    )
    return make_band(line.subcarriers, line.taps, 1 + PROBES, dtype), scratch


@kernel
def _solve_banded(
    line: DelayLine,
    rows: np.ndarray,
    channel: tuple[np.ndarray, np.ndarray, np.ndarray],
    symbols: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray],
    probes: np.ndarray,
    band: Band,
    scratch: _Scratch,
    correction: np.ndarray,
    shortfall: np.ndarray,
) -> None:
    received, mean, loading, scale = symbols
    for start in range(0, len(rows), LANES):
        group = rows[start : start + LANES]
        for lane in range(LANES):
            scratch.loading[lane] = loading[group[lane % len(group)]]
            scratch.scale[lane] = scale[group[lane % len(group)]]
        _synthesize(line, _gather_paths(line, group, channel, scale, scratch), scratch, band.taps)
        _gather(received, group, band.sides)
        _gather(mean, group, scratch.signal)
        _set_sides(line, band, scratch, probes)
        eliminate(band, scratch.loading)
        _measure_probes(band, scratch)
        back_substitute(band)
        _match(line, band, scratch.signal)
        for lane in range(len(group)):
            shortfall[group[lane]] = scratch.scale[lane]
        _scatter(scratch.signal, group, correction)


@step
def _gather_paths(
    line: DelayLine,
    group: np.ndarray,
    channel: tuple[np.ndarray, np.ndarray, np.ndarray],
    scale: np.ndarray,
    scratch: _Scratch,
) -> int:
    """Put each symbol's paths in its lane, and return how many slots the fullest lane has.

    Neighbours with one Doppler share a slot, which makes a grid as cheap as one of its columns.
    """
    gain, delay, doppler = channel
    weights, count = scratch.weights, 0
    for lane, row in enumerate(group):
        slot, shift = -1, np.nan
        for p in range(gain.shape[1]):
            if gain[row, p] == 0:
                continue
            if doppler[row, p] != shift:
                slot, shift = slot + 1, doppler[row, p]
                if slot == count:
                    _clear_slot(scratch, slot)
                    count += 1
                _set(scratch.rotors, slot, 1, lane, turn(shift / line.subcarriers))
            weigh(line, gain[row, p] * scale[row], delay[row, p], shift, scratch.one_path)
            for tap in range(line.taps):
                weights[slot, tap, lane] += scratch.one_path[tap].real
                weights[slot, tap, LANES + lane] += scratch.one_path[tap].imag
    return count


@inline
def _clear_slot(scratch: _Scratch, slot: int) -> None:
    for tap in range(scratch.weights.shape[1]):
        put(scratch.weights, slot, tap, zero(get(scratch.weights, slot, tap)))
    for column in range(2):
        put(scratch.rotors, slot, column, zero(get(scratch.rotors, slot, column)) + 1)


@step
def _synthesize(line: DelayLine, count: int, scratch: _Scratch, taps: np.ndarray) -> None:
    """Sum the paths into time-varying taps. For odd N, a tap that wraps changes sign."""
    weights, rotors, phasors = scratch.weights, scratch.rotors, scratch.phasors
    for n in range(line.subcarriers):
        for p in range(count):
            put(phasors, p, 0, get(rotors, p, 0))
            put(rotors, p, 0, get(rotors, p, 0) * get(rotors, p, 1))
        for tap in range(line.taps):
            value = zero(get(weights, 0, 0))
            for p in range(count):
                value += get(weights, p, tap) * get(phasors, p, 0)
            if line.subcarriers % 2 and not 0 <= n - line.first - tap < line.subcarriers:
                value *= -1.0
            put(taps, n, tap, value)


@step
def _set_sides(line: DelayLine, band: Band, scratch: _Scratch, probes: np.ndarray) -> None:
    """The right-hand sides: r − Hm, then the probes."""
    for n in range(line.subcarriers):
        value = get(band.sides, n, 0) * load(scratch.scale, (0,))
        for tap in range(line.taps):
            column = _wrap(n - line.first - tap, line.subcarriers)
            value -= get(band.taps, n, tap) * get(scratch.signal, column, 0)
        put(band.sides, n, 0, value)
        for probe in range(PROBES):
            put(band.sides, n, 1 + probe, zero(value) + probes[n, probe])


@step
def _measure_probes(band: Band, scratch: _Scratch) -> None:
    """Leave λ times the mean of ‖L⁻¹p‖² in `scratch.scale`, which has served."""
    energy = zero(load(scratch.loading, (0,)))
    for n in range(band.sides.shape[0]):
        for side in range(1, 1 + PROBES):
            energy += power(get(band.sides, n, side))
    store(scratch.scale, (0,), energy * load(scratch.loading, (0,)) / PROBES)


@step
def _match(line: DelayLine, band: Band, out: np.ndarray) -> None:
    """Hᴴu."""
    for n in range(line.subcarriers):
        value = zero(get(out, n, 0))
        for tap in range(line.taps):
            row = _wrap(n + line.first + tap, line.subcarriers)
            value += conj(get(band.taps, row, tap)) * get(band.sides, row, 0)
        put(out, n, 0, value)


@step
def _gather(symbols: np.ndarray, group: np.ndarray, matrix: np.ndarray) -> None:
    """Turn symbols into lanes, a tile at a time so that both sides stay in the cache."""
    length = symbols.shape[1]
    if len(symbols) == 1:
        for n in range(length):
            put(matrix, n, 0, zero(get(matrix, n, 0)) + symbols[0, n])
        return
    for tile in range(0, length, 64):
        for lane in range(LANES):
            row = group[lane % len(group)]
            for n in range(tile, min(tile + 64, length)):
                _set(matrix, np.uintp(n), 0, lane, symbols[np.uintp(row), np.uintp(n)])


@step
def _scatter(matrix: np.ndarray, group: np.ndarray, symbols: np.ndarray) -> None:
    for tile in range(0, symbols.shape[1], 64):
        for lane in range(len(group)):
            row = symbols[group[lane]]
            for n in range(tile, min(tile + 64, len(row))):
                row[np.uintp(n)] = complex(
                    matrix[np.uintp(n), 0, lane], matrix[np.uintp(n), 0, LANES + lane]
                )


@inline
def _set(matrix: np.ndarray, row: Any, column: int, lane: int, value: complex) -> None:
    matrix[row, column, lane] = value.real
    matrix[row, column, LANES + lane] = value.imag


@inline
def _wrap(index: int, length: int) -> int:
    return index + length if index < 0 else index - length if index >= length else index
