"""From a source of samples to a sink of payloads."""

import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from gnuradio import blocks, gr

from gr_afdm.blocks.adapters.radio_probe import RadioProbe
from gr_afdm.blocks.adapters.sample_source import SampleSource
from gr_afdm.blocks.receiver import receiver
from gr_afdm.blocks.runtime.base import RECEIVER_BATCH, enlarge
from gr_afdm.endpoints.payloads import PayloadWriter
from gr_afdm.endpoints.radios.radio import Radio
from gr_afdm.endpoints.recordings.encodings import count_clipped
from gr_afdm.endpoints.streams import Mark, Pace, SampleReader
from gr_afdm.flowgraphs.station import STALL_SECONDS, Station, shifters
from gr_afdm.link.receiver import Receiver
from gr_afdm.link.reception import Reception
from gr_afdm.link.tally import Tally
from gr_afdm.waveform import Waveform

_SILENCE_CHIPS = 2048
_PACED_SECONDS = 0.02
_STEADY_SECONDS, _JITTER_SECONDS = 3.0, 0.15


class ClockDetector:
    """Tells whether a stream comes at its sample rate, as from `rtl_sdr`, and so cannot wait."""

    def __init__(self) -> None:
        self._lag, self._since = math.inf, 0.0

    def is_steady(self, now: float, signal_seconds: float) -> bool:
        """Whether the signal so far has kept the same distance from the clock for a while."""
        if abs(now - signal_seconds - self._lag) > _JITTER_SECONDS:
            self._lag, self._since = now - signal_seconds, now
        return now - self._since >= _STEADY_SECONDS


