"""Every channel here is a tapped delay line on the chirp-periodic signal.

A path adds h · exp(j2πν(n − τ)/N) · Σ w(l, τ) s[n − l]. Only the weights w differ:

- A whole delay: one tap, at l = τ.
- A root-raised-cosine waveform: the raised cosine at l − τ, on the taps the prefix covers.
- The paper's ideal chirp with a fractional delay: N taps,
  w = exp(j2πc1(τ² − l²)) · Σ exp(j2πu(l − τ)/N) / N over u = 1 … N. This is Theorem 1 exactly,
  but for how bin 0 reaches sample 0 (see `corner`).
"""

import math
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gr_afdm.dsp.compiler.jit import inline, kernel, step
from gr_afdm.dsp.phasors import turn
from gr_afdm.paths import Paths
from gr_afdm.waveform import Waveform

WHOLE, RAISED_COSINE, IDEAL_CHIRP = range(3)

DELAY_STEPS = 32  # in a chip


class DelayLine(NamedTuple):
    """Which taps a channel has, and what a kernel needs to weigh them."""

    kind: int
    first: int
    taps: int
    subcarriers: int
    c1: float
    rolloff: float


def delay_line(waveform: Waveform, fractional: bool) -> DelayLine:
    """The delay line for a waveform's paths. A pulse has one line for whole and fractional."""
    if waveform.rolloff is None:
        return chirp_line(waveform, fractional)
    first, taps = -waveform.suffix_length, waveform.suffix_length + waveform.prefix_length + 1
    return DelayLine(
        RAISED_COSINE, first, taps, waveform.subcarriers, waveform.c1, waveform.rolloff
    )


