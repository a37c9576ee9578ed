"""The pilot's window: the Q + 1 bins that its echoes reach, and what a path looks like there.

The estimators see the window with the pilot's amplitude and a fixed phase a bin taken out. What
is left of a whole-delay path is real, a Dirichlet kernel, which halves the arithmetic:

    a(τ, ν)[m] = Σ ψ(l) · pulse(l − τ) · sin(πν) / (N sin(π(ν − j)/N)),  j = m − n_p + 2Nc1·l.

That is the paper's a_T, an *atom*, but for a phase that `path_gain` puts back.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gr_afdm.channel.taps import (
    WHOLE,
    DelayLine,
    delay_phase,
    pulse,
    tap_phase,
)
from gr_afdm.dsp.compiler.jit import inline, kernel, step
from gr_afdm.dsp.compiler.reference import by_reference
from gr_afdm.dsp.compiler.simd import LANES, join, load, padded, store, store_split, zero
from gr_afdm.dsp.phasors import turn
from gr_afdm.estimation.split_rows import unsplit, zero_rows
from gr_afdm.waveform import Waveform

PULSE_STEPS = 256
"""Points a chip at which the pulse is tabulated. Interpolating between them errs by −100 dB."""


class Atoms(NamedTuple):
    """All that a kernel needs to build atoms."""

    line: DelayLine
    max_delay: int
    longest_tap: int  # the delay of the window's first bins
    spacing: int  # 2Nc1
    starts: np.ndarray  # [tap]: where that tap's kernel begins in the Dirichlet buffer
    phases: np.ndarray  # [tap]: ψ
    pulses: np.ndarray  # [i, k]: pulse(first − max_delay + k − i / PULSE_STEPS)
    lowest: int  # the j of the buffer's first element
    sines: np.ndarray  # sin(πj/N), from j = lowest − spacing
    cosines: np.ndarray
    mask: np.ndarray  # 1 on the window's bins, 0 on the padding


def window_offsets(waveform: Waveform) -> np.ndarray:
    """m − n_p for the window's bins: the paper's −Q2 … Q1, and the pulse's tails if it has one."""
    spacing = waveform.bins_per_chip
    first = -waveform.prefix_length * spacing - spacing // 2
    return np.arange(first, first + waveform.window_length)


def observe(waveform: Waveform, bins: np.ndarray) -> np.ndarray:
    """y_T / x_p, derotated: shape (symbols, Q + 1), complex128."""
    return np.multiply(bins[:, window_bins(waveform)], derotation(waveform), order="C")


def window_bins(waveform: Waveform) -> slice | np.ndarray:
    """Where the window lies among a symbol's bins. Without a guard it may wrap around."""
    first = waveform.pilot_index + int(window_offsets(waveform)[0])
    end = first + waveform.window_length
    if first >= 0 and end <= waveform.subcarriers:
        return slice(first, end)
    return np.arange(first, end) % waveform.subcarriers


