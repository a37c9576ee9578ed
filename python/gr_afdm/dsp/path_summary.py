"""One channel's paths in seconds, hertz and decibels. Every packet reports them."""

import math
from typing import Any

import numpy as np

from gr_afdm.dsp.compiler.jit import brief_kernel, inline
from gr_afdm.waveform import Waveform

_POWER, _DELAY, _DOPPLER = range(3)
_WITHIN_20_DB = 0.01  # of the strongest path's power


def describe(
    waveform: Waveform,
    gain: np.ndarray,
    delay: np.ndarray,
    doppler: np.ndarray,
    relative: bool = False,
) -> dict[str, Any]:
    """`Paths.physical`, on one channel's arrays.

    Args:
        relative: Count gains from the strongest, and delays from the earliest within 20 dB of that.
    """
    table, units = np.empty((3, len(gain))), (waveform.chip_rate, waveform.subcarrier_spacing)
    count, delay_spread, doppler_spread = _tabulate(gain, delay, doppler, *units, relative, table)
    return {
        "delay_s": table[_DELAY, :count],
        "doppler_hz": table[_DOPPLER, :count],
        "gain_db": table[_POWER, :count],
        "delay_spread_s": delay_spread,
        "doppler_spread_hz": doppler_spread,
    }


@brief_kernel
def _tabulate(
    gain: np.ndarray,
    delay: np.ndarray,
    doppler: np.ndarray,
    chip_rate: float,
    spacing: float,
    relative: bool,
    table: np.ndarray,
) -> tuple[int, float, float]:
    """List the paths with any power, strongest first. Returns their number and the two spreads."""
    powers, seconds, hertz = table[_POWER], table[_DELAY], table[_DOPPLER]
    count = 0
    for p in range(len(gain)):
        power = gain[p].real ** 2 + gain[p].imag ** 2
        if power > 0:
            at = _make_room(table, count, power)
            powers[at], seconds[at], hertz[at] = power, delay[p] / chip_rate, doppler[p] * spacing
            count += 1
    if not count:
        return 0, 0.0, 0.0
    spreads = _spread(seconds[:count], powers), _spread(hertz[:count], powers)
    unit, origin = (powers[0], seconds[0]) if relative else (1.0, 0.0)
    for p in range(count if relative else 0):
        origin = min(origin, seconds[p]) if powers[p] > _WITHIN_20_DB * unit else origin
    for p in range(count):
        powers[p], seconds[p] = 10 * math.log10(powers[p] / unit), seconds[p] - origin
    return count, spreads[0], spreads[1]


@inline
def _make_room(table: np.ndarray, count: int, power: float) -> int:
    """Move the weaker paths one place on, and return the place that this frees."""
    at = count
    while at > 0 and table[_POWER, at - 1] < power:
        for row in range(len(table)):
            table[row, at] = table[row, at - 1]
        at -= 1
    return at


@inline
def _spread(values: np.ndarray, weights: np.ndarray) -> float:
    """The weighted standard deviation."""
    total = moment = squares = 0.0
    for i in range(len(values)):
        total, moment = total + weights[i], moment + weights[i] * values[i]
    for i in range(len(values)):
        squares += weights[i] * (values[i] - moment / total) ** 2
    return math.sqrt(squares / total)
