"""A train of pulses, cut into short segments that lie on one grid of time.

A channel barely changes within a segment. So a segment's correlation with the chips that were sent
estimates its channel taps, and a transform across the segments gives Doppler.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from gr_afdm.dsp.compiler.jit import inline, kernel
from gr_afdm.dsp.compiler.simd import LANES, imag, join, load, real, store, total, zero
from gr_afdm.dsp.pulse import raised_cosine
from gr_afdm.link.format import preamble
from gr_afdm.link.format.peaks import Papr
from gr_afdm.link.format.shaping import LEAD
from gr_afdm.sensing.pulses import Pulse, matched_chips, sent_chips
from gr_afdm.waveform import Waveform

SEGMENT = 128
"""Chips in a segment. Doppler shifts are unambiguous to half a cycle a segment."""

PULSE_TAIL = 8
"""Taps that are kept beyond the delays of interest."""

_CHIRPS = LEAD + 2 * preamble.CHIRP  # These sweep too slowly for a segment to resolve its taps.
_PATH_REACH = 12  # taps on each side of a path
_LEAST_RANGE = 30  # chips behind the direct path
_WITHIN = np.arange(SEGMENT) - (SEGMENT - 1) / 2  # a chip's time from its segment's middle


class Echo(NamedTuple):
    """One moving path."""

    gain: complex  # at time zero
    delay: float  # in chips, in the middle of the train
    doppler: float  # in cycles a chip
    power: float  # the part of the received power that it explains
    walk: float = 0.0  # the chips by which its delay grows over the train


def tap_delays(waveform: Waveform) -> np.ndarray:
    """In chips from the strongest path, which the direct path may precede."""
    last = max(_LEAST_RANGE, 2 * waveform.max_delay) + PULSE_TAIL
    return np.arange(-max(waveform.max_delay + 2, PULSE_TAIL), last + 1)


class Segments:
    """The received and the sent chips of some pulses, with one row for each segment.

    Attributes:
        delays: Of the taps, in chips.
        pulse: Each segment's pulse, by number. `edges` has each pulse's first segment, and an end.
        time: Each segment's middle, in chips from the first one's. `slot` is that in segments.
        elapsed: The same, from the first segment of its own pulse.
        progress: The same, from −½ at the train's start to ½ at its end.
        shift: For each pulse, the chips by which it is later than the receiver found it.
        carrier: For each pulse, its offset in cycles a chip.
        stretch: By which the sender's chips are longer than the receiver's, as a share.
        energy: Of each segment's sent chips.
    """

    def __init__(self, waveform: Waveform, pulses: Sequence[Pulse], paprs: Sequence[Papr]) -> None:
        self.waveform, self.pulses, self.delays = waveform, pulses, tap_delays(waveform)
        starts = np.array([pulse.time - pulses[0].time for pulse in pulses])
        # A segment and its echoes lie wholly between their pulse's chirps and its end.
        slots = np.ceil((starts + _CHIRPS + self.delays[-1]) / SEGMENT).astype(int)
        self._first_chips = slots * SEGMENT - np.round(starts).astype(int)
        lengths = np.array([pulse.chips for pulse in pulses]) + self.delays[0]
        counts = (lengths - self._first_chips) // SEGMENT
        self.edges = np.append(0, np.cumsum(counts))
        self.pulse = np.repeat(np.arange(len(pulses)), counts)
        within = np.arange(self.edges[-1]) - self.edges[self.pulse]
        self.slot, self.elapsed = slots[self.pulse] - slots[0] + within, within * float(SEGMENT)
        self._start_times = starts + self._first_chips - (starts[0] + self._first_chips[0])
        self.progress = self.slot / self.slot[-1] - 0.5
        self.shift, self.stretch = np.zeros(len(pulses)), 0.0
        self.carrier = np.array([pulse.carrier for pulse in pulses])
        self._dc = np.complex64(
            sum(pulse.samples.sum(dtype=complex) for pulse in pulses)
            / sum(len(pulse.samples) for pulse in pulses)
        )
        rows, width = len(self.pulse), SEGMENT + len(self.delays) - 1
        self.received = np.empty((rows, SEGMENT), np.complex64)
        self._sent = np.empty((2, rows, width), np.float32)  # real and imaginary parts
        self.energy = np.empty(rows, np.float32)
        for index, papr in enumerate(paprs):
            self.rebuild(index, papr)
            self.filter(index)

    @property
    def time(self) -> np.ndarray:
        return (self._start_times + self.shift)[self.pulse] + self.elapsed * (1 + self.stretch)

    def rows(self, index: int) -> slice:
        """One pulse's segments."""
        return slice(self.edges[index], self.edges[index + 1])

    def sums(self, values: np.ndarray) -> np.ndarray:
        """Add up each pulse's rows of `values`."""
        return np.add.reduceat(values, self.edges[:-1])

    def rebuild(self, index: int, papr: Papr) -> None:
        """Make a pulse's sent chips, as they are with this PAPR setting."""
        rows, before = self.rows(index), self.delays[-1]
        chips = sent_chips(self.waveform, self.pulses[index].frame, papr)
        start, count = self._first_chips[index], rows.stop - rows.start
        windows = np.lib.stride_tricks.sliding_window_view(chips, self._sent.shape[2])
        windows = windows[start - before :: SEGMENT][:count]
        self._sent[0, rows], self._sent[1, rows] = windows.real, windows.imag
        parts = chips[start:][: count * SEGMENT].view(np.float32).reshape(count, -1)
        self.energy[rows] = np.einsum("ij,ij->i", parts, parts)

    def filter(self, index: int) -> None:
        """Make a pulse's received chips, with its present `shift` and `carrier`.

        The carrier's phase is counted from the middle of the pulse's first segment.
        """
        pulse, rows = self.pulses[index], self.rows(index)
        first = pulse.first + 2 * (self._first_chips[index] + self.shift[index])
        turns = -self.carrier[index] / 2
        coarse = np.arange(0, len(pulse.samples), 256) - (first + SEGMENT - 1)
        tone = np.outer(phasors(turns * coarse), phasors(turns * np.arange(256))).ravel()
        mixed = (pulse.samples - self._dc) * tone[: len(pulse.samples)]
        step, count = 2 * (1 + self.stretch), (rows.stop - rows.start) * SEGMENT
        chips = matched_chips(mixed, first, step, count, self.waveform.air_rolloff)
        self.received[rows] = chips.reshape(-1, SEGMENT)

    def path_taps(self, delay: np.ndarray | float) -> np.ndarray:
        """The taps of a path of unit gain at each delay, along a new last axis."""
        offsets = self.delays - np.asarray(delay)[..., None]
        return raised_cosine(offsets, self.waveform.air_rolloff) * (abs(offsets) < _PATH_REACH)

    def path_slope(self, delay: np.ndarray | float) -> np.ndarray:
        """The derivative of `path_taps` with respect to delay."""
        return (self.path_taps(delay + 0.01) - self.path_taps(delay - 0.01)) / 0.02

    def factors(self, echo: Echo) -> tuple[np.ndarray, np.ndarray]:
        """Gains (terms, segments) and real taps (terms, taps), whose products add up to an echo.

        A delay that walks is interpolated between fixed ones, at Chebyshev's nodes.
        """
        gains = np.complex64(echo.gain) * phasors(echo.doppler * self.time)[None]
        if not echo.walk:
            return gains, self.path_taps(echo.delay)[None]
        terms = 3 + round(4 * abs(echo.walk))
        nodes = chebyshev.chebpts1(terms)
        shares = np.linalg.solve(
            chebyshev.chebvander(nodes, terms - 1).T,
            chebyshev.chebvander(2 * self.progress, terms - 1).T,
        )
        return gains * shares.astype("f4"), self.path_taps(echo.delay + echo.walk * nodes / 2)

    def propagate(
        self, still: np.ndarray, echoes: Sequence[Echo] = (), rows: slice = slice(None)
    ) -> np.ndarray:
        """The chips that the taps `still` and some moving paths give."""
        first, end, _ = rows.indices(len(self.pulse))
        gains = np.broadcast_to(np.array([[1], [1j]], np.complex64), (2, len(self.pulse)))
        terms = [(gains, np.array([still.real, still.imag])), *map(self.factors, echoes)]
        middles = np.concatenate([gains[:, rows] for gains, _ in terms])
        taps = np.concatenate([taps for _, taps in terms], dtype=np.float32)
        dopplers = np.repeat([0, *(e.doppler for e in echoes)], [len(taps) for _, taps in terms])
        ramps = phasors(np.outer(dopplers, _WITHIN))
        out = np.empty((end - first, SEGMENT), np.complex64)
        _propagate(self._sent, first, taps[:, ::-1].copy(), middles, ramps, out)
        return out

    def correlate(self, chips: np.ndarray) -> np.ndarray:
        """Each segment's estimate of the taps that gave these chips: shape (segments, taps)."""
        out = np.empty((len(chips), len(self.delays)), np.complex64)
        _correlate(self._sent, chips, 1 / self.energy, out)
        return out


