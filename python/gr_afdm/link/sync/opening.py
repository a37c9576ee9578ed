"""Read each burst's *opening*: fit paths to its preamble, and read its header through them.

A channel's own spectral peaks, and the lines of a short symbol's pilot, look like interference.
So an opening that suppression would change is read both ways, and the known preamble decides:
removing an interferer lets the paths explain more of it, and removing a part of the burst does not.
"""

from gr_afdm.dsp.spans import Spans
from gr_afdm.link.format.burst import Header
from gr_afdm.link.interference.suppression import LEAST_REMOVAL, suppress_spans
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
        cleaned, removals = spans, {}
        if suppress:
            frequencies, rolloff = locks.input_frequency(), self._waveform.air_rolloff
            cleaned, removals = suppress_spans(spans, spans, frequencies, rolloff)
        if not removals:
            return self._read(spans, locks, warned)
        changed = list(removals)
        others = locks.rows(changed)
        headers = self._read(spans, locks, warned)
        again = self._read(Spans(cleaned.samples, cleaned.edges[changed]), others, warned)
        others.interfered[:] = others.unexplained < locks.unexplained[changed] - LEAST_REMOVAL
        for row, (index, header) in enumerate(zip(changed, again, strict=True)):
            only_one_read = (header is None) != (headers[index] is None)
            if header is not None if only_one_read else others.interfered[row]:
                headers[index] = header
                for field, other in zip(locks, others, strict=True):
                    field[index] = other[row]
        return headers

    def _read(self, spans: Spans, locks: Locks, warned: set[str]) -> list[Header | None]:
        (first, end), (header_first, _) = preamble_fit.SPAN, header_span(self._waveform)
        starts, acquired = spans.edges[:, 0], locks.sample.copy()
        self._fitter.fit(Spans(spans.samples, starts[:, None] + (0, end - first)), locks)
        # The fit has moved the locks. If to later, what is missing of a header is its last echoes.
        edges = spans.edges.copy()
        edges[:, 0] += locks.sample - acquired + header_first - first
        return self._reader.read(Spans(spans.samples, edges), locks, warned)
