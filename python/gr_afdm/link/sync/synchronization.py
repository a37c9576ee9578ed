"""From a stream of samples to whole bursts. docs/synchronization.md describes the design.

A burst takes three steps as its samples arrive: a trigger from a chirp, a lock from the whole
preamble, and a header that says how long it is. Each step takes all the bursts that are ready for
it in one compiled call. The search never pauses, so neither a false header nor a burst cut short
can hide the next one.
"""

import logging
import math
from collections.abc import Callable
from itertools import pairwise

import numpy as np

from gr_afdm import checks
from gr_afdm.dsp.resampler import Resampler
from gr_afdm.dsp.spans import Spans
from gr_afdm.link.format.burst import Header
from gr_afdm.link.format.shaping import samples_per_chip
from gr_afdm.link.interference.search import MARGIN
from gr_afdm.link.interference.suppressor import Suppressor, suppress_spans
from gr_afdm.link.sync import acquisition, detector, preamble_fit
from gr_afdm.link.sync.acquisition import SECOND_CHIRP
from gr_afdm.link.sync.bursts import SIGHTING_SPAN, Burst, RawBursts, Sighting, sightings
from gr_afdm.link.sync.extraction import body_span
from gr_afdm.link.sync.header_reading import HeaderReader
from gr_afdm.link.sync.locks import Locks
from gr_afdm.link.sync.sample_buffer import SampleBuffer
from gr_afdm.waveform import Waveform

log = logging.getLogger("gr_afdm")

MAX_ANTENNAS = 2

_HISTORY = 2048  # samples kept before the search: a burst may start this far before its trigger
_FITTED = acquisition.REACH + preamble_fit.SPAN[1]  # samples from a trigger to the end of its fit
# Preambles are crowded if more than so many come, at fewer than so many samples each.
_CROWD, _CROWDED_SAMPLES = 8, 8192


