"""Place the waveform's windows of delay and Doppler on a burst's paths."""

import math
from typing import NamedTuple

import numpy as np

from gr_afdm.dsp.compiler.jit import inline, step
from gr_afdm.dsp.phasors import turn
from gr_afdm.link.fitting.model import DELAY, DOPPLER, POWER, Model, limited, strength
from gr_afdm.waveform import Waveform

# Chips of the window before the first path, at most. A fit to diffuse scattering starts too early.
_HEADROOM, _DIFFUSE_HEADROOM = 1.5, 0.8
STRONG = 0.1
"""Of the strongest path's power. Only such a path may lie in the guards, or push others there."""
_DIFFUSE = 7  # So many paths probably stand for diffuse scattering.


class Window(NamedTuple):
    """The channels that a waveform is built for."""

    max_delay: int
    doppler_spread: float  # from the lowest to the highest, in cycles a chip
    delay_guard: float  # chips by which a spread may exceed max_delay before it wrecks a symbol
    doppler_guard: float  # the same for the Doppler spread


class Placement(NamedTuple):
    """Where `centre` put the windows, beside the time and frequency that a model had."""

    paths: int  # how many were listed. With none, the rest means nothing.
    delay: float  # at which the window starts, in chips
    doppler: float  # at its middle, in cycles a chip
    first_delay: float  # the earliest path's, within the window


def window_of(waveform: Waveform) -> Window:
    return Window(
        waveform.max_delay,
        (2 * waveform.max_doppler + 0.5) / waveform.subcarriers,
        max(waveform.suffix_length - 1.5, 0.0),
        (2 * waveform.doppler_guard + 0.5) / waveform.subcarriers,
    )


@step
def centre(window: Window, m: Model, count: int, least: float, paths: np.ndarray) -> Placement:
    """Move the windows onto those of a model's first `count` paths whose `strength` passes `least`.

    If they do not all fit, the strongest stays within both windows, but see `_leeway`.
    `paths` gets a list of them, strongest first, counted from the windows' new place.
    """
    count = _list_paths(m, count, least, paths)
    if not count:
        return Placement(0, 0.0, 0.0, 0.0)
    first, last, lowest, highest = _extent(window, paths[:count])
    # Spare room goes to the late side: a path that is faded now is most likely an echo.
    slack = max(window.max_delay - 1 - (last - first), 0.0) / 2
    start = (first + last - window.max_delay) / 2
    headroom = _DIFFUSE_HEADROOM if count >= _DIFFUSE else _HEADROOM
    start = min(max(start, first - headroom), start + slack)
    start = min(max(start, paths[0, DELAY] - window.max_delay), paths[0, DELAY])
    # Sampled halfway between its chips, a path has a null at the band's edge and loses 0.6 dB.
    peaks = 0j
    for path in range(count):
        peaks += paths[path, POWER] * turn(paths[path, DELAY])
    start += (math.atan2(peaks.imag, peaks.real) / math.tau - start + 0.5) % 1 - 0.5
    middle = (lowest + highest) / 2
    if count >= _DIFFUSE:
        middle += limited(_pull(paths[:count], middle), 1 / m.length)
    middle = paths[0, DOPPLER] + limited(middle - paths[0, DOPPLER], _leeway(window, paths[:count]))
    kept = 0
    for path in range(count):
        spanned = lowest <= paths[path, DOPPLER] <= highest
        paths[path, DELAY] -= start
        paths[path, DOPPLER] -= middle
        # Past this a pilot confuses the path with another, whose gain it would then take.
        if spanned or 2 * abs(paths[path, DOPPLER]) <= window.doppler_spread + window.doppler_guard:
            _copy_path(paths, path, paths, kept)
            kept += 1
    return Placement(kept, start, middle, first - start)


@inline
def _list_paths(m: Model, count: int, least: float, out: np.ndarray) -> int:
    listed = 0
    for path in range(count):
        power = strength(m, path)
        if power > least:
            row = listed
            while row > 0 and out[row - 1, POWER] < power:
                _copy_path(out, row - 1, out, row)
                row -= 1
            _copy_path(m.paths, path, out, row)
            out[row, POWER] = power
            listed += 1
    for row in range(listed - 1, -1, -1):
        out[row, POWER] /= out[0, POWER]
    return listed


@inline
def _extent(window: Window, paths: np.ndarray) -> tuple[float, float, float, float]:
    """The least and greatest delay and Doppler, without paths that cannot fit beside stronger."""
    first = last = paths[0, DELAY]
    lowest = highest = paths[0, DOPPLER]
    for path in range(1, len(paths)):
        delay, doppler = paths[path, DELAY], paths[path, DOPPLER]
        too_long = max(last, delay) - min(first, delay) - window.max_delay - 0.5
        too_wide = max(highest, doppler) - min(lowest, doppler) - window.doppler_spread
        strong = paths[path, POWER] > STRONG
        if too_long <= strong * window.delay_guard and too_wide <= strong * window.doppler_guard:
            first, last = min(first, delay), max(last, delay)
            lowest, highest = min(lowest, doppler), max(highest, doppler)
    return first, last, lowest, highest


@inline
def _leeway(window: Window, paths: np.ndarray) -> float:
    """How far the strongest path may lie from the middle of the Doppler window.

    A weak path that does not fit beside it can be borne as noise. One that is nearly as strong
    cannot, so the two share the guard.
    """
    rival = 0.0
    for path in range(1, len(paths)):
        if abs(paths[path, DOPPLER] - paths[0, DOPPLER]) > window.doppler_spread:
            rival = max(rival, paths[path, POWER])
    return (window.doppler_spread + rival**2 * window.doppler_guard) / 2


@inline
def _pull(paths: np.ndarray, middle: float) -> float:
    """From `middle` to the Doppler c that minimizes Σ power × (Doppler − c)⁴, by Newton's steps.

    A fit to diffuse scattering puts weak paths well outside its true spread, so their extent alone
    would misplace the window. The fourth power still lets the edges count most.
    """
    shift = 0.0
    for _ in range(8):
        slope, curvature = 0.0, 1e-30
        for path in range(len(paths)):
            offset = paths[path, DOPPLER] - middle - shift
            slope += paths[path, POWER] * offset**3
            curvature += 3 * paths[path, POWER] * offset**2
        shift += slope / curvature
    return shift


@inline
def _copy_path(source: np.ndarray, row: int, target: np.ndarray, other: int) -> None:
    for column in range(3):
        target[other, column] = source[row, column]
