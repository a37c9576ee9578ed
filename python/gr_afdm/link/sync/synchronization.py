"""From a stream of samples to whole bursts. docs/synchronization.md describes the design.

A burst takes three steps as its samples arrive: a trigger from a chirp, a lock from the
pseudo-noise, and a header that says how long it is. Each step takes all the bursts that are ready
for it in a few compiled calls. The search never pauses, so neither a false header nor a burst cut
short can hide the next one.
"""

import math
from collections.abc import Callable
from itertools import pairwise

import numpy as np

from gr_afdm import checks
from gr_afdm.dsp.pool import borrowed
from gr_afdm.dsp.resampler import Resampler
from gr_afdm.dsp.spans import Spans
from gr_afdm.link.format.burst import Header
from gr_afdm.link.format.shaping import samples_per_chip
from gr_afdm.link.interference import clipping
from gr_afdm.link.interference.survey import BLOCK
from gr_afdm.link.sync import acquisition, detector, preamble_fit
from gr_afdm.link.sync.acquisition import SECOND_CHIRP
from gr_afdm.link.sync.bursts import (
    DETECTION_SPAN,
    Burst,
    PreambleDetection,
    RawBursts,
    detections,
)
from gr_afdm.link.sync.extraction import body_span
from gr_afdm.link.sync.locks import Locks
from gr_afdm.link.sync.opening import OpeningReader, opening_span
from gr_afdm.link.sync.sample_buffer import SampleBuffer
from gr_afdm.link.sync.threads import Threads
from gr_afdm.waveform import Waveform

MAX_ANTENNAS = 2

_HISTORY = clipping.BEFORE  # samples kept before the earliest burst that may still be found
_UNSEARCHED = 4 * BLOCK  # samples at a burst's end, which the search may not have reached yet
_SHARED_SAMPLES, _SHARED_OPENINGS = 1 << 16, 4  # the least that are worth another thread's time


