"""Follow the sender's clock and carrier through a burst, by its pilots.

Each pilot is compared with the preamble's paths, and shows how far they have all moved in delay and
in Doppler. A straight line is fitted to each, and predicts where the next pilot lies. The burst is
then filtered along the final lines, so that its timing and frequency move smoothly.

The Doppler of a train that passes a mast follows no line. If the paths are lost along the way,
the burst is tracked again, with a line through the last few pilots only. That track is kept if
it holds the paths throughout. On paths that merely fade, it would wander off.
"""

import math
from typing import NamedTuple

import numpy as np

from gr_afdm.dsp.compiler.jit import inline, step
from gr_afdm.dsp.pulse import Sampling
from gr_afdm.dsp.spans import Spans, span_row
from gr_afdm.link.fitting.model import (
    POWER,
    Model,
    adopt_path,
    distance,
    gradients,
    limited,
    measure_noise,
    receive,
    refit_gains,
    strength,
)
from gr_afdm.link.format import preamble
from gr_afdm.link.format.burst import header_symbols
from gr_afdm.link.sync.pilot_model import model_span
from gr_afdm.waveform import Waveform

CLOCK_OFFSET = 40e-6
"""The usual difference between two radios' clocks. Larger ones are followed too."""

_CARRIER_DRIFT = 3e3  # Hz/s: a low satellite's, at 11 GHz
_DELAY_ERROR, _DOPPLER_ERROR = 0.05, 0.05 / preamble.LENGTH  # of the preamble's paths
_LEAD = preamble.LENGTH / 2  # chips from the preamble's middle to the first symbol
_MOST_PATHS = 5
_WEAKEST = 0.03  # of the strongest path's power
_SIGNIFICANCE = 4.0  # standard errors that a carrier's drift must reach to be taken out
_MAX_STRETCH = 1e-3
_FAST_DRIFT = 50  # times _CARRIER_DRIFT: a train's, at 500 km/h and 2 m from the mast
_FAST_MEMORY = 2500  # chips, over which a pilot's weight then falls by a factor of e
_RUN = 6  # symbols over which the paths' strength is summed, to see whether they were lost
# The first such sum over the weakest. Under _HELD a track held the paths; over _LOST it lost them.
_HELD, _LOST = 2.0, 3.0

TRACK_COLUMNS = 6
"""A timing *track* has a row a symbol: its `Sampling`, and the strength that the paths showed."""
_FIRST, _FREQUENCY, _STRETCH, _DRIFT, _PHASE, _STRENGTH = range(TRACK_COLUMNS)

# The sums of a weighted least-squares line z = a + bt: Σw, Σwt, Σwt², Σwz, Σwtz and Σwz².
_Sums = tuple[float, float, float, float, float, float]


class Layout(NamedTuple):
    """Where a waveform's pilots are, in chips, and how far its carrier may drift."""

    first: int  # of the first symbol's `Model`, from that symbol's start
    symbol_length: int
    unmeasured: int  # symbols at the start, which have the header's pilot and not the model's
    drift: float  # cycles a chip, each chip


def layout_of(waveform: Waveform, kind: str) -> Layout:
    drift = _CARRIER_DRIFT / waveform.chip_rate**2
    unmeasured = 0 if kind == "afdm" else header_symbols(waveform)
    return Layout(model_span(waveform)[0], waveform.symbol_length, unmeasured, drift)


@inline
def track_burst(
    m: Model,
    layout: Layout,
    spans: Spans,
    burst: int,
    start: Sampling,
    paths: np.ndarray,
    track: np.ndarray,
    trial: np.ndarray,
) -> None:
    """Fill `track`. `start` and `paths` are the preamble's, and `trial` is working memory.

    A track of one row stands for the whole burst, and just holds `start`.
    """
    if len(track) == 1:
        track[0, _FIRST], track[0, _FREQUENCY] = start.first, start.frequency
        track[0, _STRETCH] = track[0, _DRIFT] = track[0, _PHASE] = 0
        return
    count = _adopt_distinct(m, paths)
    spread = _spread(m, paths, count)
    _follow(m, layout, spans, burst, start, count, spread, False, track)
    first = _total_strength(track[layout.unmeasured :][:_RUN])
    if _LOST * _weakest_run(track[layout.unmeasured :]) < first:
        _follow(m, layout, spans, burst, start, count, spread, True, trial)
        if _HELD * _weakest_run(trial[layout.unmeasured :]) > first:
            for symbol in range(len(track)):
                for column in range(TRACK_COLUMNS):
                    track[symbol, column] = trial[symbol, column]


@inline
def sampling_of(track: np.ndarray, symbol: int, mirrored: bool) -> Sampling:
    row = track[symbol]
    return Sampling(row[_FIRST], row[_FREQUENCY], mirrored, row[_STRETCH], row[_DRIFT], row[_PHASE])


