"""From a source of payloads to a sink of samples."""

import math
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import takewhile
from typing import Any

import numpy as np

from gr_afdm.blocks.adapters.arrays import ArraySink
from gr_afdm.blocks.burst_shaper import MAX_PADDING
from gr_afdm.blocks.transmitter import transmitter
from gr_afdm.endpoints.payloads import PayloadReader
from gr_afdm.endpoints.radios.radio import LENGTH_TAG, Radio
from gr_afdm.endpoints.streams import Pace, SampleWriter
from gr_afdm.flowgraphs.radio_output import RadioOutput
from gr_afdm.flowgraphs.station import Station, shifters
from gr_afdm.link.format.burst import Header
from gr_afdm.link.format.shaping import burst_chips
from gr_afdm.link.schemes import DEFAULT_SCHEME
from gr_afdm.waveform import Waveform

GAP_CHIPS = 128
"""Silence after a burst. It flushes the burst through a channel's and a receiver's filters."""
_LEAD_SECONDS = 0.03
_PACED_SECONDS = 0.02
_SLACK_SECONDS = 0.002


class TransmitChain:
    """Adds a transmitter to a station.

    Args:
        gap: Seconds of silence after each burst; None for GAP_CHIPS.
        shift: Where to put the signal in the samples, in hertz.
        throttle: Write no faster than the sample rate, as a radio would.
        fading: Blocks that the bursts pass through before the shift. They must keep the number of
            samples, and the tags in their places.

    Attributes:
        padding: The samples between two bursts, as `fading` sees them.
        failure: What stopped a radio early, for the caller to raise after its report.
    """

    def __init__(
        self,
        station: Station,
        waveform: Waveform,
        payloads: PayloadReader,
        sink: SampleWriter | Radio,
        sample_rate: float,
        mcs: str = DEFAULT_SCHEME,
        gap: float | None = None,
        shift: float = 0.0,
        throttle: bool = False,
        fading: Sequence[Any] = (),
    ) -> None:
        self.waveform, self.sample_rate, self.mcs = waveform, sample_rate, mcs
        self.payloads, self._sink = payloads, sink
        if gap is None:
            gap = GAP_CHIPS / waveform.chip_rate
        longest = MAX_PADDING / sample_rate
        if not 0 <= gap <= longest:
            raise ValueError(
                f"--gap is {gap:g} seconds. Use 0 to {longest:.3g} seconds, such as 1ms, or a "
                "length such as 128chips."
            )
        self._silence = gap  # for each burst
        self.shift = shift + (sink.shift if isinstance(sink, Radio) else 0)
        self.failure: Exception | None = None
        stages = [*fading, *shifters(waveform, sample_rate, self.shift)]
        self.padding = round(gap * sample_rate)
        length_tag = LENGTH_TAG if isinstance(sink, Radio) else ""
        self.transmitter = transmitter(waveform, mcs, sample_rate, self.padding, length_tag)
        self._pace = Pace(sample_rate, slack=_SLACK_SECONDS) if throttle else None
        self._must_end: Callable[[], bool] = lambda: False
        feed: Iterable[bytes | None] = takewhile(lambda _: not self._must_end(), payloads)
        self._radio: RadioOutput | None = None
        if isinstance(sink, Radio):
            self._silence += sink.lead_in
            self._radio = RadioOutput(station, sink)
            feed = self._radio.record(feed)
            stages.append(self._radio.feeder)
            station.watch(self, sink)
        else:
            stages.append(ArraySink(np.complex64, self._write))
        if (throttle or isinstance(sink, Radio)) and payloads.size is None:
            feed = self._just_in_time(feed)
        self.transmitter.feed(feed)
        station.top.connect(self.transmitter, *stages)

    @property
    def ended(self) -> bool:
        """Whether a radio has sent the last burst."""
        return self._radio is not None and self._radio.feeder.ended

    def idle(self) -> bool:
        """As for `RadioOutput`."""
        return self._radio is not None and self._radio.idle()

    def end_when(self, condition: Callable[[], bool]) -> None:
        """Take no more payloads once a condition holds."""
        self._must_end = condition

    def counters(self) -> dict[str, Any]:
        """The transmitter's, with what its source dropped or refused and its sink counted."""
        counters = self.transmitter.counters()
        counters["dropped"] += self.payloads.dropped
        counters["refused"] += self.payloads.refused
        if isinstance(self._sink, SampleWriter):
            counters |= {"samples": self._sink.samples, "clipped": self._sink.clipped}
        return counters | (self._radio.counters() if self._radio else {})

    def _write(self, samples: np.ndarray) -> None:
        assert isinstance(self._sink, SampleWriter)
        if self._pace is None:
            self._sink.write(samples)
            return
        step = math.ceil(_PACED_SECONDS * self.sample_rate)
        self._pace.add(len(samples))
        for start in range(0, len(samples), step):
            self._pace.wait(remaining=max(len(samples) - start - step, 0))
            self._sink.write(samples[start : start + step])

    def _just_in_time(self, payloads: Iterable[bytes | None]) -> Iterator[bytes | None]:
        """Take payloads no faster than they are sent, or a second of them would wait in buffers."""
        w = self.waveform
        air = Pace(w.chip_rate)
        for payload in payloads:
            yield payload
            if payload:
                chips = burst_chips(w, Header(len(payload), self.mcs, 0))
                air.add(chips + self._silence * w.chip_rate)
            while (early := air.ahead() - _LEAD_SECONDS) > 0:
                yield None
                time.sleep(min(early, 0.05))
