"""From a source of payloads to a sink of samples."""

import math
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import takewhile
from typing import Any

import numpy as np

from gr_afdm.blocks.adapters.arrays import ArraySink
from gr_afdm.blocks.burst_shaper import MAX_PADDING
from gr_afdm.blocks.runtime.packet_source import FeedItem, Silence
from gr_afdm.blocks.transmitter import transmitter
from gr_afdm.endpoints.payloads import PayloadReader
from gr_afdm.endpoints.radios.radio import LENGTH_TAG, Radio
from gr_afdm.endpoints.streams import Pace, SampleWriter
from gr_afdm.flowgraphs.radio_output import RadioOutput
from gr_afdm.flowgraphs.station import Station, shifters
from gr_afdm.link.format.shaping import burst_chips
from gr_afdm.link.schemes import DEFAULT_SCHEME, MAX_PAYLOAD
from gr_afdm.mac.layer import GAP_CHIPS
from gr_afdm.waveform import Waveform

_RADIO_LEAD_SECONDS, _LEAD_SECONDS = 0.03, 0.01  # Only a radio cannot make up for a late burst.
_PACED_SECONDS = 0.02
_SLACK_SECONDS, _LONGEST_SILENCE = 0.5, 0.1


class TransmitChain:
    """Adds a transmitter to a station.

    Args:
        gap: Seconds of silence after each burst; None for GAP_CHIPS.
        shift: Where to put the signal in the samples, in hertz.
        throttle: Keep to the sample rate as a radio would, with silence while there is no payload.
        fading: Blocks that the bursts pass through before the shift. They must keep the number of
            samples, and the tags in their places.
        options: `kind` and `papr`, for `transmitter`.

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
        **options: Any,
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
        self.shift = shift + (sink.shift if isinstance(sink, Radio) else 0)
        self.failure: Exception | None = None
        stages = [*fading, *shifters(waveform, sample_rate, self.shift)]
        self.padding = round(gap * sample_rate)
        length_tag = LENGTH_TAG if isinstance(sink, Radio) else ""
        self.transmitter = transmitter(
            waveform, mcs, sample_rate, self.padding, length_tag, **options
        )
        self._must_end: Callable[[], bool] = lambda: False
        self._radio: RadioOutput | None = None
        self._pace: Pace | None = None  # of the air: it has been given `_paced` of the samples
        self._paced, self._lead_in = 0, 0.0
        feed: Iterable[Any] = self._with_gaps(takewhile(lambda _: not self._must_end(), payloads))
        if isinstance(sink, Radio):
            self._pace, self._lead_in = Pace(sample_rate), sink.lead_in
            self._radio = RadioOutput(station, sink)
            feed = self._radio.record(feed)
            stages.append(self._radio.feeder)
            station.watch(self, sink)
        else:
            self._pace = Pace(sample_rate, slack=_SLACK_SECONDS) if throttle else None
            stages.append(ArraySink(np.complex64, self._write))
        if self._pace is not None and payloads.size is None:
            feed = self._just_in_time(feed, self._pace)
        shortest, longest = (self.airtime(size) for size in (1, MAX_PAYLOAD))
        rate = MAX_PAYLOAD / (longest - shortest)
        payloads.set_rate(rate, shortest * rate)
        self.transmitter.feed(feed)
        station.top.connect(self.transmitter, *stages)

    @property
    def ended(self) -> bool:
        """Whether a radio has sent the last burst."""
        return self._radio is not None and self._radio.feeder.ended

    def idle(self) -> bool:
        """As for `RadioOutput`."""
        return self._radio is not None and self._radio.idle()

    def airtime(self, size: int) -> float:
        """The seconds that a payload of `size` bytes takes, with the silence round its burst."""
        header = self.transmitter.frame(bytes(size), 0, None).header
        seconds = burst_chips(self.waveform, header) / self.waveform.chip_rate
        return seconds + self.padding / self.sample_rate + self._lead_in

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
        self._paced += len(samples)
        for start in range(0, len(samples), step):
            self._pace.wait(remaining=max(len(samples) - start - step, 0))
            self._sink.write(samples[start : start + step])

    def _with_gaps(self, payloads: Iterable[FeedItem]) -> Iterator[FeedItem]:
        """Skip a sequence number for each payload that is dropped or too long, for `rx` to see."""
        skipped = 0
        for payload in payloads:
            too_long = isinstance(payload, bytes) and len(payload) > MAX_PAYLOAD
            lost = self.payloads.dropped + self.payloads.too_long
            self.transmitter.skip(lost - skipped + too_long)
            skipped = lost
            yield payload

    def _just_in_time(self, payloads: Iterable[FeedItem], pace: Pace) -> Iterator[FeedItem]:
        """Take payloads no faster than they are sent, or a second of them would wait in buffers.

        A radio makes its own silence. Any other sink is given the time in which no payload came.
        """

        def ahead() -> float:
            return pace.ahead() + (self.transmitter.made - self._paced) / self.sample_rate

        pace.add(0)
        idle, lead = True, _RADIO_LEAD_SECONDS if self._radio else _LEAD_SECONDS
        for payload in payloads:
            if idle and self._radio is None and (late := -ahead()) > 0:
                yield Silence(round(min(late, _LONGEST_SILENCE) * self.sample_rate))
            yield payload
            idle = payload is None
            if self._radio is not None and self.transmitter.made > self._paced:
                pace.add(self.transmitter.made - self._paced + self._lead_in * self.sample_rate)
                self._paced = self.transmitter.made
            while (early := ahead() - lead) > 0:
                yield None
                time.sleep(min(early, 0.05))