def usable(waveform: Waveform, pulse: Pulse) -> bool:
    """Whether a pulse holds the two segments that its carrier offset takes to measure."""
    return pulse.chips >= _CHIRPS + 3 * SEGMENT + len(tap_delays(waveform))


def phasors(turns: np.ndarray) -> np.ndarray:
    angle = ((turns - np.rint(turns)) * math.tau).astype(np.float32)
    out = np.empty(angle.shape, np.complex64)
    out.real, out.imag = np.cos(angle), np.sin(angle)
    return out


@kernel
def _propagate(
    sent: np.ndarray,
    first: int,
    reversed_taps: np.ndarray,
    middles: np.ndarray,
    ramps: np.ndarray,
    out: np.ndarray,
) -> None:
    """Each channel has real taps. Two runs of chips at a time keep the multipliers busy."""
    out[:] = 0
    for channel in range(len(reversed_taps)):
        taps, low, high = reversed_taps[channel], 0, reversed_taps.shape[1]
        while low < high and not taps[low]:
            low += 1
        while low < high and not taps[high - 1]:
            high -= 1
        for row in range(len(out)):
            for n in range(0, SEGMENT, 2 * LANES):
                one = two = zero(load(ramps, (0, n)))
                for k in range(low, high):
                    one += _chips(sent, first + row, n + k) * taps[k]
                    two += _chips(sent, first + row, n + k + LANES) * taps[k]
                for at, value in ((n, one), (n + LANES, two)):
                    turn = load(ramps, (channel, at)) * middles[channel, row]
                    store(out, (row, at), load(out, (row, at)) + value * turn)


@kernel
def _correlate(sent: np.ndarray, chips: np.ndarray, scale: np.ndarray, out: np.ndarray) -> None:
    taps = out.shape[1]
    for row in range(len(out)):
        for k in range(taps):
            by_real = by_imag = zero(load(chips, (row, 0)))
            for n in range(0, SEGMENT, LANES):
                heard = load(chips, (row, n))
                by_real += heard * load(sent, (0, row, n + k))
                by_imag += heard * load(sent, (1, row, n + k))
            value = join(real(by_real) + imag(by_imag), imag(by_real) - real(by_imag))
            out[row, taps - 1 - k] = total(value) * scale[row]


@inline
def _chips(sent: np.ndarray, row: int, first: int) -> Any:
    return join(load(sent, (0, row, first)), load(sent, (1, row, first)))
