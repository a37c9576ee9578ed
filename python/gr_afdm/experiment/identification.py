"""Work out which test packet a burst carries, even if no packet's CRC ever holds.

A burst's header gives its sequence number, and that selects the payload's scrambling. So the
coded bits of two test packets from one run differ in a way that is known without decoding either:
the scrambling, the CRC and the code are all linear. With that difference taken out, failed bursts
are repeats of one codeword. Their soft bits are added until its CRC holds, which reveals the run.
"""

from collections import deque
from dataclasses import dataclass
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from gr_afdm.detection.soft import bit_ratios
from gr_afdm.dsp.qam import bits_per_symbol, decide_bits
from gr_afdm.experiment.packets import MAX_COUNT, MIN_SIZE, Label, Run, label_of, payload_of
from gr_afdm.experiment.sent import SentBurst
from gr_afdm.link.format import burst
from gr_afdm.link.format.burst import SEQUENCES, Header, UnknownFormat
from gr_afdm.link.reception import Reception
from gr_afdm.waveform import Waveform

TEST, OTHER, UNIDENTIFIED, CUT = KINDS = "test", "other", "unidentified", "cut"
"""A known test packet; not a test packet; one whose run is unknown; a burst that was cut short."""

_MATCH = 4.5  # standard deviations of the correlation with unrelated bits
_LLR_CLIP = 16.0
_MAX_WAITING_BYTES, _BYTES_A_CELL = 1 << 27, 128
_MAX_STEP = 1024  # After a longer jump in the sequence numbers, the sender may have restarted.
_MAX_RUNS = 3  # of senders that take turns
_MAX_MIXED_IN = 8  # ordinary packets that were lost between two test packets

T = TypeVar("T")


class Decoded(NamedTuple):
    """What one receiver made of a burst: all that is needed to count its errors."""

    header: Header
    symbols: np.ndarray  # equalized, before any decoding: (symbols, data_length)
    variance: np.ndarray  # of their error: (symbols,), or one for each
    bits: np.ndarray | None  # the decoder's, with the CRC; None if the burst was cut short
    decided: bool = False  # whether `symbols` are only a detector's decisions

    @classmethod
    def of(cls, reception: Reception) -> "Decoded":
        first = reception.first_pass
        header, decided = reception.arrival.header, first.ratios is not None
        return cls(header, first.symbols, first.variance, reception.bits, decided)

    def payload(self) -> bytes | None:
        """None if the CRC fails."""
        return None if self.bits is None else burst.checked_payload(self.header, self.bits)

    def ratios(self, waveform: Waveform) -> np.ndarray:
        """The log-likelihood ratios of the payload's coded bits."""
        ratios = bit_ratios(self.symbols, self.variance, self.header.modulation).ravel()
        skipped = self.header.known_cells(waveform) * bits_per_symbol(self.header.modulation)
        return np.nan_to_num(ratios[skipped:]).clip(-_LLR_CLIP, _LLR_CLIP)


class Anchor(NamedTuple):
    """A known test packet and its sequence number, from which its neighbours follow."""

    label: Label
    sequence: int


@dataclass
class Verdict(Generic[T]):
    """What a burst turned out to be. `kind` is empty while that is open."""

    item: T
    decoded: Decoded
    size: int  # in memory, roughly
    kind: str = ""
    label: Label | None = None
    resembles_test: bool = False


class _Sum(NamedTuple):
    """The soft bits of failed bursts, as if all were those of the first."""

    first: Header
    last: Header
    ratios: np.ndarray