@step
def _follow(
    m: Model,
    layout: Layout,
    spans: Spans,
    burst: int,
    start: Sampling,
    count: int,
    spread: float,
    fast: bool,
    track: np.ndarray,
) -> None:
    """Measure each pilot, and fill `track`. Time counts in chips from the preamble's middle."""
    length = m.length
    timing = _prior(math.sqrt(_DELAY_ERROR**2 + spread), CLOCK_OFFSET)
    carrier = _prior(_DOPPLER_ERROR, layout.drift * (_FAST_DRIFT if fast else 1))
    kept = math.exp(-layout.symbol_length / _FAST_MEMORY) if fast else 1.0
    for symbol in range(len(track)):
        chip = layout.first + symbol * layout.symbol_length
        time = _LEAD + chip + length / 2
        (late, stretch), (offset, drift) = _delay_at(timing, time), _at(carrier, time)
        first = start.first + 2 * (chip + late) - stretch * length
        frequency = start.frequency + offset - drift * length / 2
        sampling = Sampling(first, frequency, start.mirrored, stretch, drift, 0.0)
        for antenna in range(len(m.noise)):
            receive(m, antenna, span_row(spans, burst, antenna), sampling)
        later, higher, weight = _measure(m, count * (symbol >= layout.unmeasured))
        delay_variance = 1 / (2 * weight * m.delay_information) + spread
        doppler_variance = 1 / (2 * weight * m.doppler_information) + spread / length**2
        timing = _add(timing, 1.0, time, late + later, 1 / delay_variance)
        carrier = _add(carrier, kept, time, offset + higher, 1 / doppler_variance)
        row = track[symbol]
        row[_FREQUENCY], row[_DRIFT] = _at(carrier, _LEAD + symbol * layout.symbol_length)
        row[_STRENGTH] = weight
    sloped = _is_sloped(carrier, len(track))
    for symbol in range(len(track)):
        row, chip = track[symbol], symbol * layout.symbol_length
        late, row[_STRETCH] = _delay_at(timing, _LEAD + chip)
        if not fast:
            row[_FREQUENCY], row[_DRIFT] = _at(carrier, _LEAD + chip) if sloped else (0.0, 0.0)
        row[_FIRST] = start.first + 2 * (chip + late)
        row[_FREQUENCY] += start.frequency
    _join_phases(track)


@inline
def _join_phases(track: np.ndarray) -> None:
    """Let each symbol's carrier start at the phase where the last one's ends."""
    track[0, _PHASE] = 0
    for symbol in range(1, len(track)):
        last = track[symbol - 1]
        time = (track[symbol, _FIRST] - last[_FIRST]) / 2
        track[symbol, _PHASE] = last[_PHASE] + (last[_FREQUENCY] + last[_DRIFT] * time / 2) * time


@inline
def _weakest_run(track: np.ndarray) -> float:
    weakest = _total_strength(track[:_RUN])
    for first in range(1, len(track) - _RUN + 1):
        weakest = min(weakest, _total_strength(track[first : first + _RUN]))
    return weakest


@inline
def _total_strength(track: np.ndarray) -> float:
    ratio = 0.0
    for symbol in range(len(track)):
        ratio += track[symbol, _STRENGTH]
    return ratio


@inline
def _adopt_distinct(m: Model, paths: np.ndarray) -> int:
    """Take the strong paths that lie apart. The gains of two close ones could mimic a shift."""
    count = 0
    for row in range(len(paths)):
        distinct = count < _MOST_PATHS and paths[row, POWER] > _WEAKEST
        for path in range(count):
            distinct &= distance(m, paths[row], m.paths[path]) > 1
        if distinct:
            adopt_path(m, count, paths[row])
            count += 1
    return count


@inline
def _spread(m: Model, paths: np.ndarray, count: int) -> float:
    """The mean square `distance`, by power, of the paths that merge with an adopted one.

    As they fade, the adopted path seems to move that far, however strong the pilot is.
    """
    squares, power = 0.0, 1e-30
    for row in range(len(paths)):
        nearest = np.inf
        for path in range(count):
            nearest = min(nearest, distance(m, paths[row], m.paths[path]))
        if nearest <= 1:
            squares, power = squares + paths[row, POWER] * nearest**2, power + paths[row, POWER]
    return squares / power


@inline
def _measure(m: Model, count: int) -> tuple[float, float, float]:
    """The paths' common shift in delay and in Doppler, and their total `strength`."""
    for path in range(count):
        refit_gains(m, path)
    for path in range(count - 1):
        refit_gains(m, path)
    measure_noise(m)
    later = higher = 0.0
    weight = 1e-30
    for path in range(count):
        by_delay, by_doppler = gradients(m, path)
        later, higher, weight = later + by_delay, higher + by_doppler, weight + strength(m, path)
    later = limited(later / (weight * m.delay_information), 0.5)
    return later, limited(higher / (weight * m.doppler_information), 0.5 / m.length), weight


@inline
def _prior(offset_error: float, slope_error: float) -> _Sums:
    """No points yet: a and b are near 0, with these standard deviations."""
    return 1 / offset_error**2, 0.0, 1 / slope_error**2, 0.0, 0.0, 0.0


@inline
def _add(sums: _Sums, kept: float, time: float, value: float, weight: float) -> _Sums:
    """One more point. The earlier ones keep that share of their weight."""
    return (
        kept * sums[0] + weight,
        kept * sums[1] + weight * time,
        kept * sums[2] + weight * time * time,
        kept * sums[3] + weight * value,
        kept * sums[4] + weight * time * value,
        kept * sums[5] + weight * value * value,
    )


@inline
def _at(sums: _Sums, time: float) -> tuple[float, float]:
    """The line's value at `time`, and its slope."""
    weights, times, squares, values, products, _ = sums
    slope = (weights * products - times * values) / (weights * squares - times * times)
    return (values - slope * times) / weights + slope * time, slope


@inline
def _delay_at(sums: _Sums, time: float) -> tuple[float, float]:
    """`_at`, within what a clock can do."""
    late, stretch = _at(sums, time)
    return limited(late, 1 + _MAX_STRETCH * time), limited(stretch, _MAX_STRETCH)


@inline
def _is_sloped(sums: _Sums, points: int) -> bool:
    """Whether the slope stands out of the points' own scatter, which fading adds to."""
    offset, slope = _at(sums, 0.0)
    scatter = max((sums[5] - offset * sums[3] - slope * sums[4]) / points, 1.0)
    return abs(slope) > _SIGNIFICANCE * math.sqrt(scatter / (sums[2] - sums[1] ** 2 / sums[0]))
