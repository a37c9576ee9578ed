"""Equalize a header's chips through the paths of a pilot's `Model`, over all antennas.

The LMMSE equations, (Σ HᴴH / σ² + I) x = Σ Hᴴ r / σ², get a few steps of conjugate gradients. The
first step is a matched filter, which is enough for a strong burst. The header is so sturdy that it
needs no exact solution, and applying H path by path costs the same for any delay window.
"""

import math
from typing import NamedTuple

import numpy as np

from gr_afdm.dsp.compiler.jit import inline, step
from gr_afdm.dsp.compiler.simd import (
    LANES,
    Vector,
    conj,
    imag,
    join,
    load,
    real,
    store,
    total,
    zero,
)
from gr_afdm.dsp.fft import get, put, split_zeros
from gr_afdm.dsp.pulse import raised_cosine
from gr_afdm.link.fitting.model import DELAY, Model, doppler_lanes

_STEPS = 3
_TAPS, _FRACTIONS = 4, 32  # of a path's pulse
_LEAST_NOISE = 0.05  # of the power: a few paths describe the channel no better


class Equalizer(NamedTuple):
    """Working memory. `padded` has the model's margin; the rest is in the split layout."""

    pulses: np.ndarray  # [fraction, tap]
    padded: np.ndarray  # [real or imaginary, chip]: what a pulse filters
    solution: np.ndarray
    remainder: np.ndarray
    direction: np.ndarray
    product: np.ndarray


def make_equalizer(model: Model, rolloff: float) -> Equalizer:
    fractions = np.arange(_FRACTIONS + 1)[:, None] / _FRACTIONS
    pulses = raised_cosine(np.arange(_TAPS) - (_TAPS // 2 - 1) - fractions, rolloff)
    padded = np.zeros((2, model.rows * LANES + 2 * model.margin), np.float32)
    return Equalizer(
        pulses.astype(np.float32), padded, *(split_zeros(model.rows) for _ in range(4))
    )


@step
def equalize(e: Equalizer, m: Model, count: int, noise: np.ndarray) -> None:
    """Fill `e.solution` with the chips that were sent beside the pilot, from `count` paths.

    `noise` has each antenna's share of noise. The model's residual is overwritten.
    """
    strong = False
    for antenna in range(len(m.noise)):
        strong |= noise[antenna] < _LEAST_NOISE
    for row in range(m.rows):
        nothing = zero(get(e.solution, row))
        put(e.solution, row, nothing)
        put(e.remainder, row, nothing)
    _add_adjoint(e, m, count, noise, e.solution if strong else e.remainder)
    if not strong:
        _descend(e, m, count, noise)


@inline
def _descend(e: Equalizer, m: Model, count: int, noise: np.ndarray) -> None:
    """Conjugate gradients, from a solution of 0."""
    _combine(m, 0.0, e.solution, e.remainder, e.direction)
    left = _dot(m, e.remainder, e.remainder)
    for _ in range(_STEPS):
        if not left > 1e-6:
            break
        _apply_channel(e, m, count, e.direction)
        _combine(m, 0.0, e.direction, e.direction, e.product)
        _add_adjoint(e, m, count, noise, e.product)
        length = left / _dot(m, e.direction, e.product)
        _combine(m, length, e.direction, e.solution, e.solution)
        _combine(m, -length, e.product, e.remainder, e.remainder)
        before, left = left, _dot(m, e.remainder, e.remainder)
        _combine(m, left / before, e.direction, e.remainder, e.direction)


@step
def _apply_channel(e: Equalizer, m: Model, count: int, chips: np.ndarray) -> None:
    """Each antenna's residual becomes H × chips."""
    for row in range(m.rows):
        _put_padded(e, m.margin + row * LANES, get(chips, row))
    for row in range(len(m.noise) * m.rows):
        put(m.residual, row, zero(get(chips, 0)))
    for path in range(count):
        first, fraction = _first_tap(m, path)
        start, advance = doppler_lanes(m, path)
        for antenna in range(len(m.noise)):
            rotation = start * m.gains[path, antenna]
            for row in range(m.rows):
                value = _filtered(e, m.margin + row * LANES - first, -1, fraction) * rotation
                at = antenna * m.rows + row
                put(m.residual, at, get(m.residual, at) + value)
                rotation *= advance


@step
def _add_adjoint(e: Equalizer, m: Model, count: int, noise: np.ndarray, out: np.ndarray) -> None:
    """out += Σ Hᴴ × residual / σ², over the antennas."""
    for path in range(count):
        first, fraction = _first_tap(m, path)
        start, advance = doppler_lanes(m, path)
        for antenna in range(len(m.noise)):
            rotation = start * (m.gains[path, antenna] / max(noise[antenna], _LEAST_NOISE))
            for row in range(m.rows):
                value = get(m.residual, antenna * m.rows + row) * conj(rotation)
                _put_padded(e, m.margin + row * LANES, value)
                rotation *= advance
            for row in range(m.rows):
                value = _filtered(e, m.margin + row * LANES + first, 1, fraction)
                put(out, row, get(out, row) + value)


@inline
def _first_tap(m: Model, path: int) -> tuple[int, int]:
    """The delay of a path's first tap, and its row of `pulses`."""
    whole = math.floor(m.paths[path, DELAY])
    return whole - (_TAPS // 2 - 1), int((m.paths[path, DELAY] - whole) * _FRACTIONS + 0.5)


@inline
def _filtered(e: Equalizer, first: int, direction: int, fraction: int) -> Vector:
    value = zero(get(e.solution, 0))
    for tap in range(_TAPS):
        at = first + direction * tap
        chips = join(load(e.padded, (0, at)), load(e.padded, (1, at)))
        value += chips * e.pulses[np.uintp(fraction), tap]
    return value


@inline
def _put_padded(e: Equalizer, first: int, value: Vector) -> None:
    store(e.padded, (0, first), real(value))
    store(e.padded, (1, first), imag(value))


@step
def _combine(m: Model, weight: float, x: np.ndarray, y: np.ndarray, out: np.ndarray) -> None:
    """out = weight × x + y."""
    for row in range(m.rows):
        put(out, row, get(x, row) * weight + get(y, row))


@step
def _dot(m: Model, x: np.ndarray, y: np.ndarray) -> float:
    """The real part of xᴴy."""
    products = zero(real(get(x, 0)))
    for row in range(m.rows):
        products += real(conj(get(x, row)) * get(y, row))
    return total(products)