def chirp_line(waveform: Waveform, fractional: bool) -> DelayLine:
    """The paper's delay line, whatever pulse the waveform has."""
    n = waveform.subcarriers
    if fractional:
        return DelayLine(IDEAL_CHIRP, (waveform.max_delay - n + 1) // 2, n, n, waveform.c1, 0.0)
    return DelayLine(WHOLE, 0, waveform.max_delay + 1, n, waveform.c1, 0.0)


def as_whole_delays(waveform: Waveform, paths: Paths) -> Paths:
    """Theorem 1's paths, one row a symbol, as a path for each of their taps from 0 to l_max.

    Whole delays mean the same under every pulse, which fractional ones do not.
    """
    taps = np.arange(waveform.max_delay + 1)
    line = chirp_line(waveform, True)._replace(first=0, taps=len(taps))
    weights = np.empty((paths.gain.size, len(taps)), complex)
    _weigh_all(line, paths.gain.ravel(), paths.delay.ravel(), paths.doppler.ravel(), weights)
    delay = np.tile(taps, paths.gain.shape)
    doppler = np.repeat(paths.doppler, len(taps), axis=1)
    gain = weights.reshape(delay.shape) * np.exp(2j * np.pi * doppler * delay / line.subcarriers)
    return Paths(gain, delay, doppler, paths.noise_variance)


def has_fraction(paths: Paths) -> np.ndarray:
    """For each channel, whether a path of it has a fractional delay."""
    return ((paths.delay != np.rint(paths.delay)) & (paths.gain != 0)).any(axis=-1)


def by_delay_line(waveform: Waveform, *channels: Paths) -> Iterator[tuple[DelayLine, np.ndarray]]:
    """Group a batch's rows by the delay line they need.

    The choice is made row by row, so that no symbol's result depends on its neighbours.
    """
    count = len(channels[0].gain)
    if waveform.rolloff is not None and count:
        yield delay_line(waveform, False), np.arange(count)
        return
    fractional = np.zeros(count, bool)
    for paths in channels:
        fractional |= has_fraction(paths)
    for wanted in (False, True):
        if (rows := np.flatnonzero(fractional == wanted)).size:
            yield delay_line(waveform, wanted), rows


@lru_cache(maxsize=16)
def energy_before(line: DelayLine) -> np.ndarray:
    """[delay · DELAY_STEPS, i]: the energy of a path's first i taps."""
    delays = np.arange(DELAY_STEPS * line.taps) / DELAY_STEPS
    weights = np.empty((len(delays), line.taps), complex)
    _weigh_all(line, np.ones(len(delays), complex), delays, np.zeros(len(delays)), weights)
    return np.pad(np.cumsum(abs(weights) ** 2, axis=1), ((0, 0), (1, 0)))


def corner(waveform: Waveform, paths: Paths) -> np.ndarray:
    """What Theorem 1 adds to the ideal chirp's taps: bin 0's extra gain into sample 0.

    Chirp 0 starts exactly on the band's edge. The paper counts that instant as not yet wrapped,
    and every later one on the edge as the end of a sweep.
    """
    tau, n = paths.delay, waveform.subcarriers
    phase = np.exp(2j * np.pi * tau * (waveform.c1 * tau - paths.doppler / n))
    return (paths.gain * phase * (1 - np.exp(-2j * np.pi * tau))).sum(axis=-1) / math.sqrt(n)


def time_matrix(waveform: Waveform, line: DelayLine, paths: Paths) -> np.ndarray:
    """H_T, shape (N, N), for one channel: the delay line written out."""
    n = np.arange(waveform.subcarriers)
    weights = np.empty((len(paths.gain), line.taps), complex)
    _weigh_all(line, paths.gain, paths.delay, paths.doppler, weights)
    taps = np.exp(2j * np.pi * np.outer(n, paths.doppler) / len(n)) @ weights
    wraps, columns = np.divmod(n[:, None] - line.first - np.arange(line.taps), len(n))
    matrix = np.zeros((len(n), len(n)), complex)
    matrix[n[:, None], columns] = np.where(wraps * len(n) % 2, -taps, taps)
    if line.kind == IDEAL_CHIRP:
        bin_zero = np.exp(-2j * np.pi * waveform.c1 * n**2) / math.sqrt(len(n))
        matrix[0] += corner(waveform, paths) * bin_zero
    return matrix


@step
def weigh(line: DelayLine, gain: complex, delay: float, doppler: float, out: np.ndarray) -> None:
    """Fill `out` with one path's taps at sample 0."""
    gain *= turn(-doppler * delay / line.subcarriers) * delay_phase(line, delay)
    if line.kind == WHOLE:
        for i in range(line.taps):
            out[i] = gain if i == delay else 0j
        return
    for i in range(line.taps):
        out[i] = gain * tap_phase(line, line.first + i) * pulse(line, line.first + i - delay)


@inline
def pulse(line: DelayLine, offset: float) -> float:
    """The real part of a weight that depends on both tap and delay, at `offset` = l − τ."""
    if offset == math.floor(offset):
        return 1.0 if offset == 0 else 0.0
    sine = turn(offset / 2).imag
    if line.kind == IDEAL_CHIRP:
        return sine / (line.subcarriers * turn(offset / (2 * line.subcarriers)).imag)
    pole = 1 - (2 * line.rolloff * offset) ** 2
    taper = turn(line.rolloff * offset / 2).real / pole if abs(pole) > 1e-8 else math.pi / 4
    return taper * sine / (math.pi * offset)


@inline
def tap_phase(line: DelayLine, tap: float) -> complex:
    """The factor of a weight that depends on the tap alone."""
    if line.kind != IDEAL_CHIRP:
        return 1 + 0j
    return turn(tap * (0.5 + 0.5 / line.subcarriers - line.c1 * tap))


@inline
def delay_phase(line: DelayLine, delay: float) -> complex:
    """The factor of a weight that depends on the delay alone."""
    return tap_phase(line, delay).conjugate()


@kernel
def _weigh_all(
    line: DelayLine, gain: np.ndarray, delay: np.ndarray, doppler: np.ndarray, out: np.ndarray
) -> None:
    for p in range(len(gain)):
        weigh(line, gain[p], delay[p], doppler[p], out[p])
