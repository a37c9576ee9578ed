"""The kernel of the linear step: build the banded normal equations, and solve them."""

from typing import Any, NamedTuple

import numpy as np

from gr_afdm.channel.taps import DelayLine, weigh
from gr_afdm.dsp.banded import UNROLLED_TAPS, Band, back_substitute, eliminate
from gr_afdm.dsp.compiler.jit import inline, kernel, step
from gr_afdm.dsp.compiler.simd import conj, maximum, power, zero
from gr_afdm.dsp.phasors import turn
from gr_afdm.dsp.side_by_side import (
    Tile,
    bytes_for,
    carve,
    element,
    gather,
    get,
    get_lane,
    get_real,
    make_tile,
    put,
    put_lane,
    put_real,
    scatter,
)

LEAST_GAIN = 1e-4
"""A gain below this means that nothing came through."""

_RUN = 16
_LOADING, _SCALE, _SHORTFALL = range(3)

Channel = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray, int]
"""Gains, delays and Dopplers; each symbol's taps and shift; and the samples between exact taps.

A symbol whose taps begin `shift` chips after the line's is solved as the same symbol sent that
much later, so that symbols with different delays can share a short line.
"""


class Scratch(NamedTuple):
    """Working memory, with symbols side by side as in `Band`."""

    weights: np.ndarray  # [path, tap]
    phasors: np.ndarray  # [path, 0] is its Doppler's phasor, and [path, 1] the step to the next
    rotors: np.ndarray  # the same for _RUN steps at once, in doubles, so that no error builds up
    ends: np.ndarray  # [0 or 1, tap]: the exact taps before and after the present sample
    recent: np.ndarray  # a ring of H's latest rows: their taps, and last their element of r − Hm
    signals: np.ndarray  # [n, 0] is r and [n, 1] is m
    levels: np.ndarray  # [0, column]: λ, the channel's scale, and the shortfall
    one_path: np.ndarray
    tile: Tile


class Workspace:
    """One thread's working memory. Every size of problem shares it, as each takes megabytes."""

    def __init__(self) -> None:
        self._memory = np.empty(0, np.uint8)
        self._views: dict[tuple[Any, ...], tuple[Band, Scratch]] = {}

    def views(
        self, line: DelayLine, slots: int, probes: int, precision: type, lanes: int
    ) -> tuple[Band, Scratch]:
        """The kernel's arrays, for channels of up to `slots` paths. They hold anything."""
        if (
            key := (line.subcarriers, line.taps, slots, probes, precision, lanes)
        ) not in self._views:
            views = self._carve(*key)
            self._views[key] = views
        return self._views[key]

    def _carve(
        self, n: int, taps: int, slots: int, probes: int, precision: type, lanes: int
    ) -> tuple[Band, Scratch]:
        dtype = element(precision, lanes)
        shapes = (
            *((n, width, dtype) for width in (taps, taps - 1, 1 + probes)),
            (slots, taps, dtype),
            (slots, 2, dtype),
            (slots, 2, element(np.float64, lanes)),
            (2, taps, dtype),
            (1 << (taps - 1).bit_length(), taps + 1, dtype),
            (n, 2, dtype),
            (1, 3, dtype),
        )
        if bytes_for(shapes) > len(self._memory):
            self._memory, self._views = np.empty(bytes_for(shapes), np.uint8), {}
        factor, border, sides, *rest = carve(self._memory, shapes)
        scratch = Scratch._make([*rest, np.zeros(taps, complex), make_tile(lanes)])
        return Band(factor, border, sides, np.zeros(n, np.bool_)), scratch