class Identifier(Generic[T]):
    """Takes bursts in order, and gives them back in order, each with its verdict.

    A burst waits while its run is unknown. The memory for that is bounded.

    Args:
        anchor: A packet that is already known, from an earlier look at the same samples.
    """

    def __init__(self, waveform: Waveform, anchor: Anchor | None = None) -> None:
        self._waveform, self.first_anchor = waveform, anchor
        self._anchors = [anchor] if anchor else []  # each recent run's last packet, newest first
        self._waiting: deque[Verdict[T]] = deque()
        self._waiting_bytes = 0
        self._sums: dict[str | None, _Sum] = {}  # for each waveform, since their slots differ

    def add(self, decoded: Decoded, item: T, size: int = 0) -> list[Verdict[T]]:
        """Take a burst, with anything that should travel with it. Returns those now settled.

        Args:
            size: The bytes of any very large arrays in `item`.
        """
        verdict = Verdict(item, decoded, size + _BYTES_A_CELL * decoded.symbols.size)
        self._waiting.append(verdict)
        self._waiting_bytes += verdict.size
        if anchor := self._examine(verdict):
            self._settle_all([anchor, *self._anchors])
            others = (each for each in self._anchors if each.label.run != anchor.label.run)
            self._anchors, self._sums = [anchor, *others][:_MAX_RUNS], {}
            self.first_anchor = self.first_anchor or anchor
        return self._release()

    def flush(self) -> list[Verdict[T]]:
        """At the stream's end, settle the rest with what is known."""
        self._settle_all(self._anchors)
        return self._release()

    def _examine(self, verdict: Verdict[T]) -> Anchor | None:
        header = verdict.decoded.header
        if verdict.decoded.bits is None or header.length < MIN_SIZE:
            verdict.kind = CUT if verdict.decoded.bits is None else OTHER
        elif (payload := verdict.decoded.payload()) is not None:
            try:
                verdict.label = label_of(payload)
                verdict.kind = TEST if verdict.label else OTHER
            except UnknownFormat:
                verdict.kind = UNIDENTIFIED
        elif self._follows(header) and (label := self._best(verdict.decoded, self._anchors)):
            verdict.kind, verdict.label = TEST, label
        else:
            return self._combine(verdict)
        return Anchor(verdict.label, header.sequence) if verdict.label else None

    def _follows(self, header: Header) -> bool:
        return bool(self._anchors) and 0 < _step(self._anchors[0], header) <= _MAX_STEP

    def _combine(self, verdict: Verdict[T]) -> Anchor | None:
        """Add a failed burst to those before it, and try to decode the sum."""
        header, ratios = verdict.decoded.header, verdict.decoded.ratios(self._waveform)
        signs = self._signs(header, _blank(header))
        if _correlation(header, ratios, signs) < _MATCH:
            return None
        verdict.resembles_test = True
        first, last, total = self._sums.get(header.kind) or (header, header, ratios)
        alike = (last.length, last.mcs) == (header.length, header.mcs)
        if not alike or header.sequence <= last.sequence:
            first, total = header, np.zeros(len(ratios), np.float32)
        total += ratios * signs * self._signs(first, _blank(first))
        self._sums[header.kind] = _Sum(first, header, total)
        payload = burst.checked_payload(first, first.code.decode(total, first.bits).bits)
        try:
            label = label_of(payload) if payload else None
        except UnknownFormat:
            label = None
        return Anchor(label, first.sequence) if label else None

    def _settle_all(self, anchors: list[Anchor]) -> None:
        for verdict in self._waiting:
            self._settle(verdict, anchors)

    def _settle(self, verdict: Verdict[T], anchors: list[Anchor]) -> None:
        if not verdict.kind:
            verdict.label = self._best(verdict.decoded, anchors)
            unknown = UNIDENTIFIED if verdict.resembles_test else OTHER
            verdict.kind = TEST if verdict.label else unknown

    def _best(self, decoded: Decoded, anchors: list[Anchor]) -> Label | None:
        """Of the packets that the anchors allow, the one whose bits match best, if any does."""
        header, ratios = decoded.header, decoded.ratios(self._waveform)
        labels = [each for anchor in anchors for each in _candidates(anchor, header)]
        matches: list[tuple[float, Label | None]] = [(_MATCH, None)]
        for label in dict.fromkeys(labels):
            matches.append((_correlation(header, ratios, self._signs(header, label)), label))
        return max(matches, key=lambda match: match[0])[1]

    def _signs(self, header: Header, label: Label) -> np.ndarray:
        """A test packet's coded bits, as −1 and +1."""
        cells = SentBurst(self._waveform, header, payload_of(label)).payload_cells
        return 2 * decide_bits(cells, header.modulation).astype(np.float32) - 1

    def _release(self) -> list[Verdict[T]]:
        settled = []
        while self._waiting and (self._waiting[0].kind or self._waiting_bytes > _MAX_WAITING_BYTES):
            settled.append(verdict := self._waiting.popleft())
            self._waiting_bytes -= verdict.size
            self._settle(verdict, self._anchors)
        return settled


def _blank(header: Header) -> Label:
    """The test packet for a header, with zeros for all that the header does not tell."""
    return Label(Run(header.length), header.sequence)


def _step(anchor: Anchor, header: Header) -> int:
    """How many bursts after the anchor's this one was sent; negative for before."""
    return (header.sequence - anchor.sequence + SEQUENCES // 2) % SEQUENCES - SEQUENCES // 2


def _candidates(anchor: Anchor, header: Header) -> list[Label]:
    """Ordinary packets from the same sender take sequence numbers, but no place in the run."""
    run, step = anchor.label.run, _step(anchor, header)
    fewer = range(min(max(abs(step), 1), _MAX_MIXED_IN + 1))
    places = [anchor.label.place + step - (skipped if step > 0 else -skipped) for skipped in fewer]
    possible = range(run.packets or MAX_COUNT + 1) if run.size == header.length else range(0)
    return [Label(run, place) for place in places if place in possible]


def _correlation(header: Header, ratios: np.ndarray, signs: np.ndarray) -> float:
    """In standard deviations. A short packet repeats its coded bits, and repeats prove nothing."""
    repeats = max(len(ratios) / (2 * header.bits), 1)
    return float(ratios @ signs) / (float(np.sqrt(repeats * (ratios @ ratios))) or 1)