class ReceiveChain:
    """Adds a receiver to a station, and counts what it hears.

    Args:
        station: None for no flowgraph. The caller then calls `read` and `decode`, on samples that
            need no shift and are not a radio's.
        shift: Where the signal lies in the samples, in hertz.
        duration: Seconds of samples after which to end.
        throttle: Read no faster than the sample rate.
        options: For `receiver`.

    Attributes:
        screen: Sees each reception first. One that it rejects is neither tallied nor passed on.
    """

    def __init__(
        self,
        station: Station | None,
        waveform: Waveform,
        source: SampleReader | Radio,
        sample_rate: float,
        output: PayloadWriter,
        shift: float = 0.0,
        duration: float | None = None,
        throttle: bool = False,
        **options: Any,
    ) -> None:
        self.waveform, self.source, self.sample_rate = waveform, source, sample_rate
        self.samples = self._clipped = self._bursts = 0
        self._output, self.tally = output, Tally()
        self.screen: Callable[[Reception], bool] = lambda _: True
        self._watchers: list[Callable[[np.ndarray], object]] = []
        self._listeners: list[Callable[[Reception], object]] = []
        self._markers: list[Callable[[Mark], object]] = []
        self._limit = 1 << 62 if duration is None else min(round(duration * sample_rate), 1 << 62)
        self._pace = Pace(sample_rate, slack=1.0) if throttle else None
        self._failed: Reception | None = None
        self._heard: float | None = None
        self.failure: Exception | None = None
        """What ended the input early. It waits here, so that the bursts before it are decoded."""
        self._writing = self._read_all = False
        self._probe: RadioProbe | None = None
        self._clips = isinstance(source, Radio) or source.clips
        self.shift = shift + source.shift if isinstance(source, Radio) else shift or source.shift
        if source.live:
            options["real_time"] = True
        is_stream = isinstance(source, SampleReader) and source.length is None
        self._clock = ClockDetector() if is_stream and station and not throttle else None
        make: Any = Receiver if station is None else receiver
        self.receiver = make(waveform, sample_rate, antennas=source.channels, **options)
        if station is not None:
            self._connect(station)

    def _connect(self, station: Station) -> None:
        source, waveform, sample_rate = self.source, self.waveform, self.sample_rate
        self.receiver.listen(self._take)
        if isinstance(source, Radio):
            outputs = self._connect_radio(station.top, source)
        else:
            silence = math.ceil(_SILENCE_CHIPS * sample_rate / waveform.chip_rate)
            first = SampleSource(
                self.read, silence, source.channels, lambda: map(self._mark, source.take_marks())
            )
            outputs = [(first, channel) for channel in range(source.channels)]
        for channel, output_port in enumerate(outputs):
            stages = shifters(waveform, sample_rate, -self.shift)
            station.top.connect(output_port, *stages, (self.receiver, channel))
        station.watch(self, source)

    def _connect_radio(self, top: Any, radio: Radio) -> list[Any]:
        """Give each channel a block that ends it at the limit, and the probe all of them."""
        heads = [
            enlarge(blocks.head(gr.sizeof_gr_complex, self._limit)) for _ in range(radio.channels)
        ]
        self._probe = RadioProbe(
            self._watch,
            self.sample_rate,
            channels=radio.channels,
            mark=lambda sample, time: self._mark(Mark(sample, time, None)),
        )
        for channel, head in enumerate(heads):
            top.connect((radio.block, channel), head, (self._probe, channel))
        return heads

    def watch(self, watcher: Callable[[np.ndarray], object]) -> None:
        """Call a function with the samples as they come, before any shift."""
        self._watchers.append(watcher)

    def watch_marks(self, marker: Callable[[Mark], object]) -> None:
        """Call a function with each jump in time or frequency."""
        self._markers.append(marker)

    def listen(self, listener: Callable[[Reception], object]) -> None:
        """Call a function with every reception, good or bad."""
        self._listeners.append(listener)

    @property
    def ended(self) -> bool:
        """Whether the source has given its last sample."""
        return self._read_all if self._probe is None else self.samples >= self._limit

    @property
    def cut_short(self) -> bool:
        """Whether the reception ended before its source did: by `duration`, or by a stop."""
        return self.samples >= self._limit or not self.ended

    def idle(self) -> bool:
        """Whether no samples or packets have come for a while. Ask several times a second."""
        # A blocked output stops the samples too, and so does a receiver that is behind.
        behind = self.samples - self.receiver.taken > RECEIVER_BATCH
        if self._heard is None or self._writing or behind:
            self._heard = time.monotonic()
        return time.monotonic() - self._heard > STALL_SECONDS

    def counters(self) -> dict[str, int]:
        """The receiver's, and those of the samples, the sequence numbers and the output."""
        return self.receiver.counters() | {
            "samples": self.samples,
            "clipped": self._clipped,
            "overflows": self._probe.overflows if self._probe else 0,
            "bytes": self.tally.bytes,
            "missing": self.tally.missing,
            "repeats": self.tally.repeats,
            "output_dropped": self._output.dropped,
        }

    def summary(self) -> dict[str, Any]:
        """After the run: the counters, the tally, the bursts `cut_off`, and the `diagnosis`."""
        counters = self.counters()
        unfinished = counters["detected"] - counters["bad_header"] - self._bursts
        if self._failed is not None:
            unfinished += self._failed.arrival.sample + self._failed.arrival.samples > self.samples
        findings = {"cut_off": unfinished, "diagnosis": self.receiver.diagnosis()}
        return counters | self.tally.summary() | findings

    def decode(self, samples: np.ndarray) -> None:
        """Without a station: receive the samples that `read` gave."""
        for reception in self.receiver.push(samples):
            self._take(reception)

    def read(self, out: np.ndarray) -> int | None:
        """As `SampleReader.read`, but the samples are counted, watched and ended at `duration`."""
        assert isinstance(self.source, SampleReader)
        most = self._limit - self.samples
        if self._pace is not None:
            most = min(most, math.ceil(_PACED_SECONDS * self.sample_rate))
        try:
            count = self.source.read(out[:most]) if most else None
        except (ValueError, OSError) as error:
            if not self.samples:
                raise
            self.failure, count = error, None
        self._read_all = count is None
        if count:
            if self._pace is not None:
                self._pace.add(count)
                self._pace.wait()
            self._watch(out[:count])
            seconds = self.samples / self.sample_rate
            if self._clock is not None and self._clock.is_steady(time.monotonic(), seconds):
                self._clock, self._output.live = None, True
                self.receiver.set_real_time(True)
        return count

    def _watch(self, samples: np.ndarray) -> None:
        for watcher in self._watchers:
            watcher(samples)
        if self._clips:
            self._clipped += count_clipped(samples)
        self.samples, self._heard = self.samples + len(samples), time.monotonic()

    def _mark(self, mark: Mark) -> Mark:
        for marker in self._markers:
            marker(mark)
        return mark

    def _take(self, reception: Reception) -> None:
        arrival, self._bursts = reception.arrival, self._bursts + 1
        if (centre := arrival.frequency or self.source.frequency) is not None:
            reception = reception._replace(arrival=arrival._replace(frequency=centre + self.shift))
        self._failed = reception if reception.payload is None else None
        if not self.screen(reception):
            return
        self.tally.add(reception)
        if reception.payload is not None:
            self._writing = True
            self._output.write(reception)
            self._writing, self._heard = False, time.monotonic()
        for listener in self._listeners:
            listener(reception)