@kernel
def solve_banded(
    line: DelayLine,
    rows: np.ndarray,
    channel: Channel,
    symbols: tuple[np.ndarray, int, np.ndarray, np.ndarray, np.ndarray],
    probes: np.ndarray,
    band: Band,
    scratch: Scratch,
    correction: np.ndarray,
    shortfall: np.ndarray,
) -> None:
    """Fill some rows of `correction` and `shortfall`. Each antenna adds its HᴴH and Hᴴ(r − Hm)."""
    (received, prefix, mean, loading, scale), tile = symbols, scratch.tile
    for start in range(0, len(rows), len(tile.rows)):
        group = rows[start : start + len(tile.rows)]
        for lane in range(len(tile.rows)):
            row = group[lane % len(group)]
            put_lane(scratch.levels, 0, _LOADING, lane, loading[row] + 0j)
            put_lane(scratch.levels, 0, _SCALE, lane, scale[row] + 0j)
            tile.rows[lane], tile.delays[lane] = row, channel[4][row]
        gather(tile, mean, (0, 0), True, scratch.signals, 1)
        for offset in range(0, len(received), len(loading)):
            gather(tile, received, (offset, prefix), False, scratch.signals, 0)
            count = _gather_paths(line, group, offset, channel, scale, scratch)
            _add_antenna(line, count, channel[5], offset > 0, scratch, band)
        _set_probes(band, probes)
        eliminate(band, get_real(scratch.levels, 0, _LOADING))
        _measure_probes(band, scratch)
        back_substitute(band)
        for lane in range(len(group)):
            shortfall[group[lane]] = get_lane(scratch.levels, 0, _SHORTFALL, lane).real
        _remove_bias(band, scratch)
        scatter(tile, band.sides, len(group), correction)


@step
def _gather_paths(
    line: DelayLine,
    group: np.ndarray,
    offset: int,
    channel: Channel,
    scale: np.ndarray,
    scratch: Scratch,
) -> int:
    """Put each symbol's paths in its lane, and return how many slots the fullest lane has.

    Neighbours with one Doppler share a slot, which makes a grid as cheap as one of its columns.
    """
    gain, delay, doppler, lengths, shifts, stride = channel
    weights, count = scratch.weights, 0
    for lane in range(len(group)):
        row, slot, shift = offset + group[lane], -1, np.nan
        for p in range(gain.shape[1]):
            if gain[row, p] == 0:
                continue
            if doppler[row, p] != shift:
                slot, shift = slot + 1, doppler[row, p]
                if slot == count:
                    _clear_slot(scratch, slot)
                    count += 1
                rate = shift / line.subcarriers
                put_lane(
                    scratch.rotors, slot, 0, lane, turn(rate * _wrap(line.first, line.subcarriers))
                )
                put_lane(scratch.rotors, slot, 1, lane, turn(rate * stride * _RUN))
                put_lane(scratch.phasors, slot, 1, lane, turn(rate * stride))
            later = shifts[group[lane]]
            scaled = gain[row, p] * scale[group[lane]] * turn(-shift * later / line.subcarriers)
            weigh(line, scaled, delay[row, p] - later, shift, scratch.one_path)
            for tap in range(lengths[group[lane]]):
                weight = get_lane(weights, slot, tap, lane) + scratch.one_path[tap]
                put_lane(weights, slot, tap, lane, weight)
    return count


@inline
def _clear_slot(scratch: Scratch, slot: int) -> None:
    for tap in range(scratch.weights.shape[1]):
        put(scratch.weights, slot, tap, zero(get(scratch.weights, slot, tap)))
    for column in range(2):
        one = zero(get(scratch.rotors, slot, column)) + 1
        put(scratch.rotors, slot, column, one)
        put(scratch.phasors, slot, column, one)


@step
def _add_antenna(
    line: DelayLine, count: int, stride: int, add: bool, scratch: Scratch, band: Band
) -> None:
    """Column m of H has its taps in rows m + first onward. Only those rows are kept, in a ring."""
    mask, taps = len(scratch.recent) - 1, line.taps
    before = since = steps = 0
    for k in range(line.subcarriers + taps - 1):
        n = _wrap(k + line.first, line.subcarriers)
        if k == 0 or n == 0:
            _advance(count, 0, n == 0, scratch)
            _sum_paths(line, count, scratch, 1 - before)
            since, steps = stride, 0
        if since == stride:
            steps += 1
            _advance(count, steps, False, scratch)
            _sum_paths(line, count, scratch, before)
            before, since = 1 - before, 0
        _make_row(line, n, before, since / stride, scratch, k & mask)
        since += 1
        m = k - taps + 1
        if m >= 0 and taps == UNROLLED_TAPS:
            _add_column(scratch.recent, UNROLLED_TAPS, m, add, band)
        elif m >= 0:
            _add_column(scratch.recent, taps, m, add, band)


