"""What the synchronizer hands on: each burst's symbols, its arrival, and its preamble's paths."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from gr_afdm.dsp.compiler.jit import brief_kernel
from gr_afdm.dsp.spans import Spans
from gr_afdm.link.fitting.model import DELAY, DOPPLER, POWER
from gr_afdm.link.format import preamble
from gr_afdm.link.format.burst import Header
from gr_afdm.link.format.shaping import LEAD, burst_chips
from gr_afdm.link.interference.suppression import Removal, suppress_spans
from gr_afdm.link.reception import Arrival
from gr_afdm.link.sync.centring import STRONG
from gr_afdm.link.sync.extraction import extract
from gr_afdm.link.sync.locks import Locks
from gr_afdm.paths import Paths, unchecked_paths
from gr_afdm.waveform import Waveform

DETECTION_SPAN = -320, 2 * preamble.LENGTH + 320
"""The samples of a `PreambleDetection`, counted from a lock."""


class PreambleDetection(NamedTuple):
    """The samples around a preamble, at two a chip, from which to find why a burst was lost."""

    samples: np.ndarray  # (antennas, n), no longer mirrored. It may be a view of a large buffer.
    start: int  # where the preamble's first chip peaks in them, for a delay of 0 in the window
    frequency: float  # the carrier offset, in cycles a chip


class Burst(NamedTuple):
    """A burst's symbols. One that the next burst cut short has only its first.

    Attributes:
        symbols: With their prefix, shape (symbols, symbol_length). With two antennas the shape is
            (2, symbols, symbol_length). Each antenna has about unit power.
        paths: The preamble's, strongest first, with delays and Dopplers as `symbols` has them. The
            gains are magnitudes, counted from the strongest.
        unsuppressed: `symbols` with their interference, at the same scale, for a retry. Shape
            (antennas, symbols, symbol_length); None if suppression is off.
    """

    arrival: Arrival
    symbols: np.ndarray
    paths: Paths
    detection: PreambleDetection
    unsuppressed: np.ndarray | None


class Batch(NamedTuple):
    """Some bursts, in order."""

    bursts: list[Burst]
    symbols: np.ndarray  # of them all: (antennas, symbols, symbol_length)
    edges: list[int]  # Burst i is the symbols from edges[i] to edges[i + 1].

    def headers(self) -> list[Header]:
        return [each.arrival.header for each in self.bursts]


class RawBursts(NamedTuple):
    """Bursts whose samples have all come, and are yet to be cleaned and filtered."""

    waveform: Waveform
    oversampling: float  # the input stream's samples a chip
    locks: Locks
    headers: list[Header]
    counts: list[int]  # of each one's symbols
    bodies: Spans  # the samples of those symbols
    may_hold_interference: Spans | None  # that part of each; None if suppression is off
    preambles: Spans  # over DETECTION_SPAN

    def filtered(self) -> Batch:
        """Clean and filter the bursts. Any thread may do so, while the search goes on."""
        w, locks = self.waveform, self.locks
        cleaned, removals = self._cleaned()
        out = extract(w, cleaned, self.bodies, locks, self.headers, self.counts)
        symbols = out.symbols[0] if len(out.symbols) == 1 else out.symbols
        columns = (
            self._arrivals(out.levels.tolist(), removals),
            self._paths(),
            detections(self.preambles, locks),
            pairwise(edges := out.edges.tolist()),
        )
        bursts = [
            Burst(
                arrival,
                symbols[..., first:end, :],
                paths,
                detection,
                None if self.may_hold_interference is None else out.unsuppressed[:, first:end],
            )
            for arrival, paths, detection, (first, end) in zip(*columns, strict=True)
        ]
        return Batch(bursts, out.symbols, edges)

    def _cleaned(self) -> tuple[Spans, dict[int, Removal]]:
        if self.may_hold_interference is None:
            return self.bodies, {}
        locks, rolloff = self.locks, self.waveform.air_rolloff
        frequencies, own = locks.input_frequency(), locks.own_power()
        return suppress_spans(self.bodies, self.may_hold_interference, frequencies, rolloff, own)

    def _arrivals(self, levels: list[float], removals: dict[int, Removal]) -> list[Arrival]:
        w, locks, delays = self.waveform, self.locks, self.locks.first_delay.tolist()
        for index in removals:  # A notch rings, and its ringing passes for weak paths.
            paths = locks.paths[index, : locks.path_count[index]]
            delays[index] = float(paths[paths[:, POWER] > STRONG, DELAY].min())
        starts = zip(locks.sample.tolist(), locks.fraction.tolist(), delays, strict=True)
        first_chips = [(sample + part) / 2 + delay - LEAD for sample, part, delay in starts]
        frequencies, mirrored = locks.frequency.tolist(), locks.mirrored.tolist()
        return [
            Arrival(
                header,
                max(round(first_chips[i] * self.oversampling), 0),
                round(burst_chips(w, header) * self.oversampling),
                frequencies[i] * w.chip_rate,
                levels[i],
                mirrored=mirrored[i],
                interference=removals.get(i),
            )
            for i, header in enumerate(self.headers)
        ]

    def _paths(self) -> list[Paths]:
        w, shape = self.waveform, self.locks.paths.shape[:2]
        gain, delay, doppler = np.empty(shape, complex), np.empty(shape), np.empty(shape)
        _convert_paths(self.locks.paths, w.subcarriers, w.max_delay, gain, delay, doppler)
        return [
            unchecked_paths(gain[index, :count], delay[index, :count], doppler[index, :count])
            for index, count in enumerate(self.locks.path_count.tolist())
        ]


@brief_kernel
def _convert_paths(
    paths: np.ndarray,
    subcarriers: int,
    max_delay: int,
    gain: np.ndarray,
    delay: np.ndarray,
    doppler: np.ndarray,
) -> None:
    """From the columns of `Locks.paths` to the fields of `Paths`."""
    for burst in range(len(gain)):
        for p in range(gain.shape[1]):
            gain[burst, p] = np.sqrt(paths[burst, p, POWER])
            delay[burst, p] = min(max(paths[burst, p, DELAY], 0), max_delay)
            doppler[burst, p] = paths[burst, p, DOPPLER] * subcarriers


def detections(preambles: Spans, locks: Locks) -> list[PreambleDetection]:
    """One for each lock, from the samples of its DETECTION_SPAN."""
    rows = zip(preambles.parts(), locks.mirrored.tolist(), locks.frequency.tolist(), strict=True)
    return [
        PreambleDetection(samples.conj() if mirrored else samples, -DETECTION_SPAN[0], frequency)
        for samples, mirrored, frequency in rows
    ]
