"""Received chips as a known signal through a few paths, plus a residual.

A path's *atom* is the known signal at the path's delay and Doppler. The antennas share the atoms,
and each has its own gains and noise.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gr_afdm.dsp.compiler.jit import inline, kernel, step
from gr_afdm.dsp.compiler.simd import (
    LANES,
    Vector,
    conj,
    join,
    load,
    padded,
    power,
    store,
    total,
    zero,
)
from gr_afdm.dsp.fft import get, put, split_zeros
from gr_afdm.dsp.phasors import tone_lanes, turn
from gr_afdm.dsp.pulse import (
    MatchedFilter,
    Sampling,
    filter_chips,
    make_matched_filter,
    mean_and_power,
    raised_cosine,
    unit_scale,
)

MAX_PATHS = 16
DELAY, DOPPLER, POWER = range(3)
"""The columns of a list of paths: chips, cycles a chip, and a share of the strongest's power."""

_FRACTIONS = 16  # of a chip, at which the signal is tabulated. Interpolating errs by −55 dB.
_TAIL = 12  # chips of the pulse on each side
_OWN_MEAN = 12.0  # The power of a signal's own mean stays below this many times the expected.


class Model(NamedTuple):
    """A known signal's tables, and the state of one fit. Chips are in the split layout."""

    length: int  # in chips
    rows: int  # of sixteen chips
    last_row: np.ndarray  # 1 for its chips within the length, and 0 for the rest
    margin: int  # chips that the table has before and after them
    table: np.ndarray  # [i, real or imaginary, margin + n]: the signal at n − i / _FRACTIONS
    line: float  # the power of the strongest line in its spectrum, if it repeats
    least_noise: float  # beside chips of unit power: the fit is taken to be no better
    energy: float  # of an atom
    delay_information: float  # the energy of an atom's derivative by delay
    doppler_information: float  # and by Doppler
    paths: np.ndarray  # [path, column]
    gains: np.ndarray  # [path, antenna]
    means: np.ndarray  # [antenna]: the DC that was taken out of its samples
    scales: np.ndarray  # [antenna]: by which they were then multiplied
    noise: np.ndarray  # [antenna]: the residual's power
    residual: np.ndarray  # one antenna after the other
    atoms: np.ndarray  # for each path, its atom and then that atom's derivative by delay
    matched: MatchedFilter
    chips: np.ndarray  # the matched filter's output
    time: np.ndarray  # of each chip, from the middle one
    phasors: np.ndarray


