"""Count the test packets that were on the air, from those that were found.

Each burst that was found counts once. A missing packet counts if the capture has air time for it:
between the bursts of its run, or at the capture's edges when the run's schedule puts it there.
Times are those of bursts' starts, in any one unit.
"""

import math
from collections import Counter
from dataclasses import dataclass, field
from itertools import accumulate, pairwise
from typing import NamedTuple

from gr_afdm.experiment.packets import Label, Run

_MAX_OPEN = 8  # runs that take turns, and laps of one run
_MAX_JUMP = 1 << 20  # places, within a lap
_TIMING_ERROR = 0.005  # of a burst's length
_TREND = 3  # steps in one direction for each in the other
_CYCLES = 1, 2, 3, 4, 5, 6, 8  # how many waveforms a sender may send in turn
_CYCLE_PLACES = math.lcm(*_CYCLES)
_COUNTS = "runs", "sent", "found", "missed_before", "missed_between", "missed_after"


class _Heard(NamedTuple):
    place: int
    time: float


class _Lap:
    """One pass through a run's places. A restart, or a second sender, makes another."""

    def __init__(self, first: _Heard) -> None:
        self.first = self.last = first
        self.lowest = self.highest = first.place
        self.found, self.in_order, self.has_neighbours = 1, True, False
        self._base = max(first.place - _MAX_JUMP // 16, 0)
        self._bits = 1 << (first.place - self._base)

    def lacks(self, place: int) -> bool:
        near = self._base <= place <= self.highest + _MAX_JUMP
        return near and not self._bits >> (place - self._base) & 1

    def distance(self, heard: _Heard) -> float:
        """In places, from its schedule. A lap with none yields to one that a repeat delayed."""
        step = heard.place - self.last.place
        if not self.period:
            return abs(step - 1) + 1.5
        return abs(step - (heard.time - self.last.time) / self.period)

    def add(self, heard: _Heard) -> None:
        place = heard.place
        self.in_order &= place > self.last.place
        self.has_neighbours |= place == self.last.place + 1
        self.lowest, self.highest = min(self.lowest, place), max(self.highest, place)
        self.last, self.found = heard, self.found + 1
        self._bits |= 1 << (place - self._base)

    @property
    def holes(self) -> int:
        return self.highest - self.lowest + 1 - self.found

    @property
    def period(self) -> float:
        """The mean time from one place to the next; 0 if that is not known."""
        places = self.last.place - self.first.place
        return (self.last.time - self.first.time) / places if self.in_order and places else 0


@dataclass
class _RunCount:
    """What was found of the test packets that state one run."""

    run: Run
    places: _Lap  # each place that was heard, once
    laps: list[_Lap] = field(default_factory=list)
    found: Counter[str] = field(default_factory=Counter)  # by waveform
    waveforms: dict[int, set[str]] = field(default_factory=dict)  # by place mod _CYCLE_PLACES
    last: _Heard = _Heard(0, 0)  # noqa: RUF009
    durations: tuple[float, float] = math.inf, 0  # of the shortest and the longest burst
    spacing: float = math.inf  # the least time from one burst to the next
    steps: Counter[int] = field(default_factory=Counter)  # from one place to the next, by sign
    closed_laps: int = 0
    closed_missing: int = 0
    not_before: float = 0  # when an earlier run, now closed, ended

    def add(self, heard: _Heard, duration: float, waveform: str) -> None:
        laps = [lap for lap in self.laps if lap.lacks(heard.place)]
        if laps and not self._restarts(heard):
            min(laps, key=lambda lap: lap.distance(heard)).add(heard)
        else:
            self.laps.append(_Lap(heard))
        if len(self.laps) > _MAX_OPEN:  # The first two may border on the capture's start.
            closed = self.laps.pop(2)
            self.closed_laps += 1
            self.closed_missing += (self.run.packets or closed.highest + 1) - closed.found
        if self.places.lacks(heard.place):
            self.places.add(heard)
        if self.found:
            self.steps[(heard.place > self.last.place) - (heard.place < self.last.place)] += 1
            self.spacing = min(self.spacing, heard.time - self.last.time)
        self.last = heard
        self.durations = min(self.durations[0], duration), max(self.durations[1], duration)
        self.found[waveform] += 1
        self.waveforms.setdefault(heard.place % _CYCLE_PLACES, set()).add(waveform)

    @property
    def start(self) -> float:
        return self.laps[0].first.time

    @property
    def end(self) -> float:
        return self.last.time + self.durations[1]

    def due_start(self) -> float:
        """When its place 0 was due."""
        return self.start - self.laps[0].lowest * max(self.laps[0].period, self._slot())

    def counts(self, start: float, end: float) -> dict[str, int]:
        """Given the time within which the run could be heard."""
        found, slot, packets = self.found.total(), self._slot(), self.run.packets
        # A stray repeat is not a further pass.
        laps = [self.laps[0], *(lap for lap in self.laps[1:] if lap.has_neighbours)]
        room = max(round((self.last.time - self.start) / slot) + 1 - found, 0)
        edges = self._fit(self.start - start, slot), self._fit(end - self.end, slot)
        overlap = len(laps) == 1 or self.places.found < found
        if overlap and all(lap.in_order for lap in laps):
            before, after, missing = self._missing_in_order(laps, start, end)
            before, after = min(before, edges[0]), min(after, edges[1])
        else:
            before, after = self._edges_out_of_order(edges, room)
            missing = sum((packets or lap.highest + 1) - lap.found for lap in laps)
        between = min(self.closed_missing + missing - before - after, room)
        missed = before + between + after
        values = len(laps) + self.closed_laps, found + missed, found, before, between, after
        outside = max(packets * values[0] - found - missed, 0)
        return dict(zip(_COUNTS, values, strict=True)) | {"missed_outside": outside}

    def _missing_in_order(self, laps: list[_Lap], start: float, end: float) -> tuple[int, int, int]:
        """Those that the laps' schedules put before the first burst, after the last, and in all."""
        slot, latest = self._slot(), max(laps, key=lambda lap: lap.last.time)
        before = after = missing = 0
        for lap in laps:
            period = max(lap.period, slot)
            head = min(lap.lowest, self._fit(lap.first.time - start, period))
            later = self._fit(end - lap.last.time - self.durations[1], period)
            tail = min(max(self.run.packets - 1 - lap.highest, 0), later)
            # With another sender, a lap reaches both edges.
            takes_turns = period > 1.5 * slot and 2 * lap.found > max(x.found for x in laps)
            before += head * (takes_turns or lap is laps[0])
            after += tail * (takes_turns or lap is latest)
            missing += head + lap.holes + tail
        return before, after, missing

    def _edges_out_of_order(self, edges: tuple[int, int], room: int) -> tuple[int, int]:
        """How many of the empty slots at each edge held a packet that was never heard.

        If the places mostly rise or mostly fall, those beyond the heard ones lie beyond the edges.
        The others may lie anywhere. They fill the `room` between bursts first. The rest were cut
        off with the capture, unless they fill the empty edges, or it is empty at both.
        """
        places, (rises, falls) = self.places, (self.steps[1], self.steps[-1])
        beyond = places.lowest, max(self.run.packets - 1 - places.highest, 0)
        before, after, spare = 0, 0, places.holes - room
        if max(rises, falls) >= _TREND * min(rises, falls):
            before, after = map(min, edges, beyond if rises > falls else beyond[::-1])
        else:
            spare += sum(beyond)
        if spare > 0 and (all(edges) or sum(edges) <= before + after + spare):
            early = min(spare, edges[0] - before)
            return before + early, min(after + spare - early, edges[1])
        return before, after

    def sent_by_waveform(self, counts: dict[str, int]) -> Counter[str]:
        """A missing packet has the waveform whose turn it was or, with no turns, any of them."""
        first, sent, weights = self.laps[0].lowest - counts["missed_before"], counts["sent"], None
        if cycle := self._cycle():
            weights = Counter[str]()
            for turn, name in enumerate(cycle):
                weights[name] += len(range((turn - first) % len(cycle), sent, len(cycle)))
            weights -= self.found
        weights = weights or self.found
        missed, total = sent - counts["found"], weights.total()
        edges = [0, *(round(missed * part / total) for part in accumulate(weights.values()))]
        shares = (high - low for low, high in pairwise(edges))
        return self.found + Counter(dict(zip(weights, shares, strict=True)))

    def _cycle(self) -> list[str] | None:
        """The shortest cycle of waveforms that fits. One that was never found has no name."""
        for length in _CYCLES:
            turns = [set[str]() for _ in range(length)]
            for place, names in self.waveforms.items():
                turns[place % length] |= names
            if all(len(names) <= 1 for names in turns):
                return ["".join(names) for names in turns]
        return None

    def _restarts(self, heard: _Heard) -> bool:
        """Whether a step back came after the run's end or a pause, with time to get this far."""
        free = self._fit(heard.time - self.end, self._slot())
        ended = free > 0 or self.last.place == self.run.packets - 1
        return ended and heard.place <= min(free, self.last.place)

    def _slot(self) -> float:
        """The air time that one packet takes, with its gap."""
        slot = min(self.spacing, self.run.period or math.inf)
        if not (self.run.period or any(lap.has_neighbours for lap in self.laps)):
            # Every spacing may hold a lost packet.
            slot = min(slot, self.laps[0].period or slot)
        return max(slot, self.durations[0]) if slot < math.inf else self.durations[0]

    def _fit(self, time: float, period: float) -> int:
        shortest, longest = self.durations
        return max(math.floor((time + _TIMING_ERROR * longest + longest - shortest) / period), 0)


class SentCounter:
    """Follows runs of test packets. Its memory is a few bits a packet."""

    def __init__(self) -> None:
        self._open: dict[Run, _RunCount] = {}
        self._closed, self._closed_by_waveform = Counter[str](), Counter[str]()

    def add(self, label: Label, time: float, duration: float, waveform: str = "afdm") -> None:
        """Note a packet that was found, whether or not its CRC held."""
        heard = _Heard(label.place, time)
        if label.run not in self._open:
            if len(self._open) == _MAX_OPEN:
                self._close(min(self._open.values(), key=lambda run: run.end), time)
            self._open[label.run] = _RunCount(label.run, _Lap(heard))
        self._open[label.run].add(heard, duration, waveform)

    def counts(self, end: float) -> dict[str, int]:
        """The totals for a capture from time 0 to `end`. docs/measuring.md defines them."""
        total = self._closed.copy()
        for run in self._open.values():
            total.update(self._counts(run, end))
        return {name: total[name] for name in (*_COUNTS, "missed_outside")}

    def sent_by_waveform(self, end: float) -> Counter[str]:
        each = (run.sent_by_waveform(self._counts(run, end)) for run in self._open.values())
        return sum(each, self._closed_by_waveform)

    def _counts(self, run: _RunCount, end: float) -> dict[str, int]:
        """A sender that restarted was not sending two runs at once. The later one comes first."""
        ended = [each.end for each in self._open.values() if each.last.time < run.start]
        for later in self._open.values():
            if later.start > run.last.time:
                end = min(end, later.due_start())
        return run.counts(max([run.not_before, *ended]), end)

    def _close(self, run: _RunCount, end: float) -> None:
        counts = self._counts(run, end)
        self._closed.update(counts)
        self._closed_by_waveform += run.sent_by_waveform(counts)
        del self._open[run.run]
        for later in self._open.values():
            if later.start > run.last.time:
                later.not_before = run.end
