"""Both sides of a report: what a station has heard, and what it has sent and awaits word of."""

import math
from collections import deque
from typing import NamedTuple

from gr_afdm.link.format.burst import SEQUENCES
from gr_afdm.mac.frames import LONGEST_TIME, MAX_REPORTED, Report

_LEAST_REPORTED = 32  # frames, so that a few reports may be lost
_FIRST_ROUND_TRIP, _LONGEST_ROUND_TRIP = 0.2, 5.0  # seconds
_ROUND_TRIPS = 16  # that are kept


class HeardFrames:
    """The peer's latest frames."""

    def __init__(self) -> None:
        self._whole = deque[int](maxlen=MAX_REPORTED)
        self._last, self._at, self._sinr_db = 0, 0.0, 0.0
        self._damaged = self._unreported = 0

    def follows(self, sequence: int) -> bool:
        """Whether a burst with that number, and no readable payload, is likely to be the peer's."""
        return bool(self._whole) and 0 < (sequence - self._last) % SEQUENCES <= MAX_REPORTED

    def add(self, sequence: int, whole: bool, sinr_db: float, now: float) -> None:
        self._unreported += (sequence - self._last) % SEQUENCES if self._whole else 0
        self._last, self._at, self._sinr_db = sequence, now, sinr_db
        if whole:
            self._whole.append(sequence)
        else:
            self._damaged += 1

    def report(self, start: float) -> Report:
        """The report for a frame that starts at that time."""
        span = min(_LEAST_REPORTED + self._unreported, MAX_REPORTED)
        behind = {(self._last - sequence) % SEQUENCES for sequence in self._whole}
        arrived = sum(1 << place for place in behind if place < span)
        return Report(self._last, start - self._at, self._sinr_db, self._damaged, arrived)

    def reported(self) -> None:
        """A report has gone out, so the next may be shorter."""
        self._unreported = 0


class Sent(NamedTuple):
    """A frame that has been handed to the transmitter."""

    sequence: int
    mcs: str
    start: float
    end: float
    spans: tuple[tuple[int, int], ...]  # of the stream
    answer_from: float | None  # when the peer may start to answer it; None if it need not


class SentFrames:
    """The frames that no report has covered yet, and how long a report takes."""

    def __init__(self) -> None:
        self._frames = deque[Sent]()
        self._round_trips = deque[float](maxlen=_ROUND_TRIPS)

    @property
    def round_trip(self) -> float | None:
        """Seconds that samples take to reach the peer's link layer and to come back.

        It is the least of the last few, as a computer that stalls only ever adds to it. It holds no
        airtime and no waiting, and is None until it is measured.
        """
        return min(self._round_trips, default=None)

    @property
    def longest_round_trip(self) -> float:
        """One that is seldom exceeded, but for a stall."""
        if (least := self.round_trip) is None:
            return _FIRST_ROUND_TRIP
        return min(1.25 * max(self._round_trips), 2 * least + _FIRST_ROUND_TRIP)

    @property
    def waiting_since(self) -> float:
        """From when the oldest poll could have been answered. Infinity if there is none."""
        return next((f.answer_from for f in self._frames if f.answer_from is not None), math.inf)

    def add(self, frame: Sent) -> list[Sent]:
        """Returns the frames that are now too old for any report to cover."""
        self._frames.append(frame)
        return [self._frames.popleft() for _ in range(len(self._frames) - SEQUENCES // 16)]

    def take_reported(self, report: Report, arrival_start: float) -> list[Sent]:
        """Remove the frames up to the last that the peer heard. None are removed by old news.

        Args:
            arrival_start: When the frame with the report began to arrive.
        """
        count = (report.sequence - self._frames[0].sequence) % SEQUENCES + 1 if self._frames else 0
        if not 0 < count <= len(self._frames):
            return []
        frames = [self._frames.popleft() for _ in range(count)]
        if report.held < LONGEST_TIME:
            seconds = arrival_start - report.held - frames[-1].end
            self._round_trips.append(min(max(seconds, 0), _LONGEST_ROUND_TRIP))
        return frames

    def take_all(self) -> list[Sent]:
        frames, self._frames = list(self._frames), deque()
        return frames