class Synchronizer:
    """Finds bursts in samples. The result is the same however the stream is chunked.

    Args:
        sample_rate: In hertz, from the signal's bandwidth up; None for two samples a chip.
        antennas: 1, or 2 that share a clock and a carrier.
        on_bad_header: Called for each preamble whose header cannot be read.
        suppress_interference: Clean the samples that are searched, and those of each burst.
        threads: How many share the work, when many samples come at once.

    Attributes:
        threads: Those `Threads`.

    Raises:
        ValueError: An argument is out of range.
    """

    def __init__(
        self,
        waveform: Waveform,
        sample_rate: float | None = None,
        antennas: int = 1,
        on_bad_header: Callable[[PreambleDetection], object] | None = None,
        suppress_interference: bool = True,
        threads: int = 1,
    ) -> None:
        self._waveform, self._oversampling = waveform, samples_per_chip(waveform, sample_rate)
        antennas = checks.integer("antennas", antennas, 1, MAX_ANTENNAS)
        self._on_bad_header, self._suppress = on_bad_header, suppress_interference
        self._resamplers = [Resampler(2 / self._oversampling) for _ in range(antennas)]
        self.threads, self._opening = Threads(threads), opening_span(waveform)
        moved, doppler = preamble_fit.reach(waveform)
        self._acquirer = acquisition.Acquirer(
            waveform.air_rolloff, (2 * waveform.max_delay, doppler)
        )
        # However the stream is chunked, a header has been read by this many samples after its lock.
        acquired = SECOND_CHIRP + detector.DISORDER + acquisition.SPAN[1] + 2 * BLOCK
        self._header_known = max(self._opening[1], acquired) + 2 * moved

        self._samples, self._searched, self._due = SampleBuffer(_HISTORY, antennas), 0, 0
        self._clipped = SampleBuffer(_HISTORY, antennas)  # with the interference clipped
        self._flagged = clipping.FlaggedBlocks()
        # The queues between the steps. Each lock in `_opened` has one of the headers.
        self._triggers = np.zeros((0, 4), np.int64)
        self._acquired = self._opened = Locks.zeros(0, antennas)
        self._headers: list[Header] = []
        self._counters = dict.fromkeys(("detected", "bad_header", "mirrored"), 0)
        self._warned = set[str]()

    @property
    def counters(self) -> dict[str, int]:
        """Preambles found, headers that failed or came mirrored, and spoiled samples."""
        return self._counters | {
            "non_finite": self._samples.non_finite,
            "interfered_samples": round(self._flagged.interfered * self._oversampling / 2),
        }

    def push(self, samples: np.ndarray) -> list[Burst]:
        """Take more samples, and return the bursts that they complete.

        Args:
            samples: Shape (n,), or (antennas, n).

        Raises:
            ValueError: The shape is another.
        """
        raw = self.push_raw(samples)
        return raw.filtered().bursts if raw else []

    def push_raw(self, samples: np.ndarray) -> RawBursts | None:
        """`push` without its last stage, which another thread can then run. None for no bursts."""
        rows, antennas = samples[None] if samples.ndim == 1 else samples, len(self._resamplers)
        if rows.ndim != 2 or len(rows) != antennas:
            wanted = "(samples,)" if antennas == 1 else f"({antennas}, samples)"
            raise ValueError(f"samples has shape {samples.shape}. Use {wanted}.")
        self._samples.append([each.push(rows[i]) for i, each in enumerate(self._resamplers)])
        if self._samples.end < self._due:
            return None
        self.search()
        self.acquire()
        self.read_headers()
        raw = self._cut()
        self._forget()
        return raw

    def search(self) -> None:
        """Clip the new samples' interference, and turn their chirps into triggers."""
        self._clip()
        start, hop, block = self._searched, detector.HOP, detector.BLOCK

        def find(first: int, end: int) -> np.ndarray:
            samples = self._clipped[start + first * hop : start + (end - 1) * hop + block]
            with borrowed(detector.Detector) as chirps:
                return chirps.find_chirps(samples, start + first * hop)

        if (blocks := (self._clipped.end - start - block) // hop + 1) > 0:
            found = self.threads.map(find, blocks, _SHARED_SAMPLES // hop)
            self._triggers = np.concatenate([self._triggers, *found])
            self._searched += blocks * hop

    def acquire(self) -> None:
        """Turn triggers into locks."""
        places = self._triggers[:, detector.SAMPLE]
        if ready := _count_ready(places, self._clipped.end - acquisition.SPAN[1]):
            spans = self._clipped.spans(places[:ready], acquisition.SPAN)
            locks = self._acquirer.find(spans, self._triggers)
            self._triggers = self._triggers[ready:]
            self._acquired = self._acquired.followed_by(locks)

    def read_headers(self) -> None:
        """Give locks their paths and their headers."""
        if not (ready := _count_ready(self._acquired.sample, self._samples.end - self._opening[1])):
            return
        locks, self._acquired = self._acquired.split(ready)

        def read(first: int, end: int) -> list[Header | None]:
            part = locks if end - first == ready else locks.rows(slice(first, end))
            spans = self._samples.spans(part.sample, self._opening)
            with borrowed(OpeningReader, self._waveform, len(self._resamplers)) as reader:
                return reader.read(spans, part, self._suppress, self._warned)

        headers = [
            each for part in self.threads.map(read, ready, _SHARED_OPENINGS) for each in part
        ]
        self._counters["detected"] += int(np.count_nonzero(locks.path_count))
        if not all(headers):
            good = np.array([header is not None for header in headers])
            self._report_bad_headers(locks.rows(~good & (locks.path_count > 0)))
            locks = locks.rows(good)
        self._counters["mirrored"] += int(np.count_nonzero(locks.mirrored))
        self._opened = self._opened.followed_by(locks)
        self._headers += filter(None, headers)

    def _report_bad_headers(self, locks: Locks) -> None:
        self._counters["bad_header"] += len(locks.sample)
        if self._on_bad_header and len(locks.sample):
            for detection in detections(self._samples.spans(locks.sample, DETECTION_SPAN), locks):
                self._on_bad_header(detection)

    def _clip(self) -> None:
        start = self._clipped.end
        if (blocks := (self._samples.end - clipping.AFTER - start) // BLOCK) <= 0:
            return

        def clip(first: int, end: int) -> clipping.Clipped:
            first, end = start + first * BLOCK, start + end * BLOCK
            return clipping.clip(self._samples[first - clipping.BEFORE : end + clipping.AFTER])

        if not self._suppress:
            self._clipped.append_unchanged(self._samples, start + blocks * BLOCK)
            return
        for part in self.threads.map(clip, blocks, _SHARED_SAMPLES // BLOCK):
            self._flagged.add(self._clipped.end, part)
            if part.samples is None:
                end = self._clipped.end + len(part.flags) * BLOCK
                self._clipped.append_unchanged(self._samples, end)
            else:
                self._clipped.append(part.samples)

    def _cut(self) -> RawBursts | None:
        if not (counts := self._whole_bursts()):
            return None
        (locks, self._opened), headers = self._opened.split(len(counts)), self._headers
        headers, self._headers = headers[: len(counts)], headers[len(counts) :]
        reach = [body_span(self._waveform, count) for count in counts]
        bodies, preambles = (self._samples.spans(locks.sample, s) for s in (reach, DETECTION_SPAN))
        suspect = self._may_hold_interference(bodies, locks, reach) if self._suppress else None
        w, oversampling = self._waveform, self._oversampling
        return RawBursts(w, oversampling, locks, headers, counts, bodies, suspect, preambles)

    def _whole_bursts(self) -> list[int]:
        """The number of symbols in each of the first bursts, as far as their samples have come."""
        counts, starts = [], [*self._opened.sample.tolist(), math.inf]
        for header, (start, following) in zip(self._headers, pairwise(starts), strict=True):
            count = header.symbols(self._waveform)
            end = start + body_span(self._waveform, count)[1]
            if following + self._header_known < end:
                # A whole header inside this burst: the rest of this one is not coming.
                count, end = 1, start + body_span(self._waveform, 1)[1]
            if end > self._samples.end:
                break
            counts.append(count)
        return counts

    def _may_hold_interference(
        self, bodies: Spans, locks: Locks, reach: list[tuple[int, int]]
    ) -> Spans:
        """Each body, or only its end if nothing was flagged before that."""
        places = locks.sample[:, None] + np.array(reach)
        clean = ~(locks.interfered | self._flagged.any_within(places - (0, _UNSEARCHED)))
        places[:, 0] = locks.sample
        self._flagged.discount(places, locks.own_power().max(axis=1))
        edges = bodies.edges.copy()
        edges[:, 0] = np.maximum(edges[:, 0], clean * (edges[:, 1] - _UNSEARCHED))
        return Spans(bodies.samples, edges)

    def _forget(self) -> None:
        """Drop the samples that are done with, and work out when a burst could next end.

        Until then samples only gather, which spares a radio's many small batches most of the work.
        """
        unread = int(self._triggers[:, detector.SAMPLE].min(initial=self._searched)) - SECOND_CHIRP
        unread = min([unread, *self._acquired.sample.tolist()])
        starts, self._due = self._opened.sample.tolist(), unread + self._opening[1]
        if self._headers:
            end = body_span(self._waveform, self._headers[0].symbols(self._waveform))[1]
            self._due = min(self._due, starts[0] + end)
        oldest = min([unread, *starts])
        self._clipped.forget_before(unread - _HISTORY)
        self._samples.forget_before(oldest - _HISTORY)
        self._flagged.forget_before(oldest)


def _count_ready(places: np.ndarray, latest: int) -> int:
    """How many of `places` come before the first that is past `latest`."""
    return next((i for i, place in enumerate(places.tolist()) if place > latest), len(places))
