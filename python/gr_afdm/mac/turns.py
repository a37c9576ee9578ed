"""Take turns on one frequency. Nothing is assumed of the radios' delays: they are measured."""

import math
from collections import deque
from collections.abc import Sequence

from gr_afdm.mac.frames import LinkFrame, Report
from gr_afdm.mac.reports import Sent

_TURN_SECONDS = 0.1, 0.6
_TURN_OVER_HANDOVER = 5  # Handing over then takes a sixth of the time.
_LONGEST_LEAD_IN = 0.5  # seconds

FIRST_LEAD_IN = 0.03
"""In seconds: for a peer that has not answered, so that nothing is known of its radio."""


class Turns:
    """When a half-duplex station may send, and for how long.

    Each frame says how much of its turn is left, so any one of them hands the turn over. A turn
    opens with frames that hold no data, for as long as the peer's radio has lately stayed deaf.

    Args:
        burst_seconds: The longest burst's airtime.

    Attributes:
        free_at: From when this station may send.
        answer_seconds: How long the last answer took to come, from the end of the turn.
    """

    def __init__(self, burst_seconds: float) -> None:
        self._burst_seconds = burst_seconds
        self.free_at = self.answer_seconds = 0.0
        self._peer_ends = self._heard_at = -math.inf
        self._last: Sequence[Sent] = ()
        self._reply: Sequence[Sent] = ()  # the last turn that followed the peer's at once
        self._missed = deque([FIRST_LEAD_IN] * 2, maxlen=5)

    @property
    def lead_in(self) -> float:
        """Seconds at the start of a turn that the peer is likely to miss.

        It is the second longest of the last five, as a fade can take a turn's start too.
        """
        return min(sorted(self._missed)[-2], _LONGEST_LEAD_IN)

    def length(self, round_trip: float) -> float:
        """Seconds of data in a full turn."""
        shortest, longest = _TURN_SECONDS
        return min(max(_TURN_OVER_HANDOVER * (round_trip / 2 + self.lead_in), shortest), longest)

    def sent(self, turn: Sequence[Sent], timeout: float) -> None:
        """After a turn that asks for an answer, leave `timeout` seconds for it."""
        if turn[0].start <= self._peer_ends and self._ended < self._heard_at:
            self._reply = turn
        self._last = turn
        self.free_at = turn[-1].end + (0 if turn[-1].answer_from is None else timeout)

    def heard_damaged(self, now: float) -> None:
        """The peer is sending. Unless it has said until when, another burst may follow."""
        if now > self._peer_ends:
            self.free_at = now + 2 * self._burst_seconds

    def heard(
        self, frame: LinkFrame, own: int, start: float, now: float, round_trip: float
    ) -> bool:
        """Follow the peer's turn, from a frame that arrived between `start` and `now`.

        Returns:
            Whether the peer began its turn after this station's last had reached it. If not,
            both began at once, and the one with the lower number goes next.
        """
        report = frame.report if frame.destination == own else None
        ended = self._ended
        answers = _first_heard(self._last, report) is not None
        if answers and self._heard_at < ended and self._last[-1].answer_from is not None:
            self.answer_seconds = min(now - ended, round_trip + 2 * _LONGEST_LEAD_IN)
        if (in_order := answers or start >= ended + round_trip) and self._reply:
            self._measure_missed(report)
        # The last frame ends the turn. Should it be lost, the time that the others gave is rough.
        self._peer_ends = now + frame.turn_left + self._burst_seconds + round_trip / 4
        self._heard_at = now
        if in_order or own < frame.source:
            self.free_at = self._peer_ends if frame.turn_left else now
        else:
            self.free_at = max(self.free_at, self._peer_ends + round_trip)
        return in_order

    @property
    def _ended(self) -> float:
        return self._last[-1].end if self._last else -math.inf

    def _measure_missed(self, report: Report | None) -> None:
        """Note how much of the last reply's start was missed. If all of it, try twice as much."""
        reply, self._reply = self._reply, ()
        if (heard := _first_heard(reply, report)) is not None:
            self._missed.append(heard.start - reply[0].start)
        else:
            self._missed.extend([2 * max(self.lead_in, reply[0].end - reply[0].start)] * 2)


def _first_heard(turn: Sequence[Sent], report: Report | None) -> Sent | None:
    if report is None:
        return None
    heard = (f for f in turn if report.covers(f.sequence) or f.sequence == report.sequence)
    return next(heard, None)
