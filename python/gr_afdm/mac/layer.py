"""The link layer of one station: a state machine with no thread, socket or clock of its own.

It is given the bursts that were heard and the time, and it returns frames to send.
"""

import logging
import math
from collections import Counter, deque
from typing import Any

import numpy as np

from gr_afdm.link.format.burst import SEQUENCES, Header
from gr_afdm.link.transmitter import Frame
from gr_afdm.mac import frames, rate
from gr_afdm.mac.frames import Flags, LinkFrame, Segment
from gr_afdm.mac.interface import Burst, LinkSettings, Source
from gr_afdm.mac.reports import HeardFrames, Sent, SentFrames
from gr_afdm.mac.stream import END, ReceiveStreams, SendStream
from gr_afdm.mac.turns import FIRST_LEAD_IN, Turns
from gr_afdm.waveform import Waveform

log = logging.getLogger("gr_afdm")

GIVE_UP_SECONDS = 5.0
"""How long a datagram is sent again for."""
GAP_CHIPS = 128
"""Silence after a burst. It flushes the burst through a channel's and a receiver's filters."""

_PEER_GONE_SECONDS = 0.5  # with two timeouts more. Then another station may take its place.
_LONGEST_POLL_INTERVAL = 1.0  # seconds
_STUCK_SECONDS = 1.0  # with all sent and reported, but not written out by the peer
_ANSWER_DELAY = 0.005  # seconds in which a program's own answer may join a half-duplex report
_LEAD_IN_FRAMES, _TURN_FRAMES = 8, 200  # at most


