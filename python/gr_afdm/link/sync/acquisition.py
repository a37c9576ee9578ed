"""The second stage of synchronization: is a chirp part of a burst, and at what time and frequency?

A chirp's peak fixes only a sum of delay and carrier offset, so the pseudo-noise is sought along
that line. Multiplying both the samples and the template by the opposite chirp makes a lag stand
for its frequency too, and one correlation by FFT then covers the whole line.

The chirp may be the preamble's first or its second. A mirrored spectrum swaps the two and
conjugates the pseudo-noise, so trying both places also tells whether the spectrum is mirrored.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gr_afdm.dsp import pulse
from gr_afdm.dsp.compiler.jit import inline, kernel, step
from gr_afdm.dsp.compiler.reference import by_reference
from gr_afdm.dsp.compiler.simd import (
    LANES,
    conj,
    imag,
    join,
    load,
    maximum,
    power,
    real,
    store,
    total,
    zero,
)
from gr_afdm.dsp.fft import Plan, fft, get, make_plan, put, split_zeros, to_split
from gr_afdm.dsp.pulse import mean_and_power, unit_scale
from gr_afdm.dsp.spans import Spans, span_row
from gr_afdm.link.format import preamble
from gr_afdm.link.sync.detector import ANTENNA, DIRECTION, MARGIN, SAMPLE
from gr_afdm.link.sync.locks import Locks

REACH = 160
"""Samples by which a carrier offset may move a chirp's peak: 31% of the chip rate."""

_CHIRP = 2 * preamble.CHIRP  # samples
SPAN = _CHIRP - REACH, 2 * preamble.LENGTH + REACH
"""The samples that `Acquirer.find` reads, counted from a trigger."""
SECOND_CHIRP = _CHIRP + REACH
"""The samples from a burst's start to its last trigger, at most."""

_LENGTH = 2048  # of the FFT
_ROWS, _LAGS = _LENGTH // LANES, 2 * REACH
# Frequencies beside the line, in cycles a chip. A trigger's lag is only good to half a chip.
_BESIDE = tuple(0.6 * k / preamble.NOISE for k in (0, 1, -1, 2, -2))
_ECHOES = 64  # samples past the window, within which a peak is still the same burst's
_LISTED_NEAR = 16  # triggers: those of two blocks, on two antennas
_THRESHOLD = 16.5  # a lag over the mean of all, itself included; a lone strong path gives 120
# The same for a lag's mean over the five frequencies, which noise passes about as rarely. A path
# that fades during the pseudo-noise is spread over them all, and may stand out in none.
_SPREAD_THRESHOLD = 7.0
_CLEAR = 36.0  # No sidelobe reaches this, so the other frequencies need not be tried.


class _Memory(NamedTuple):
    plan: Plan
    chirp: np.ndarray  # falling
    templates: np.ndarray  # spectra, by the rising chirp's place and then by frequency
    data: np.ndarray
    spectrum: np.ndarray
    correlation: np.ndarray
    scratch: np.ndarray
    lags: np.ndarray  # [0]: |correlation|²; [1]: the sum over the frequencies, each over its mean


class CorrelationPeak(NamedTuple):
    """One path of a burst, as the pseudo-noise showed it."""

    start: int
    frequency: float
    mirrored: bool
    clear: bool  # If not, it may be false.


class Acquirer:
    """Confirms triggers by the preamble's pseudo-noise.

    Args:
        window: The most samples and the most cycles a chip between two paths that can be received.
    """

    def __init__(self, rolloff: float, window: tuple[int, float]) -> None:
        self._window, self._last = window, CorrelationPeak(-(1 << 40), 0.0, False, False)
        self._memory = _Memory(
            make_plan(_LENGTH),
            to_split(_falling_chirp(_LENGTH)),
            _templates(rolloff),
            *(split_zeros(rows) for rows in (_ROWS, _ROWS, _ROWS, LANES)),
            lags=np.zeros((2, _LAGS), np.float32),
        )  # type: ignore[misc]

    def find(self, spans: Spans, triggers: np.ndarray) -> Locks:
        """The new bursts among the stream's next triggers.

        Args:
            spans: The SPAN of each of the first triggers. The other triggers are only looked at.
        """
        locks = Locks.zeros(len(spans.edges), len(spans.samples))
        count, last = _find_all(self._memory, spans, triggers, self._window, self._last, locks)
        self._last = CorrelationPeak(*last)
        return locks.rows(slice(count))


def _falling_chirp(length: int) -> np.ndarray:
    return np.exp(-1j * np.pi * np.arange(length) ** 2 / (2 * _CHIRP))


@lru_cache(maxsize=16)
def _templates(rolloff: float) -> np.ndarray:
    """If the rising chirp comes second, the pseudo-noise is conjugated and a chirp nearer."""
    sent = pulse.shape(preamble.pseudo_noise(), rolloff)[2 * pulse.SENT_REACH :]
    time = np.arange(2 * preamble.NOISE)
    templates = [
        noise[time] * np.exp(1j * np.pi * (beside - lag / _CHIRP) * time)
        for noise, lag in ((sent, REACH + _CHIRP), (sent.conj(), REACH))
        for beside in _BESIDE
    ]
    return to_split(np.fft.fft(templates * _falling_chirp(len(time)), _LENGTH))


