"""A two-way station: a transmitter and a receiver, with or without a link layer between them."""

import queue
import threading
import time
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from gr_afdm import checks
from gr_afdm.endpoints.files import pipe_closed
from gr_afdm.endpoints.payloads import PayloadReader, PayloadWriter
from gr_afdm.endpoints.radios.half_duplex import HalfDuplexHackRf
from gr_afdm.endpoints.radios.radio import Radio
from gr_afdm.endpoints.streams import Pace, SampleReader, SampleWriter
from gr_afdm.flowgraphs.receive import ReceiveChain
from gr_afdm.flowgraphs.runner import BackgroundCall
from gr_afdm.flowgraphs.station import Station
from gr_afdm.flowgraphs.transmit import TransmitChain
from gr_afdm.link.reception import Reception
from gr_afdm.link.transmitter import Frame, frame_samples
from gr_afdm.link.warm_up import warm_up_receiver
from gr_afdm.mac.interface import LinkSettings
from gr_afdm.mac.layer import GAP_CHIPS, LinkLayer
from gr_afdm.mac.station import LinkEnd, SampleClockedEnd
from gr_afdm.waveform import Waveform

_LIVE = {"real_time": True}
_POLL_SECONDS = 0.05
_LONGEST_GAP_SECONDS = 0.2
_CATCH_UP_SECONDS = 0.05  # A station that has fallen further behind the clock does not hurry.


class Ends(NamedTuple):
    """What a station is connected to. One HackRF may be both `source` and `sink`."""

    payloads: PayloadReader
    output: PayloadWriter
    source: SampleReader | Radio
    rx_rate: float
    sink: SampleWriter | Radio | HalfDuplexHackRf
    tx_rate: float


class PlainStation(Station):
    """Sends each payload once, in a burst of its own, as `afdm tx` does.

    Args:
        gap: As for `TransmitChain`.
        receiving: For `receiver`.
    """

    def __init__(
        self,
        waveform: Waveform,
        ends: Ends,
        settings: LinkSettings,
        gap: float | None,
        receiving: dict[str, Any],
    ) -> None:
        super().__init__("AFDM link")
        assert not isinstance(ends.sink, HalfDuplexHackRf)
        self.receiver = ReceiveChain(
            self, waveform, ends.source, ends.rx_rate, ends.output, **receiving | _LIVE
        )
        sending = ends.payloads, ends.sink, ends.tx_rate, settings.mcs, gap
        self.sender = TransmitChain(self, waveform, *sending, throttle=True, papr=settings.papr)
        self.sender.end_when(lambda: self.receiver.ended)

    @property
    def failure(self) -> Exception | None:
        """What ended it early, for the caller to raise after its report."""
        return self.receiver.failure or self.sender.failure


class ReliableStation:
    """A station with a link layer, for `runner.run`. Its subclasses differ in how they keep time.

    Attributes:
        receiver: It counts bursts, and the link layer counts payloads.
    """

    receiver: ReceiveChain

    def __init__(
        self, waveform: Waveform, ends: Ends, settings: LinkSettings, gap: float | None
    ) -> None:
        self._waveform, self.ends = waveform, ends
        gap = GAP_CHIPS / waveform.chip_rate if gap is None else gap
        self._gap = checks.number("The gap in seconds", gap, 0, _LONGEST_GAP_SECONDS)
        between = self._gap + (ends.sink.lead_in if isinstance(ends.sink, Radio) else 0)
        layer = LinkLayer(waveform, ends.payloads, settings, np.random.default_rng(), between)
        self.end, self._stopped = LinkEnd(layer, ends.output), threading.Event()

    @property
    def now(self) -> float:
        """The link layer's time."""
        raise NotImplementedError

    @property
    def failure(self) -> Exception | None:
        """What ended it early, for the caller to raise after its report."""
        return self.receiver.failure

    def sink_counters(self) -> dict[str, int]:
        """What the sink of samples has counted."""
        return {}

    def _hear(self, reception: Reception) -> bool:
        """The receiver's screen: its figures are of the peer's bursts only."""
        before = self.end.layer.peer
        from_peer = self.end.hear(reception, self.now)
        if self.end.layer.peer != before:  # whose numbers start anywhere
            self.receiver.tally.first_sequence = None
        return from_peer


class _Frames(PayloadReader):
    def __init__(self, end: LinkEnd) -> None:
        self._end = end

    def __iter__(self) -> Iterator[Any]:
        return self._end.feed()


class _Discard(PayloadWriter):
    def write(self, reception: Reception) -> None:
        pass