@inline
def _add_column(recent: np.ndarray, taps: int, m: int, add: bool, band: Band) -> None:
    """Element m of Hᴴ(r − Hm), and row m of HᴴH left of the diagonal."""
    mask = len(recent) - 1
    value = get(band.sides, m, 0) if add else zero(get(recent, 0, 0))
    for tap in range(taps):
        row = (m + tap) & mask
        value += conj(get(recent, row, tap)) * get(recent, row, taps)
    put(band.sides, m, 0, value)
    for d in range(taps):
        value = get(band.factor, m, d) if add else zero(value)
        for tap in range(taps - d):
            row = (m + tap) & mask
            value += conj(get(recent, row, tap)) * get(recent, row, tap + d)
        put(band.factor, m, d, value)


@inline
def _advance(count: int, steps: int, restart: bool, scratch: Scratch) -> None:
    """Bring the phasors to so many steps from the rotors' first sample, or restart at sample 0."""
    rotors, phasors = scratch.rotors, scratch.phasors
    for p in range(count):
        if steps % _RUN:
            put(phasors, p, 0, get(phasors, p, 0) * get(phasors, p, 1))
        else:
            phasor = zero(get(rotors, p, 0)) + 1 if restart else get(rotors, p, 0)
            put(phasors, p, 0, phasor)
            put(rotors, p, 0, phasor * get(rotors, p, 1))


@inline
def _sum_paths(line: DelayLine, count: int, scratch: Scratch, end: int) -> None:
    """The taps at the phasors' sample."""
    weights, phasors = scratch.weights, scratch.phasors
    for tap in range(line.taps):
        value = zero(get(weights, 0, 0))
        for p in range(count):
            value += get(weights, p, tap) * get(phasors, p, 0)
        put(scratch.ends, end, tap, value)


@inline
def _make_row(
    line: DelayLine, n: int, before: int, share: float, scratch: Scratch, row: int
) -> None:
    """H's row n, and its element of r − Hm. For odd N, a tap that wraps changes sign."""
    left = get(scratch.signals, n, 0) * get_real(scratch.levels, 0, _SCALE)
    for tap in range(line.taps):
        value, column = get(scratch.ends, before, tap), n - line.first - tap
        value += (get(scratch.ends, 1 - before, tap) - value) * share
        if line.subcarriers % 2 and not 0 <= column < line.subcarriers:
            value *= -1.0
        put(scratch.recent, row, tap, value)
        left -= value * get(scratch.signals, _wrap(column, line.subcarriers), 1)
    put(scratch.recent, row, line.taps, left)


@step
def _set_probes(band: Band, probes: np.ndarray) -> None:
    for n in range(len(probes)):
        for probe in range(band.sides.shape[1] - 1):
            put(band.sides, n, 1 + probe, zero(get(band.sides, n, 0)) + probes[n, probe])


@step
def _measure_probes(band: Band, scratch: Scratch) -> None:
    """Leave λ times the mean of ‖L⁻¹p‖² as the shortfall."""
    loading = get_real(scratch.levels, 0, _LOADING)
    energy = zero(loading)
    for n in range(band.sides.shape[0]):
        for side in range(1, band.sides.shape[1]):
            energy += power(get(band.sides, n, side))
    put_real(scratch.levels, 0, _SHORTFALL, energy * loading / (band.sides.shape[1] - 1))


@step
def _remove_bias(band: Band, scratch: Scratch) -> None:
    """Divide the solution by its gain, which is 1 minus the shortfall."""
    inverse = 1 / maximum(1 - get_real(scratch.levels, 0, _SHORTFALL), LEAST_GAIN)
    for n in range(band.sides.shape[0]):
        put(band.sides, n, 0, get(band.sides, n, 0) * inverse)


@inline
def _wrap(index: int, length: int) -> int:
    return index + length if index < 0 else index - length if index >= length else index