def make_model(
    signal: np.ndarray,
    margin: int,
    rolloff: float,
    antennas: int,
    line: float = 0.0,
    max_paths: int = MAX_PATHS,
    least_noise: float = 1e-3,
) -> Model:
    """`signal` has `margin` more chips on each side than are fitted.

    Delays may then reach to margin − 4 chips either way.
    """
    length = len(signal) - 2 * margin
    rows = padded(length) // LANES
    table = np.empty((_FRACTIONS + 1, 2, padded(rows * LANES + 2 * margin)), np.float32)
    parts = np.zeros((2, table.shape[2] + 2 * _TAIL), np.float32)
    parts[:, _TAIL : _TAIL + len(signal)] = signal.real, signal.imag
    _tabulate(parts, _pulses(rolloff), table)
    inside = table[..., margin : margin + length]
    time = np.arange(rows * LANES, dtype=np.float32) - np.float32(length / 2)
    powers = np.square(inside[0]).sum(axis=0)
    energy = float(powers.sum())
    # At a quarter of a chip, the derivative's energy is its mean over all delays.
    slope = (inside[_FRACTIONS // 4 + 1] - inside[_FRACTIONS // 4]) * _FRACTIONS
    return Model(
        length,
        rows,
        (np.arange((rows - 1) * LANES, rows * LANES) < length).astype(np.float32),
        margin,
        table,
        line,
        least_noise,
        energy,
        float(np.square(slope).sum()),
        float(powers @ np.square(time[:length])) * math.tau**2,
        np.zeros((max_paths, 3)),
        np.zeros((max_paths, antennas), complex),
        np.zeros(antennas, complex),
        np.zeros(antennas),
        np.ones(antennas),
        split_zeros(antennas * rows),
        split_zeros(2 * max_paths * rows),
        make_matched_filter(rolloff),
        np.zeros(rows * LANES, np.complex64),
        time,
        np.zeros(LANES, np.complex64),
    )


@lru_cache(maxsize=8)
def _pulses(rolloff: float) -> np.ndarray:
    """[fraction, tap], with the taps in the order of the chips that they weigh."""
    offsets = np.arange(_TAIL, -_TAIL - 1, -1) - np.arange(_FRACTIONS + 1)[:, None] / _FRACTIONS
    return raised_cosine(offsets, rolloff).astype(np.float32)


@kernel
def _tabulate(parts: np.ndarray, pulses: np.ndarray, table: np.ndarray) -> None:
    for fraction in range(len(table)):
        for n in range(0, table.shape[2], LANES):
            real_part = imaginary_part = zero(load(parts, (0, 0)))
            for tap in range(2 * _TAIL + 1):
                real_part += load(parts, (0, n + tap)) * pulses[fraction, tap]
                imaginary_part += load(parts, (1, n + tap)) * pulses[fraction, tap]
            store(table, (fraction, 0, n), real_part)
            store(table, (fraction, 1, n), imaginary_part)


@step
def measure_level(m: Model, antenna: int, samples: np.ndarray, dc: complex) -> float:
    """Set an antenna's DC and scale from its samples, and return their power.

    Their mean is not quite their DC, because the signal has a mean of its own. So `dc`, an earlier
    and better measure, holds unless the mean is too far from it. NaN stands for no such measure.
    """
    mean, level = mean_and_power(samples)
    steady = abs(mean - dc) ** 2 < _OWN_MEAN * (m.line + 2 / len(samples)) * level
    m.means[antenna], m.scales[antenna] = dc if steady else mean, unit_scale(level)
    return level


@step
def receive(m: Model, antenna: int, samples: np.ndarray, sampling: Sampling) -> None:
    """Start one antenna's fit afresh: its gains are 0, and its chips are the residual."""
    filter_chips(m.matched, samples, m.means[antenna], m.scales[antenna], sampling, m.chips)
    for row in range(m.rows):
        put(m.residual, antenna * m.rows + row, load(m.chips, (row * LANES,)))
    for path in range(len(m.gains)):
        m.gains[path, antenna] = 0


@step
def true_dc(m: Model, antenna: int, sampling: Sampling) -> complex:
    """The samples' mean holds the signal's own, which subtracting it left in the residual."""
    tone, advance = tone_lanes(sampling.frequency, m.phasors), turn(sampling.frequency * LANES)
    sums = zero(tone)
    for row in range(m.rows):
        sums += get(m.residual, antenna * m.rows + row) * tone
        tone *= advance
    left = total(sums) * (1 / (m.length * m.scales[antenna]) if m.scales[antenna] else 0.0)
    return m.means[antenna] + (left.conjugate() if sampling.mirrored else left)


@step
def measure_noise(m: Model) -> None:
    for antenna in range(len(m.noise)):
        squares = zero(load(m.time, (0,)))
        for row in range(antenna * m.rows, (antenna + 1) * m.rows):
            squares += power(get(m.residual, row))
        m.noise[antenna] = max(total(squares) / m.length, m.least_noise)


@inline
def doppler_lanes(m: Model, path: int) -> tuple[Vector, complex]:
    """A path's Doppler rotation over the first sixteen chips, and its step to the next sixteen."""
    doppler = m.paths[path, DOPPLER]
    return tone_lanes(doppler, m.phasors) * turn(doppler * m.time[0]), turn(doppler * LANES)


@step
def build_atom(m: Model, path: int) -> None:
    """Make a path's atom from its delay and Doppler. The delay is first kept within the table."""
    delay = m.paths[path, DELAY] = limited(m.paths[path, DELAY], m.margin - 4)
    position = math.floor(delay * _FRACTIONS)
    fraction, share = position % _FRACTIONS, delay * _FRACTIONS - position
    first, atom = m.margin - position // _FRACTIONS, 2 * path * m.rows
    rotation, advance = doppler_lanes(m, path)
    for row in range(m.rows):
        here = tabulated(m, fraction, first + row * LANES)
        rise = tabulated(m, fraction + 1, first + row * LANES) - here
        put(m.atoms, atom + row, (here + rise * share) * rotation)
        put(m.atoms, atom + m.rows + row, rise * rotation * _FRACTIONS)
        rotation *= advance
    for last in (atom + m.rows - 1, atom + 2 * m.rows - 1):
        put(m.atoms, last, get(m.atoms, last) * load(m.last_row, (0,)))


@inline
def adopt_path(m: Model, path: int, source: np.ndarray) -> None:
    """Give a path the delay and Doppler of `source`, a row of a list of paths."""
    m.paths[path, DELAY], m.paths[path, DOPPLER] = source[DELAY], source[DOPPLER]
    build_atom(m, path)


@inline
def distance(m: Model, one: np.ndarray, other: np.ndarray) -> float:
    """Between two rows of a list of paths. The model resolves paths that are 1 apart."""
    cycles = (one[DOPPLER] - other[DOPPLER]) * m.length
    return math.sqrt((one[DELAY] - other[DELAY]) ** 2 + cycles**2)


@inline
def tabulated(m: Model, fraction: int, first: int) -> Vector:
    return join(load(m.table, (fraction, 0, first)), load(m.table, (fraction, 1, first)))


@step
def subtract(m: Model, path: int, antenna: int, gain: complex) -> None:
    """Take gain × a path's atom out of one antenna's residual."""
    atom, first = 2 * path * m.rows, antenna * m.rows
    for row in range(m.rows):
        put(m.residual, first + row, get(m.residual, first + row) - get(m.atoms, atom + row) * gain)


@step
def refit_gains(m: Model, path: int) -> None:
    """Give one path the least-squares gains, with the other paths as they are."""
    atom = 2 * path * m.rows
    for antenna in range(len(m.noise)):
        along = zero(get(m.atoms, atom))
        for row in range(m.rows):
            along += conj(get(m.atoms, atom + row)) * get(m.residual, antenna * m.rows + row)
        change = total(along) / m.energy
        m.gains[path, antenna] += change
        subtract(m, path, antenna, change)


@step
def gradients(m: Model, path: int) -> tuple[float, float]:
    """How the fit improves with a path's delay, and with its Doppler.

    Each, over the path's `strength` and the model's information, is a Gauss–Newton step.
    """
    atom, by_delay, by_doppler = 2 * path * m.rows, 0.0, 0.0
    for antenna in range(len(m.noise)):
        later = faster = zero(get(m.atoms, atom))
        for row in range(m.rows):
            value = get(m.residual, antenna * m.rows + row)
            later += conj(get(m.atoms, atom + m.rows + row)) * value
            faster += conj(get(m.atoms, atom + row)) * value * load(m.time, (row * LANES,))
        weight = m.gains[path, antenna].conjugate() / m.noise[antenna]
        by_delay += (weight * total(later)).real
        by_doppler += (weight * total(faster)).imag * math.tau
    return by_delay, by_doppler


@inline
def strength(m: Model, path: int) -> float:
    """A path's power over the noise, summed over the antennas."""
    ratio = 0.0
    for antenna in range(len(m.noise)):
        gain = m.gains[path, antenna]
        ratio += (gain.real**2 + gain.imag**2) / m.noise[antenna]
    return ratio


@inline
def total_strength(m: Model, count: int) -> float:
    ratio = 0.0
    for path in range(count):
        ratio += strength(m, path)
    return ratio


@inline
def limited(value: float, limit: float) -> float:
    """`value`, kept within ±limit. NaN too becomes a limit, so that it never makes an index."""
    return value if abs(value) < limit else math.copysign(limit, value)
