"""Sines and cosines for kernels. Inlined and without branches, they beat the C library's."""

import math

import numpy as np

from gr_afdm.dsp.compiler.jit import inline
from gr_afdm.dsp.compiler.simd import LANES, Vector, load

# Taylor's coefficients, highest first. Within ±π/4 they are exact to double precision.
_SINE = tuple((-1) ** k / math.factorial(2 * k + 1) for k in range(7, -1, -1))
_COSINE = tuple((-1) ** k / math.factorial(2 * k) for k in range(8, -1, -1))


@inline
def turn(cycles: float) -> complex:
    """exp(j2π · cycles): a series for a quarter of the angle, which is then doubled twice."""
    x = (cycles - np.rint(cycles)) * (math.pi / 2)
    sine, cosine = x * _series(_SINE, x * x), _series(_COSINE, x * x)
    for _ in range(2):
        sine, cosine = 2 * sine * cosine, 1 - 2 * sine * sine
    return complex(cosine, sine)


@inline
def tone_lanes(cycles: float, scratch: np.ndarray) -> Vector:
    """exp(j2π · cycles · n) for n = 0 … 15. `scratch` holds sixteen complex doubles."""
    scratch[0], advance = 1, turn(cycles)
    for n in range(1, LANES):
        scratch[n] = scratch[n - 1] * advance
    return load(scratch, (0,))


@inline
def _series(coefficients: tuple[float, ...], y: float) -> float:
    value = coefficients[0]
    for k in range(1, len(coefficients)):
        value = value * y + coefficients[k]
    return value