def for_kernels(window: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Pad a window and scale it to unit energy, so that any level suits single precision.

    Returns:
        The scaled window in the layout of `split_rows`, and each row's length before scaling.
    """
    scaled, norm = np.empty((len(window), 2 * padded(window.shape[1])), "f4"), np.empty(len(window))
    _normalize(np.ascontiguousarray(window, complex), scaled, norm)
    return scaled.view(np.complex64), norm


@lru_cache(maxsize=32)
def derotation(waveform: Waveform) -> np.ndarray:
    """The factor that `observe` applies to each bin of the window."""
    offsets, pilot = window_offsets(waveform), waveform.pilot_index
    bins = (pilot + offsets) % waveform.subcarriers
    cycles = waveform.c2 * (bins**2 - pilot**2) - offsets / (2 * waveform.subcarriers)
    return np.exp(2j * np.pi * cycles) / waveform.pilot_amplitude


def whole_tap_phases(waveform: Waveform, taps: np.ndarray) -> np.ndarray:
    """ψ of a whole delay: the phase that it gives the pilot."""
    cycles = waveform.c1 * taps * (taps + 1) - taps * waveform.pilot_index / waveform.subcarriers
    return np.exp(2j * np.pi * cycles)


@lru_cache(maxsize=32)
def atoms_for(waveform: Waveform, line: DelayLine, margin: int = 0) -> Atoms:
    """The tables for a waveform's atoms, over its window and `margin` more bins on each side."""
    n, spacing = waveform.subcarriers, waveform.bins_per_chip
    width = waveform.window_length + 2 * margin
    taps = line.first + np.arange(line.taps)
    # The kernel repeats every N bins with its sign changed. Take each tap's nearest repeat.
    centres = window_offsets(waveform)[0] - margin + width // 2 + spacing * taps
    repeats, centres = np.divmod(centres + n // 2, n)
    firsts = centres - n // 2 - width // 2
    phases = whole_tap_phases(waveform, taps) * (-1.0) ** repeats
    pulses = np.empty((PULSE_STEPS + 1, line.taps + waveform.max_delay), np.float32)
    _tabulate(line, waveform.max_delay, phases, pulses)
    span = padded(np.ptp(firsts) + padded(width))
    angles = np.pi * (firsts.min() - spacing + np.arange(span + 2 * spacing)) / n
    return Atoms(
        line,
        waveform.max_delay,
        waveform.prefix_length,
        spacing,
        firsts - firsts.min(),
        phases.astype(np.complex64),
        pulses,
        int(firsts.min()),
        np.sin(angles).astype(np.float32),
        np.cos(angles).astype(np.float32),
        (np.arange(padded(width)) < width).astype(np.float32),
    )


def atom_scratch(atoms: Atoms) -> np.ndarray:
    """Room for `build_atom`: the Dirichlet kernel and its slope; the taps' weights and theirs."""
    return np.zeros((4, max(len(atoms.sines), 2 * atoms.line.taps)), np.float32)


def atom_table(
    atoms: Atoms, delay: np.ndarray, doppler: np.ndarray, slopes: bool = False
) -> np.ndarray:
    """One padded atom a row, for delays in the window and Dopplers within ±Nc1.

    With `slopes`, each is followed by its ∂a/∂ν and ∂a/∂τ.
    """
    kept, scratch = 3 if slopes else 1, atom_scratch(atoms)
    table = zero_rows(kept * len(delay) + 2, len(atoms.mask))
    _build_all(atoms, delay.astype(float), doppler.astype(float), scratch, kept, table)
    return unsplit(table[:-2])


@step
def build_atom(
    atoms: Atoms, delay: float, doppler: float, scratch: np.ndarray, out: np.ndarray, row: int
) -> None:
    """Write a(τ, ν) to out[row], ∂a/∂ν to the next row and ∂a/∂τ to the one after.

    `out` is in the layout of `split_rows`.
    """
    first, end = 0, atoms.line.taps
    low, high = 0, len(atoms.sines) - 2 * atoms.spacing
    if atoms.line.kind == WHOLE:
        first = int(delay)
        end, low = first + 1, atoms.starts[first]
        high = low + len(atoms.mask)
    _dirichlet(atoms, doppler, low, high, scratch)
    whole = int(delay)
    position = (delay - whole) * PULSE_STEPS
    below, shift = int(position), atoms.max_delay - whole
    for tap in range(first, end):
        here = atoms.pulses[below, tap + shift]
        rise = atoms.pulses[below + 1, tap + shift] - here
        height, phase = here + rise * (position - below), np.complex128(atoms.phases[tap])
        for kind, weight in ((2, height * phase), (3, rise * PULSE_STEPS * phase)):
            scratch[kind, 2 * tap], scratch[kind, 2 * tap + 1] = weight.real, weight.imag
    for i in range(0, len(atoms.mask), LANES):
        mask = load(atoms.mask, (i,))
        atom = by_doppler = by_delay = zero(join(mask, mask))
        for tap in range(first, end):
            at = atoms.starts[tap] + i
            value, tap_weight = load(scratch, (0, at)), _pair(scratch, 2, tap)
            atom += value * tap_weight
            by_delay += value * _pair(scratch, 3, tap)
            by_doppler += load(scratch, (1, at)) * tap_weight
        store_split(out, (row, i), atom * mask)
        store_split(out, (row + 1, i), by_doppler * mask)
        store_split(out, (row + 2, i), by_delay * mask)


@inline
def _pair(scratch: np.ndarray, row: int, tap: int) -> complex:
    return complex(scratch[row, np.uintp(2 * tap)], scratch[row, np.uintp(2 * tap + 1)])


@inline
def _dirichlet(atoms: Atoms, doppler: float, low: int, high: int, scratch: np.ndarray) -> None:
    """sin(πν) / (N sin(π(ν − j)/N)) and its slope, by angle addition: no sine for each bin."""
    n, whole = atoms.line.subcarriers, round(doppler)
    cycles = math.copysign(max(abs(doppler - whole), 3e-7), doppler - whole) / 2
    upper, lower = turn(cycles) * ((1 - 2 * (whole & 1)) / n), turn(cycles / n)
    top, top_slope, near, far = upper.imag, math.pi * upper.real, lower.imag, lower.real
    for i in range(low, high, LANES):
        at = i + atoms.spacing - whole
        sines, cosines = load(atoms.sines, (at,)), load(atoms.cosines, (at,))
        inverse = 1 / (cosines * near - sines * far)
        cotangent = (cosines * far + sines * near) * inverse
        store(scratch, (0, i), inverse * top)
        store(scratch, (1, i), inverse * (top_slope - cotangent * (top * math.pi / n)))
    # At the peak the slope is a small difference of large terms, which needs double precision.
    peak = whole - atoms.lowest
    if low <= peak < high:
        scratch[1, peak] = (top_slope - top * math.pi / n * far / near) / near


@inline
def path_gain(line: DelayLine, weight: complex, delay: float, doppler: float) -> complex:
    """The gain h of the path whose echo in the window is weight × atom."""
    n = line.subcarriers
    return weight * turn(doppler * (delay - (n - 1) / 2) / n) * delay_phase(line, delay).conjugate()


@kernel
def _normalize(window: np.ndarray, scaled: np.ndarray, norm: np.ndarray) -> None:
    for row in range(len(window)):
        squares = 0.0
        for value in window[row]:
            squares += value.real * value.real + value.imag * value.imag
        norm[row] = math.sqrt(squares)
        scale = 1 / norm[row] if squares > 0 else 1.0
        for i in range(scaled.shape[1] // 2):
            value, at = window[row, i] if i < window.shape[1] else 0j, 2 * i - i % LANES
            scaled[row, at], scaled[row, at + LANES] = value.real * scale, value.imag * scale


@kernel
def _tabulate(line: DelayLine, max_delay: int, phases: np.ndarray, pulses: np.ndarray) -> None:
    for tap in range(line.taps):
        phases[tap] *= tap_phase(line, line.first + tap)
    for i in range(pulses.shape[0]):
        for k in range(pulses.shape[1]):
            pulses[i, k] = pulse(line, line.first - max_delay + k - i / PULSE_STEPS)


@kernel
def _build_all(
    atoms: Atoms,
    delay: np.ndarray,
    doppler: np.ndarray,
    scratch: np.ndarray,
    kept: int,
    table: np.ndarray,
) -> None:
    shared = by_reference(atoms)
    for i in range(len(delay)):
        build_atom(shared, delay[i], doppler[i], scratch, table, kept * i)