@kernel
def _find_all(
    memory: _Memory,
    spans: Spans,
    triggers: np.ndarray,
    window: tuple[int, float],
    last: CorrelationPeak,
    locks: Locks,
) -> tuple[int, tuple[int, float, bool, bool]]:
    """Fill a row of `locks` for each burst. Returns their number, and the last of them.

    A clear burst's other triggers are skipped. A faint one's may be those of a true burst.
    """
    m, count = by_reference(memory), 0
    for index in range(len(spans.edges)):
        trigger, direction = triggers[index, SAMPLE], triggers[index, DIRECTION]
        if last.clear and trigger <= last.start + window[0] + _ECHOES + SECOND_CHIRP:
            continue
        if _is_precursor(triggers, index, window[0]):
            continue
        samples = span_row(spans, index, triggers[index, ANTENNA])
        (place, late, beside), height = _search_line(m, samples, direction)
        # The search saw a rising chirp, which a higher carrier makes seem early.
        frequency = (late / _CHIRP + _BESIDE[beside]) * (-1 if place else 1)
        mirrored = (place == 1) == (direction > 0)
        found = CorrelationPeak(
            trigger + late - place * _CHIRP, frequency, mirrored, height > _CLEAR
        )
        if place >= 0 and _is_another_burst(found, last, window):
            locks.sample[count], locks.frequency[count] = found.start, frequency
            locks.mirrored[count], last = mirrored, found
            count += 1
    return count, (last.start, last.frequency, last.mirrored, last.clear)


@inline
def _is_precursor(triggers: np.ndarray, index: int, window: int) -> bool:
    """Whether a stronger path of the same chirp follows, too late to be found from this one."""
    for later in range(index + 1, min(index + _LISTED_NEAR, len(triggers))):
        if (
            window < triggers[later, SAMPLE] - triggers[index, SAMPLE] <= REACH
            and triggers[later, DIRECTION] == triggers[index, DIRECTION]
            and triggers[later, MARGIN] > triggers[index, MARGIN]
        ):
            return True
    return False


@inline
def _is_another_burst(
    found: CorrelationPeak, last: CorrelationPeak, window: tuple[int, float]
) -> bool:
    """It starts later; or it starts with a faint one, and cannot be another path of that."""
    if abs(found.start - last.start) > window[0] + _ECHOES:
        return found.start > last.start
    apart = abs(found.frequency - last.frequency) > window[1]
    return found.clear and not last.clear and (apart or found.mirrored != last.mirrored)


@inline
def _search_line(
    m: _Memory, samples: np.ndarray, direction: int
) -> tuple[tuple[int, int, int], float]:
    """Find the pseudo-noise's peak.

    Returns:
        The rising chirp's place (0, 1, or −1 for no burst), the lag and the index in _BESIDE; and
        the tallest lag over the mean, or _THRESHOLD if that is more.
    """
    _dechirp(m, samples, direction)
    fft(m.plan, m.data, m.scratch, m.spectrum)
    best, found = _THRESHOLD, (-1, 0, 0)
    best_spread, found_spread = _SPREAD_THRESHOLD * len(_BESIDE), found
    for mirrored in range(2):
        place = mirrored if direction > 0 else 1 - mirrored
        m.lags[1] = 0
        for beside in range(len(_BESIDE)):
            mean = _correlate(m, place, beside)
            height, late = _tallest(m.lags[0], best * mean)
            if height:
                best, found = height / mean, (place, late, beside)
            if best > _CLEAR:
                return found, best
        height, late = _tallest(m.lags[1], best_spread)
        if height:
            best_spread, found_spread = height, (place, late, 0)
    return (found if found[0] >= 0 else found_spread), best


@inline
def _dechirp(m: _Memory, samples: np.ndarray, direction: int) -> None:
    """Unit power and no DC. Conjugating makes a falling chirp a rising one."""
    mean, level = mean_and_power(samples)
    scale, rows = unit_scale(level), len(samples) // LANES
    for row in range(rows):
        value = load(samples, (row * LANES,)) * scale - mean * scale
        put(m.data, row, join(real(value), imag(value) * direction) * get(m.chirp, row))
    for row in range(rows, _ROWS):
        put(m.data, row, zero(get(m.data, 0)))


@step
def _correlate(m: _Memory, place: int, beside: int) -> float:
    """Fill the first row of `lags`, and add it to the second. Returns its mean."""
    template = (place * len(_BESIDE) + beside) * _ROWS
    for row in range(_ROWS):
        put(m.data, row, conj(get(m.spectrum, row)) * get(m.templates, template + row))
    fft(m.plan, m.data, m.scratch, m.correlation)
    first, sums = 0 if place else _CHIRP // LANES, zero(load(m.lags, (0, 0)))
    for row in range(_LAGS // LANES):
        strength = power(get(m.correlation, first + row))
        store(m.lags, (0, row * LANES), strength)
        sums += strength
    mean = total(sums) / _LAGS + 1e-30
    for lag in range(0, _LAGS, LANES):
        store(m.lags, (1, lag), load(m.lags, (1, lag)) + load(m.lags, (0, lag)) * (1 / mean))
    return mean


@step
def _tallest(lags: np.ndarray, least: float) -> tuple[float, int]:
    """The tallest lag's height, and its samples from the trigger. 0 if it is below `least`."""
    tallest = zero(load(lags, (0,)))
    for lag in range(0, _LAGS, LANES):
        tallest = maximum(tallest, load(lags, (lag,)))
    if not total(maximum(tallest - least, 0.0)) > 0:
        return 0.0, 0
    best = 0
    for lag in range(_LAGS):
        if lags[lag] > lags[best]:
            best = lag
    return lags[best], best - REACH
