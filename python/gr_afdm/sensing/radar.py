"""The radar, which joins the stages.

samples → PulseFinder → pulses → integrate → dwells → Tracker → targets
          decodes bursts         aligns, removes still       joins each target's
                                 paths, detects              detections
"""

from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

from gr_afdm import checks
from gr_afdm.link.format.peaks import Papr
from gr_afdm.sensing.dwell import Dwell, integrate
from gr_afdm.sensing.pulses import Pulse, PulseFinder
from gr_afdm.sensing.segments import SEGMENT, usable
from gr_afdm.sensing.tracks import LIGHT_SPEED, Tracker
from gr_afdm.waveform import Waveform

FORMAT_VERSION = 1
FALSE_ALARM = 1e-5
DWELL_SECONDS = 0.75

# A dwell of sparse bursts lasts longer, until it has so many, or this share of its usual time.
_LEAST_PULSES, _LEAST_SHARE = 16, 0.25
_MOST_CHIPS, _MOST_SPAN = 1 << 21, 1 << 22  # of a dwell's bursts, and with their gaps: for memory
_THREADS = 2  # dwells that are integrated at once


class Radar:
    """Finds what moves in a capture of bursts. Memory does not grow with the capture.

    Args:
        frequency: The carrier, in hertz. Bursts that a recording places elsewhere are left out.
        false_alarm: The probability that a dwell of noise gives a detection.

    Attributes:
        bursts: How many were "used", and how many were left out for each reason.
    """

    def __init__(
        self,
        waveform: Waveform,
        sample_rate: float,
        frequency: float,
        antennas: int = 1,
        false_alarm: float = FALSE_ALARM,
    ) -> None:
        self.waveform, self.frequency = waveform, checks.positive("The frequency", frequency)
        self._false_alarm = checks.number("The false-alarm rate", false_alarm, 1e-12, 0.5)
        self._finder = PulseFinder(waveform, sample_rate, antennas)
        self.tracker = Tracker(waveform.chip_rate, LIGHT_SPEED / frequency)
        self.bursts = Counter(used=0, unsteady=0, too_short=0, interfered=0, other_frequency=0)
        self._paprs: dict[str, Papr] = {}  # the setting that each scheme was last sent with
        self._dwells, self._resolution_hz, self._floor_db = 0, 0.0, -float("inf")

    def run(self, batches: Iterable[Any], on_dwell: Callable[[Dwell, list[int]], None]) -> None:
        """Take a whole capture, as (samples, marks) in turn.

        Args:
            on_dwell: Gets each dwell, in order, with the number of each detection's target.
        """
        waiting = deque[tuple[list[Pulse], list[Papr], Future[Dwell | None]]]()

        def collect() -> None:
            pulses, paprs, future = waiting.popleft()
            dwell = future.result()
            self.bursts["unsteady" if dwell is None else "used"] += len(pulses)
            if dwell is not None:
                self._paprs |= {p.frame.mcs: papr for p, papr in zip(pulses, paprs, strict=True)}
                self._dwells += 1
                self._resolution_hz = max(self._resolution_hz, dwell.resolution_hz)
                self._floor_db = max(self._floor_db, dwell.floor_db)
                on_dwell(dwell, self.tracker.add(dwell))

        with ThreadPoolExecutor(_THREADS, "afdm-dwell") as pool:
            for pulses in trains(self._pulses(batches), DWELL_SECONDS * self.waveform.chip_rate):
                if len(waiting) == _THREADS:
                    collect()
                paprs = [self._paprs.get(pulse.frame.mcs) for pulse in pulses]
                work = pool.submit(integrate, self.waveform, pulses, paprs, self._false_alarm)
                waiting.append((pulses, paprs, work))
            while waiting:
                collect()

    def report(self) -> dict[str, Any]:
        """What docs/sensing.md describes. "failure" says why nothing could be measured."""
        counters, rate = self._finder.receiver.counters(), self.waveform.chip_rate
        bursts = dict(self.bursts, interfered=self._finder.left_out)
        bursts["undecoded"] = counters["bad_header"] + counters["bad_crc"]
        return {
            "format_version": FORMAT_VERSION,
            "targets": self.tracker.targets(),
            "frequency_hz": self.frequency,
            "bursts": bursts,
            "dwells": self._dwells,
            "false_alarm": self._false_alarm,
            "range_resolution_m": LIGHT_SPEED / rate,
            "doppler_resolution_hz": self._resolution_hz if self._dwells else None,
            "weakest_power_db": self._floor_db if self._dwells else None,
            "failure": None if self._dwells else self._failure(bursts),
        }

    def _pulses(self, batches: Iterable[Any]) -> Iterator[Pulse]:
        reach = self.waveform.chip_rate / 2
        for pulse in self._finder.find(batches):
            if abs((pulse.frequency or self.frequency) - self.frequency) > reach:
                self.bursts["other_frequency"] += 1
            elif not usable(self.waveform, pulse):
                self.bursts["too_short"] += 1
            else:
                yield pulse

    def _failure(self, bursts: dict[str, int]) -> str:
        reason = max(bursts, key=bursts.__getitem__)
        if not bursts[reason]:
            return (
                "No bursts were found. Check the format, the sample and chip rates, the frequency "
                "and --preset."
            )
        advice = (self._finder.receiver.diagnosis() or {}).get("advice") or "Check --preset."
        return {
            "unsteady": "There is no steady direct path in the {:,} bursts: the channel fades, or "
            "they come from two senders. Keep both radios still and in sight of each other.",
            "undecoded": "No bursts could be decoded, of {:,} found. " + advice.replace("{", "{{"),
            "interfered": "No bursts are free of interference, of {:,}. Use another frequency.",
            "too_short": "No bursts are long enough, of {:,}. Send longer packets.",
            "other_frequency": "No bursts are at the frequency: the recording has {:,} at another.",
        }[reason].format(bursts[reason])


def trains(pulses: Iterable[Pulse], dwell: float) -> Iterator[list[Pulse]]:
    """Cut a stream of pulses into trains of about `dwell` chips' time.

    A short remainder would resolve little, so it joins the train before it.
    """
    held: list[Pulse] = []
    full = chips = 0  # how many of those fill a dwell, once some do; their length
    for pulse in pulses:
        # Time that runs back, or a long silence, ends a train.
        if held and not -SEGMENT < pulse.time - held[-1].time - held[-1].chips < _MOST_SPAN / 2:
            yield held
            held, full, chips = [], 0, 0
        held.append(pulse)
        chips += pulse.chips
        span = pulse.time + pulse.chips - held[0].time
        content = max(len(held) / _LEAST_PULSES, chips / (_LEAST_SHARE * dwell))
        filled = max(min(span / dwell, content), chips / _MOST_CHIPS, span / _MOST_SPAN)
        if filled >= 1 and not full:
            full = len(held)
        elif filled >= 1.5:
            yield held[:full]
            held, full = held[full:], 0
            chips = sum(each.chips for each in held)
    if held:
        yield held