class RadioStation(ReliableStation):
    """Keeps time by the computer's clock, as radios and sockets need."""

    def __init__(
        self,
        waveform: Waveform,
        ends: Ends,
        settings: LinkSettings,
        gap: float | None,
        receiving: dict[str, Any],
    ) -> None:
        super().__init__(waveform, ends, settings, gap)
        self._station = station = Station("AFDM link")
        self.receiver = ReceiveChain(
            station, waveform, ends.source, ends.rx_rate, _Discard(), **receiving | _LIVE
        )
        self.receiver.screen = self._hear
        self._sender: TransmitChain | None = None
        self._turns: BackgroundCall | None = None
        if not isinstance(ends.sink, HalfDuplexHackRf):
            sending = _Frames(self.end), ends.sink, ends.tx_rate
            self._sender = TransmitChain(station, waveform, *sending, gap=gap, throttle=True)
            self._sender.end_when(lambda: self.receiver.ended)
        frame_samples(waveform, Frame(b"\0", papr="auto"), ends.tx_rate)  # loads the kernels

    @property
    def now(self) -> float:
        return time.monotonic()

    @property
    def failure(self) -> Exception | None:
        return self.receiver.failure or (self._sender.failure if self._sender else None)

    def sink_counters(self) -> dict[str, int]:
        return self._sender.counters() if self._sender else {}

    def start(self) -> None:
        self._station.start()
        if self._sender is None:
            self._turns = BackgroundCall(self._send_turns)

    def stop(self) -> None:
        self._stopped.set()
        self._station.stop()

    def wait(self) -> None:
        try:
            self._station.wait()
        finally:
            self._stopped.set()
            if self._turns is not None:
                self._turns.ended.wait()
                self._turns.raise_failure()

    def _send_turns(self) -> None:
        radio, rate = self.ends.sink, self.ends.tx_rate
        assert isinstance(radio, HalfDuplexHackRf)
        gap, turns = round(self._gap * rate), self.end.turns()
        try:
            while not self._stopped.is_set():
                if frames := next(turns):
                    bursts = (frame_samples(self._waveform, frame, rate) for frame in frames)
                    radio.send(np.pad(burst, (0, gap)) for burst in bursts)
        finally:
            self._station.stop()


class PipeStation(ReliableStation):
    """Keeps time by the samples that it reads, and writes as many, a fixed lead ahead.

    It runs without GNU Radio's scheduler, so a busy computer changes no result.

    Args:
        paced: Never run ahead of the computer's clock, which programs at the far end go by.
    """

    def __init__(
        self,
        waveform: Waveform,
        ends: Ends,
        settings: LinkSettings,
        gap: float | None,
        receiving: dict[str, Any],
        paced: bool,
    ) -> None:
        super().__init__(waveform, ends, settings, gap)
        assert isinstance(ends.sink, SampleWriter)
        self._sink = ends.sink
        receiving = receiving | {"real_time": False, "workers": 1}
        self.receiver = ReceiveChain(
            None, waveform, ends.source, ends.rx_rate, _Discard(), **receiving
        )
        self.receiver.screen = self._hear
        self._modem = SampleClockedEnd(waveform, ends.rx_rate, self.end, self.receiver.decode)
        self._pace = Pace(ends.rx_rate, _CATCH_UP_SECONDS) if paced else None
        # Both ends write first, and more than a pipe holds. So a second thread does the writing.
        self._unwritten = queue.Queue[np.ndarray | None](2 * self._modem.lead // self._modem.step)
        warm_up_receiver(waveform, receiving["estimator"], receiving["equalizer"])

    @property
    def now(self) -> float:
        return self._modem.seconds

    def sink_counters(self) -> dict[str, int]:
        return {"samples": self._sink.samples, "clipped": self._sink.clipped}

    def start(self) -> None:
        self._unwritten.put(np.zeros(self._modem.lead, np.complex64))
        self._writing = BackgroundCall(self._write)
        self._running = BackgroundCall(self._run)

    def stop(self) -> None:
        self._stopped.set()

    def wait(self) -> None:
        self._running.ended.wait()
        self._hand_over(None)
        self._writing.ended.wait(_CATCH_UP_SECONDS if self._stopped.is_set() else None)
        self._running.raise_failure()
        self._writing.raise_failure()

    def _run(self) -> None:
        samples, filled = np.empty(self._modem.step, np.complex64), 0
        while not (self._stopped.is_set() or self._writing.ended.is_set()):
            if (count := self.receiver.read(samples[filled:])) is None:
                return
            if (filled := (filled + count) % len(samples)) or not count:
                continue
            if self._pace is not None:
                self._pace.add(len(samples))
                self._pace.wait()
            self._hand_over(self._modem.exchange(samples))
            samples = np.empty_like(samples)

    def _hand_over(self, samples: np.ndarray | None) -> None:
        while not (self._stopped.is_set() or self._writing.ended.is_set()):
            try:
                return self._unwritten.put(samples, timeout=_POLL_SECONDS)
            except queue.Full:
                pass

    def _write(self) -> None:
        try:
            while (samples := self._unwritten.get()) is not None:
                self._sink.write(samples)
        except BrokenPipeError:  # The other end has left, which ends the samples both ways.
            pipe_closed.clear()