class Synchronizer:
    """Finds bursts in samples. The result is the same however the stream is chunked.

    Args:
        sample_rate: In hertz, from the signal's bandwidth up; None for two samples a chip.
        antennas: 1, or 2 that share a clock and a carrier.
        on_bad_header: Called for each preamble whose header cannot be read.
        suppress_interference: Clean the samples that are searched, and those of each burst.

    Raises:
        ValueError: An argument is out of range.
    """

    def __init__(
        self,
        waveform: Waveform,
        sample_rate: float | None = None,
        antennas: int = 1,
        on_bad_header: Callable[[Sighting], object] | None = None,
        suppress_interference: bool = True,
    ) -> None:
        self._waveform, self._oversampling = waveform, samples_per_chip(waveform, sample_rate)
        antennas = checks.integer("antennas", antennas, 1, MAX_ANTENNAS)
        self._resamplers = [Resampler(2 / self._oversampling) for _ in range(antennas)]
        self._samples, self._searched = SampleBuffer(_HISTORY, antennas), 0
        self._clipped = SampleBuffer(_HISTORY, antennas)  # with the interference clipped
        self._suppressor = Suppressor(suppress_interference)
        self._detector = detector.Detector()
        self._fitter = preamble_fit.PreambleFitter(waveform, antennas)
        same_burst = 64 + 2 * waveform.max_delay, self._fitter.doppler
        self._acquirer = acquisition.Acquirer(waveform.air_rolloff, same_burst)
        self._reader = HeaderReader(waveform, antennas)
        self._on_bad_header = on_bad_header
        self._triggers, self._locks = np.zeros((0, 3), np.int64), Locks.zeros(0, antennas)
        self._headers: list[Header] = []  # of the first locks
        self._due, self._warned = 0, False
        # However the stream is chunked, a header has been read by this many samples after its lock.
        acquired = SECOND_CHIRP + detector.DISORDER + _FITTED + 2 * MARGIN
        self._header_known = max(self._reader.span[1], acquired) + 2 * self._fitter.reach
        self._counters = dict.fromkeys(("detected", "bad_header", "mirrored"), 0)

    @property
    def counters(self) -> dict[str, int]:
        """Preambles found, headers that failed or came mirrored, and spoiled samples."""
        return self._counters | {
            "non_finite": self._samples.non_finite,
            "interfered_samples": round(self._suppressor.interfered * self._oversampling / 2),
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

    def push_raw(self, samples: np.ndarray, hurried: bool = False) -> RawBursts | None:
        """`push` without its last stage, which another thread can then run. None for no bursts.

        Args:
            hurried: A live receiver is behind. If the samples are crowded with preambles, those
                and their headers are read as the search clipped them, without being cleaned.
        """
        rows, antennas = samples[None] if samples.ndim == 1 else samples, len(self._resamplers)
        if rows.ndim != 2 or len(rows) != antennas:
            wanted = "(samples,)" if antennas == 1 else f"({antennas}, samples)"
            raise ValueError(f"samples has shape {samples.shape}. Use {wanted}.")
        self._samples.append([each.push(rows[i]) for i, each in enumerate(self._resamplers)])
        if self._samples.end < self._due:
            return None
        self._search()
        arrived = 2 * rows.shape[1] / self._oversampling
        crowded = self._acquire(max(arrived / _CROWDED_SAMPLES, _CROWD) if hurried else math.inf)
        if crowded:
            self._read_headers(self._clipped)
        self._read_headers(self._samples)
        raw = self._cut(crowded)
        self._plan()
        return raw

    def _plan(self) -> None:
        """Forget the samples that are done with, and work out when a burst could next end.

        Until then samples only gather, which spares a radio's many small batches most of the work.
        """
        unread = int(self._triggers[:, detector.SAMPLE].min(initial=self._searched))
        unread -= SECOND_CHIRP + self._fitter.reach
        starts = self._locks.sample.tolist()
        unread = min([unread, *starts[len(self._headers) :]])
        self._clipped.forget_before(unread - _HISTORY)
        self._due = unread + self._reader.span[1]
        if self._headers:
            end = body_span(self._waveform, self._headers[0].symbols(self._waveform))[1]
            self._due = min(self._due, starts[0] + end)
        self._samples.forget_before(min([unread, *starts]) - _HISTORY)

    def _cleaned(self, source: SampleBuffer, locks: Locks, span: tuple[int, int]) -> Spans:
        spans = source.spans(locks.sample, span)
        if source is self._clipped or not self._suppressor.enabled:
            return spans
        return suppress_spans(spans, spans, locks.input_frequency(), self._waveform.air_rolloff)[0]

    def _search(self) -> None:
        first = self._clipped.end
        if (count := (self._samples.end - first) // MARGIN - 1) > 0:
            samples = self._samples[first - MARGIN : first + (count + 1) * MARGIN]
            if (clipped := self._suppressor.for_search(samples, first)) is None:
                self._clipped.append_unchanged(self._samples, first + count * MARGIN)
            else:
                self._clipped.append(clipped)
        end = self._clipped.end
        if (blocks := (end - self._searched - detector.BLOCK) // detector.HOP + 1) > 0:
            found = self._detector.find_chirps(self._clipped[self._searched : end], self._searched)
            if len(found):
                self._triggers = np.concatenate([self._triggers, found])
            self._searched += blocks * detector.HOP

    def _acquire(self, crowd: float) -> bool:
        """Turn triggers into locks. Returns whether they were more than `crowd`."""
        places = self._triggers[:, detector.SAMPLE]
        if not (ready := _count_ready(places, self._clipped.end - _FITTED)):
            return False
        spans = self._clipped.spans(places[:ready], acquisition.SPAN)
        locks = self._acquirer.find(spans, self._triggers[:ready])
        self._triggers, crowded = self._triggers[ready:], len(locks.sample) > crowd
        if crowded and not self._warned:
            log.warning("To keep up with so many preambles, the receiver is reading them roughly.")
            self._warned = True
        if len(locks.sample):
            source = self._clipped if crowded else self._samples
            locks = self._fitter.fit(self._cleaned(source, locks, preamble_fit.SPAN), locks)
            self._locks = self._locks.followed_by(locks)
            self._counters["detected"] += len(locks.sample)
        return crowded

    def _read_headers(self, source: SampleBuffer) -> None:
        first, span = len(self._headers), self._reader.span
        if not (ready := _count_ready(self._locks.sample[first:], source.end - span[1])):
            return
        locks = self._locks.rows(slice(first, first + ready))
        headers = self._reader.read(self._cleaned(source, locks, span), locks)
        self._headers += filter(None, headers)
        good = np.array([header is not None for header in headers])
        self._counters["mirrored"] += int(np.count_nonzero(locks.mirrored & good))
        if not all(headers):
            self._counters["bad_header"] += headers.count(None)
            if self._on_bad_header:
                bad = locks.rows(~good)
                for sighting in sightings(self._samples.spans(bad.sample, SIGHTING_SPAN), bad):
                    self._on_bad_header(sighting)
            kept = np.ones(len(self._locks.sample), bool)
            kept[first : first + ready] = good
            self._locks = self._locks.rows(kept)

    def _cut(self, crowded: bool) -> RawBursts | None:
        if not (counts := self._whole_bursts()):
            return None
        locks, headers = self._locks.rows(slice(len(counts))), self._headers[: len(counts)]
        self._locks = self._locks.rows(slice(len(counts), None))
        del self._headers[: len(counts)]
        reach = [body_span(self._waveform, count) for count in counts]
        bodies, preambles = (self._samples.spans(locks.sample, s) for s in (reach, SIGHTING_SPAN))
        starts = [sample + reach[0][0] for sample in locks.sample.tolist()]
        unsearched = self._suppressor.unsearched(bodies, starts)
        w, oversampling = self._waveform, self._oversampling
        return RawBursts(
            w, oversampling, locks, headers, counts, bodies, unsearched, preambles, crowded
        )

    def _whole_bursts(self) -> list[int]:
        """The number of symbols in each of the first bursts, as far as their samples have come."""
        counts, starts = [], [*self._locks.sample[: len(self._headers)].tolist(), math.inf]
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


def _count_ready(places: np.ndarray, latest: int) -> int:
    """How many of `places` come before the first that is past `latest`."""
    return next((i for i, place in enumerate(places.tolist()) if place > latest), len(places))
