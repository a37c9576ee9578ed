"""Read each burst's *opening*: fit paths to its preamble, and read its header through them.

A channel's own spectral peaks, and the lines of a short symbol's pilot, look like interference.
So an opening that suppression would change is fitted both ways, and the known preamble decides:
removing an interferer lets the paths explain more of it, and removing a part of the burst does not.
The header is read the better way, and only if that fails the other.
"""

import numpy as np

from gr_afdm.dsp.spans import Spans
from gr_afdm.link.format.burst import Header
from gr_afdm.link.interference.suppression import LEAST_REMOVAL, Removal, suppress_spans
from gr_afdm.link.sync import preamble_fit
from gr_afdm.link.sync.header_reading import HeaderReader, header_span
from gr_afdm.link.sync.locks import Locks
from gr_afdm.waveform import Waveform


def opening_span(waveform: Waveform) -> tuple[int, int]:
    """The samples that `OpeningReader.read` takes, counted from a lock."""
    return preamble_fit.SPAN[0], header_span(waveform)[1]


class OpeningReader:
    """Has the working memory of one thread."""

    def __init__(self, waveform: Waveform, antennas: int) -> None:
        self._waveform = waveform
        self._fitter = preamble_fit.PreambleFitter(waveform, antennas)
        self._reader = HeaderReader(waveform, antennas)

    def read(
        self, spans: Spans, locks: Locks, suppress: bool, warned: set[str]
    ) -> list[Header | None]:
        """Each burst's header, or None. The locks gain their paths, in place.

        Args:
            spans: Each lock's `opening_span`.
            suppress: Whether to look for interference.
            warned: As for `HeaderDecoder.decode`.
        """
        cleaned, removals = spans, dict[int, Removal]()
        if suppress:
            frequencies, rolloff = locks.input_frequency(), self._waveform.air_rolloff
            cleaned, removals = suppress_spans(spans, spans, frequencies, rolloff)
        if not removals:
            return self._reader.read(self._fit(spans, locks), locks, warned)
        # Each opening as it came, and then the changed ones as cleaned.
        count, changed, parts = len(locks.sample), np.array([*removals]), cleaned.parts()
        both, other = locks.followed_by(locks.rows(changed)), count + np.arange(len(changed))
        header_spans = self._fit(Spans.of(spans.parts() + [parts[i] for i in changed]), both)
        cleaner = both.unexplained[other] < both.unexplained[changed] - LEAST_REMOVAL
        both.interfered[other] = cleaner

        def read(rows: np.ndarray) -> tuple[Locks, list[Header | None]]:
            chosen, own = both.rows(rows), header_spans._replace(edges=header_spans.edges[rows])
            return chosen, self._reader.read(own, chosen, warned)

        better = np.arange(count)
        better[changed[cleaner]] = other[cleaner]
        chosen, headers = read(better)
        locks.set_rows(slice(None), chosen)
        if (failed := np.array([headers[i] is None for i in changed])).any():
            chosen, again = read(np.where(cleaner, changed, other)[failed])
            for row, (index, header) in enumerate(zip(changed[failed], again, strict=True)):
                if header is not None:
                    headers[index] = header
                    locks.set_rows(index, chosen.rows(row))
        return headers

    def _fit(self, spans: Spans, locks: Locks) -> Spans:
        """Fit each preamble. Returns each header's span, from the lock's new place."""
        (first, end), (header_first, _) = preamble_fit.SPAN, header_span(self._waveform)
        starts, acquired = spans.edges[:, 0], locks.sample.copy()
        self._fitter.fit(Spans(spans.samples, starts[:, None] + (0, end - first)), locks)
        # If a lock has moved to later, what is missing of its header is the last echoes.
        edges = spans.edges.copy()
        edges[:, 0] += locks.sample - acquired + header_first - first
        return Spans(spans.samples, edges)