class LinkLayer:
    """Carries payloads to one peer and back, once and in order.

    Args:
        rng: Draws this station's number, and the jitter of its polls.
        gap: Seconds that the transmitter leaves after each burst; None for GAP_CHIPS.
    """

    def __init__(
        self,
        waveform: Waveform,
        source: Source,
        settings: LinkSettings,
        rng: np.random.Generator,
        gap: float | None = None,
    ) -> None:
        self._waveform, self._source, self._rng = waveform, source, rng
        self.gap = GAP_CHIPS / waveform.chip_rate if gap is None else gap
        self._link, self._file = settings.link_number, settings.file
        self._rate = rate.RateControl(waveform, settings.mcs, settings.papr)
        self._burst_seconds = rate.LONGEST_BURST / waveform.chip_rate + self.gap
        self._turns = Turns(self._burst_seconds) if settings.half_duplex else None
        self._own, self._sequence = int(rng.integers(1, 1 << 32)), int(rng.integers(SEQUENCES))
        self._own_headers = deque[Header](maxlen=frames.MAX_REPORTED)
        self._outgoing, self._sent, self._heard = SendStream(), SentFrames(), HeardFrames()
        self._incoming = ReceiveStreams()
        self._peer = self._damaged = 0
        self._connected = False  # whether the peer has reported a frame of this station's
        self._unanswered_since = math.inf
        self._report_at = math.inf  # when a report is owed
        self._poll_at: float | None = None  # when to ask whether the peer is still there
        self._next_poll = self._busy_until = self._last_data_at = 0.0
        self._counts = Counter[str]()
        self.input_ended = False

    def receive(self, burst: Burst, now: float) -> bool:
        """Take a burst that has just ended. Returns whether it may be the peer's."""
        if burst.payload is None:
            if burst.header in self._own_headers:
                return False
            if self._heard.follows(burst.header.sequence):
                self._heard.add(burst.header.sequence, False, burst.sinr_db, now)
                self._owe_report(now)
                if self._turns:
                    self._turns.heard_damaged(now)
            return True
        try:
            frame = frames.parse(burst.payload)
        except ValueError as error:
            if not self._counts["garbage"]:
                log.warning("%s", error)
            self._counts["garbage"] += 1
            return False
        if frame.source == self._own or not self._accepts(frame, now):
            self._counts["own" if frame.source == self._own else "foreign"] += 1
            return False
        self._follow(frame, burst, now)
        return True

    def take(self, now: float) -> bytes | None:
        """The next payload to write out. The peer hears that it arrived only once it is taken."""
        while (payload := self._incoming.take()) is not None:
            self._owe_report(now)
            if payload:
                break
        return payload

    def transmit(self, now: float, ahead: float = 0.0) -> list[Frame]:
        """The frames to send back to back, from now or after those that were returned before.

        Args:
            ahead: Seconds until the next call. With full duplex, a frame that starts by then is
                returned now. With half duplex, a whole turn is.
        """
        self._outgoing.give_up(now)
        self._fill(math.inf if self._seeking(now) and not self._source.can_wait else 0, now)
        if self._is_stuck(now):
            self._outgoing.repeat_oldest()
        if self._turns:
            free = now >= self._turns.free_at and self._has_to_send(now)
            return self._send_turn(self._turns, now) if free else []
        result = []
        while self._busy_until <= now + ahead and self._has_to_send(now):
            result += self._send([(self._take_segments(now), 0)], now)[0]
        return result

    def counters(self) -> dict[str, Any]:
        """Totals so far, and the link's state. docs/networking.md defines each."""
        outgoing, incoming = self._outgoing, self._incoming
        names = "frames", "retries", "restarts", "own", "foreign", "garbage"
        return {name: self._counts[name] for name in names} | {
            "confirmed": outgoing.confirmed,
            "confirmed_bytes": outgoing.confirmed_bytes,
            "given_up": outgoing.given_up,
            "delivered": incoming.payloads,
            "delivered_bytes": incoming.bytes,
            "gaps": incoming.gaps,
            "mcs": self._rate.scheme,
            "round_trip_s": self._sent.round_trip,
        }

    def connected(self, now: float) -> bool:
        """Whether a peer answers."""
        return not self._seeking(now)

    @property
    def peer(self) -> int:
        """The other station's number, or 0."""
        return self._peer

    @property
    def all_confirmed(self) -> bool:
        """Whether the peer has written out every payload that was taken from the source."""
        return not self._outgoing.unconfirmed

    @property
    def all_delivered(self) -> bool:
        """Whether all that the peer is known to have has been written out, with no gap."""
        return self._incoming.complete

    @property
    def peer_input_ended(self) -> bool:
        return self._incoming.ended

    def _accepts(self, frame: LinkFrame, now: float) -> bool:
        """Whether a frame is the peer's. Another station becomes the peer if the last is gone."""
        for_us = frame.destination == self._own or Flags.SEEKING in frame.flags
        if frame.link_number != self._link or not for_us:
            return False
        if frame.source == self._peer:
            return True
        if not self._seeking(now):
            self._poll_at = now
            return False
        self._peer, self._connected, self._heard = frame.source, False, HeardFrames()
        return True

    def _follow(self, frame: LinkFrame, burst: Burst, now: float) -> None:
        start = now - self._airtime(burst.header.mcs, burst.header.length)
        self._heard.add(burst.header.sequence, True, burst.sinr_db, now)
        if Flags.POLL in frame.flags:
            self._owe_report(now)
        if frame.destination == self._own:
            self._unanswered_since = math.inf
            if self._incoming.peer not in (0, self._peer):
                self._start_again()
            self._incoming.add(frame)
            if Flags.RECEIVING in frame.flags:
                self._outgoing.confirm(frame.delivered)
            self._take_report(frame.report, start, now)
        round_trip = self._sent.round_trip or 0.0
        if self._turns and self._turns.heard(frame, self._own, start, now, round_trip):
            if self._connected:  # The peer has had all of the last turn, so the rest was lost.
                self._settle(self._sent.take_all(), None)
            self._next_poll = now

    def _start_again(self) -> None:
        """A new peer has none of this station's stream."""
        self._counts["restarts"] += 1
        self._outgoing.repeat_all()
        finished = self.input_ended and self.all_confirmed
        if self._peer not in self._incoming and not finished and self._source.rewind():
            self._outgoing.discard_all()
            self.input_ended = False

    def _take_report(self, report: frames.Report, start: float, now: float) -> None:
        if not (reported := self._sent.take_reported(report, start)):
            return
        damaged = (report.damaged - self._damaged) % 256 if self._connected else 0
        self._rate.add_report(reported[-1].mcs, report.sinr_db, damaged, now)
        self._settle(reported, report)
        size, share = self._rate.frame_size(), 0.5 if self._turns else 1
        self._source.set_rate(share * size / self._airtime(self._rate.scheme, size), 0)
        self._damaged, self._connected = report.damaged, True

    def _settle(self, sent: list[Sent], report: frames.Report | None) -> None:
        """Send again the data of each frame that the report does not show as whole."""
        for frame in filter(lambda each: each.spans, sent):
            arrived = report is not None and report.covers(frame.sequence)
            self._rate.add_result((frame.end - frame.start) * self._waveform.chip_rate, arrived)
            if not arrived:
                self._outgoing.repeat(frame.spans)
                self._counts["retries"] += 1

    def _owe_report(self, now: float) -> None:
        self._report_at = now + (_ANSWER_DELAY if self._turns else 0)

    def _timeout(self) -> float:
        """Seconds for an answer. The peer may be sending, and a burst of its answer may be lost."""
        seconds = self._sent.longest_round_trip + 3 * self._burst_seconds
        return max(seconds, 1.5 * self._turns.answer_seconds) if self._turns else seconds

    def _stalled(self, now: float) -> bool:
        """Whether a report is overdue. Then only polls are sent, with the slowest scheme."""
        return not self._connected or now > self._sent.waiting_since + self._timeout()

    def _seeking(self, now: float) -> bool:
        gone_at = self._unanswered_since + _PEER_GONE_SECONDS + 2 * self._timeout()
        return not self._connected or now > gone_at

    def _is_stuck(self, now: float) -> bool:
        """Whether the peer holds all that was sent, yet confirms no more, as its output is full."""
        waiting = self._outgoing.oldest < self._outgoing.end and not self._outgoing.unsent
        reported = self._sent.waiting_since == math.inf
        return waiting and reported and now > self._last_data_at + _STUCK_SECONDS

    def _has_to_send(self, now: float) -> bool:
        if now >= self._report_at:
            return True
        if self._stalled(now):
            return now >= self._next_poll
        return self._outgoing.unsent > 0 or self._poll_at is not None

    def _fill(self, size: float, now: float) -> None:
        """Take payloads until more than `size` bytes wait. Later ones keep their queue's order."""
        waiting, stream = self._outgoing.unsent, self._outgoing
        while waiting <= size and not stream.full and (data := self._source.take(now)) is not None:
            stream.add(data, math.inf if self._source.can_wait else now + GIVE_UP_SECONDS)
            self.input_ended, waiting = data == END, waiting + len(data) + 2

    def _take_segments(self, now: float) -> tuple[Segment, ...]:
        if self._stalled(now):
            return ()
        room = self._rate.frame_size() - len(self._link_frame(Flags(0), now, 0, ()).pack())
        self._fill(room, now)
        return self._outgoing.take_segments(room)

    def _send_turn(self, turns: Turns, now: float) -> list[Frame]:
        w, slowest = self._waveform, self._rate.slowest
        lead_in = max(turns.lead_in, FIRST_LEAD_IN * self._stalled(now))
        size = rate.bytes_within(w, slowest, round(lead_in / _LEAD_IN_FRAMES * w.chip_rate), 1)
        opening = (), size if lead_in else 0
        count = 1 + math.ceil(lead_in / self._shape(*opening, now)[2] - 1e-6)
        plan: list[tuple[tuple[Segment, ...], int]] = [opening] * count
        left = turns.length(self._sent.round_trip or 0.0)
        while left > 0 and len(plan) < _TURN_FRAMES and (segments := self._take_segments(now)):
            plan.append((segments, 0))
            left -= self._shape(segments, 0, now)[2]
        result, sent = self._send(plan, now)
        turns.sent(sent, self._next_poll - self._busy_until)
        return result

    def _send(
        self, plan: list[tuple[tuple[Segment, ...], int]], now: float
    ) -> tuple[list[Frame], list[Sent]]:
        """Make one frame for each pair of segments and least size, to go out back to back."""
        has_data = any(segments for segments, _ in plan)
        polls = has_data or self._stalled(now) or self._poll_at is not None
        flags = Flags.POLL * polls | Flags.SEEKING * self._seeking(now)
        shapes = [self._shape(*each, now) for each in plan]
        start = max(now, self._busy_until)
        self._busy_until = start + sum(seconds for *_, seconds in shapes)
        answer_from, result, sent = self._busy_until if polls else None, [], []
        for (segments, _), (mcs, size, seconds) in zip(plan, shapes, strict=True):
            fields = self._link_frame(
                Flags(flags), start, self._busy_until - start - seconds, segments
            )
            frame = Frame(
                fields.pack().ljust(size, b"\0"), mcs, self._sequence, papr=self._rate.papr
            )
            spans = tuple((offset, offset + len(data)) for offset, data in segments)
            sent.append(Sent(self._sequence, mcs, start, start + seconds, spans, answer_from))
            self._settle(self._sent.add(sent[-1]), None)
            self._own_headers.append(frame.header)
            self._sequence, start = (self._sequence + 1) % SEQUENCES, start + seconds
            result.append(frame)
        self._heard.reported()
        self._counts["frames"] += len(plan)
        self._report_at, self._poll_at = math.inf, None
        self._last_data_at = now if has_data else self._last_data_at
        if polls:
            self._unanswered_since = min(self._unanswered_since, self._busy_until)
            backoff = min((now - self._sent.waiting_since) / 4, _LONGEST_POLL_INTERVAL)
            interval = max(self._timeout(), backoff) * self._rng.uniform(1, 1.5)
            self._next_poll = self._busy_until + interval
        return result, sent

    def _shape(
        self, segments: tuple[Segment, ...], least: int, now: float
    ) -> tuple[str, int, float]:
        """A frame's scheme, its bytes and its airtime."""
        size = max(len(self._link_frame(Flags(0), now, 0, segments).pack()), least)
        mcs = self._rate.scheme_for(size) if segments else self._rate.slowest
        return mcs, size, self._airtime(mcs, size)

    def _airtime(self, mcs: str, size: int) -> float:
        return rate.frame_chips(self._waveform, mcs, size) / self._waveform.chip_rate + self.gap

    def _link_frame(
        self, flags: Flags, start: float, turn_left: float, segments: tuple[Segment, ...]
    ) -> LinkFrame:
        outgoing, delivered = self._outgoing, self._incoming.delivered(self._peer)
        flags |= Flags.FIRST * (outgoing.oldest == outgoing.first)
        flags |= Flags.RECEIVING * (delivered is not None)
        offsets = self._file, outgoing.oldest, outgoing.end, delivered or 0
        ends = self._link, self._own, self._peer
        return LinkFrame(
            *ends, Flags(flags), turn_left, *offsets, self._heard.report(start), segments
        )
