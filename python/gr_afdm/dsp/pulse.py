"""The root-raised-cosine pulse, at two samples a chip: chips to samples, and back."""

import math
from functools import lru_cache

import numpy as np

from gr_afdm.dsp.jit import brief_kernel, kernel, step
from gr_afdm.dsp.simd import LANES, load, power, store, total, zero

SENT_REACH = 12
"""Chips of the transmitter's pulse on each side of its peak."""
MATCHED_REACH = 7
"""The same for the receiver's, which has no spectrum to keep clean."""

_BLOCK = 4 * LANES  # floats that `_filter` makes at a time


def root_raised_cosine(chips: np.ndarray, rolloff: float) -> np.ndarray:
    """The pulse of unit energy, at times in chips."""
    t = chips + 1e-7  # steps off the formula's three points of 0/0
    top = np.sin(np.pi * t * (1 - rolloff)) + 4 * rolloff * t * np.cos(np.pi * t * (1 + rolloff))
    return top / (np.pi * t * (1 - (4 * rolloff * t) ** 2))


def shape(chips: np.ndarray, rolloff: float) -> np.ndarray:
    """Give each chip its pulse. Chip k peaks at sample 2(k + SENT_REACH); power is kept."""
    count, taps = len(chips) + 2 * SENT_REACH, _phases(rolloff, SENT_REACH, +1)
    source = np.zeros(_room(count) + taps.shape[1], np.complex64)
    source[2 * SENT_REACH :][: len(chips)] = chips
    phases = np.zeros((2, _room(count)), np.complex64)
    _shape(source.view(np.float32), taps, phases.view(np.float32))
    samples = np.empty((count, 2), np.complex64)
    samples[:, 0], samples[:, 1] = phases[:, :count]
    return samples.ravel()


def match(
    samples: np.ndarray, first: float, count: int, frequency: float, rolloff: float
) -> tuple[np.ndarray, float]:
    """Take out DC and a carrier offset, then filter and keep one sample a chip.

    Args:
        first: When the first chip peaks, in samples; it counts to a quarter. MATCHED_REACH chips
            before it, and as many after the last, must be there.
        frequency: The offset, in cycles a chip.

    Returns:
        The chips, scaled as if the samples had unit power, and the power that they did have.
    """
    span, (first, quarters) = count + 2 * MATCHED_REACH, divmod(int(4 * first), 4)
    source = samples[first - 2 * MATCHED_REACH :][: 2 * span]
    if first < 2 * MATCHED_REACH or len(source) < 2 * span:
        raise IndexError("The chips reach past the samples.")
    work = np.empty((2, _room(span) + _BLOCK), np.complex64)
    chips = np.zeros(_room(count), np.complex64)
    taps, phasors = _phases(rolloff, MATCHED_REACH, -1, quarters / 8), np.empty(LANES, complex)
    level = _match(source, frequency, taps, phasors, work, work.view("f4"), chips.view("f4"))
    return chips[:count], level


def _room(chips: int) -> int:
    return -(-2 * chips // _BLOCK) * _BLOCK // 2


@lru_cache(maxsize=64)
def _phases(rolloff: float, reach: int, direction: int, late: float = 0.0) -> np.ndarray:
    """The pulse at whole chips, and half a chip later: [phase, tap]."""
    times = direction * np.arange(reach, -reach - 1, -1) + np.array([[0], [0.5]]) - late
    return (root_raised_cosine(times, rolloff) * (abs(times) <= reach)).astype(np.float32)


@kernel
def _shape(source: np.ndarray, taps: np.ndarray, phases: np.ndarray) -> None:
    for phase in range(2):
        _filter(source, taps[phase], phases[phase])


@brief_kernel
def _match(
    source: np.ndarray,
    frequency: float,
    taps: np.ndarray,
    phasors: np.ndarray,
    work: np.ndarray,
    work_floats: np.ndarray,
    out: np.ndarray,
) -> float:
    """Even and odd samples are filtered apart, so that no output is made only to be dropped."""
    span = len(source) // 2
    for n in range(span):
        work[0, n], work[1, n] = source[2 * n], source[2 * n + 1]
    for n in range(span, work.shape[1]):
        work[0, n] = work[1, n] = 0
    for lane in range(LANES):
        angle = -2 * math.pi * frequency * lane
        phasors[lane] = complex(math.cos(angle), math.sin(angle))
    # Sums in double precision, which holds the square of any sample.
    sums = zero(load(phasors, (0,)))
    squares = power(sums)
    for phase in range(2):
        for n in range(0, span, LANES):
            value = zero(sums) + load(work, (phase, n))
            sums += value
            squares += power(value)
    mean = total(sums) / len(source)
    level = max(total(squares) / len(source) - abs(mean) ** 2, 0.0)
    scale = 0.5 / math.sqrt(level) if level > 0 else 0.0
    advance = phasors[LANES // 2] * phasors[LANES // 2]
    for phase in range(2):
        angle = -math.pi * frequency * phase
        phasor = load(phasors, (0,)) * (scale * complex(math.cos(angle), math.sin(angle)))
        for n in range(0, span, LANES):
            store(work, (phase, n), phasor * (load(work, (phase, n)) - mean))
            phasor *= advance
        _filter(work_floats[phase], taps[phase], out)
    return level


@step
def _filter(source: np.ndarray, taps: np.ndarray, out: np.ndarray) -> None:
    """out[n] += Σ taps[k] source[n + k], on complex values seen as floats: the taps are real."""
    for i in range(0, len(out), _BLOCK):
        a, b = load(out, (i,)), load(out, (i + LANES,))
        c, d = load(out, (i + 2 * LANES,)), load(out, (i + 3 * LANES,))
        for k in range(len(taps)):
            at = i + 2 * k
            a += load(source, (at,)) * taps[k]
            b += load(source, (at + LANES,)) * taps[k]
            c += load(source, (at + 2 * LANES,)) * taps[k]
            d += load(source, (at + 3 * LANES,)) * taps[k]
        store(out, (i,), a)
        store(out, (i + LANES,), b)
        store(out, (i + 2 * LANES,), c)
        store(out, (i + 3 * LANES,), d)
