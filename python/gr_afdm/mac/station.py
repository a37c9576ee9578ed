"""A link layer joined to the modem: receptions in, payloads and frames out."""

import math
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from typing import Any, Protocol

import numpy as np

from gr_afdm.link.format.shaping import samples_per_chip
from gr_afdm.link.reception import Reception
from gr_afdm.link.transmitter import Frame, frame_samples
from gr_afdm.mac.interface import Burst
from gr_afdm.mac.layer import LinkLayer
from gr_afdm.mac.rate import AUTO_SCHEMES, needed_sinr_db
from gr_afdm.waveform import Waveform

STEP_CHIPS = 2048
"""A station that keeps time by its samples acts each time that it has read so many."""
LEAD_CHIPS = 6 * STEP_CHIPS
"""How far the samples that it has written are then ahead of those that it has read."""

_POLL_SECONDS, _AHEAD_SECONDS = 0.002, 0.01
_GOODPUT_SECONDS = 2.0
_OUTAGE_VARIANCE = 10 ** (-needed_sinr_db(AUTO_SCHEMES[0]) / 10)


class Output(Protocol):
    """Where payloads go. Each comes in the reception of the last burst that was heard."""

    def ready(self) -> bool:
        """Whether `write` would return without waiting."""

    def write(self, reception: Reception) -> None: ...


def burst_of(reception: Reception) -> Burst | None:
    """What a link layer needs of a reception. None for one that an outage destroyed.

    A symbol is in an outage if the slowest scheme would not have survived it. It then says nothing
    about which scheme to use.
    """
    variance = reception.last_pass.variance
    variance = variance.reshape(len(variance), -1).mean(axis=1)
    usable = variance < _OUTAGE_VARIANCE
    if reception.payload is None and not (reception.bits is not None and usable.all()):
        return None
    capacity = np.log1p(1 / np.maximum(variance[usable] if usable.any() else variance, 1e-6)).mean()
    sinr_db = 10 * math.log10(max(math.expm1(capacity), 1e-6))
    return Burst(reception.arrival.header, reception.payload, sinr_db)


def step_samples(waveform: Waveform, sample_rate: float) -> int:
    """STEP_CHIPS, in samples."""
    return round(STEP_CHIPS * samples_per_chip(waveform, sample_rate))


def goodput(seconds: float, confirmed_bytes: float, delivered_bytes: float) -> dict[str, float]:
    """The bits a second that were sent and received, under their counters' names."""
    counts = {"tx_goodput_bps": confirmed_bytes, "rx_goodput_bps": delivered_bytes}
    return {name: 8 * max(count, 0) / seconds if seconds else 0.0 for name, count in counts.items()}


class LinkEnd:
    """One end of a link, for a receiver and a transmitter that may each have their own thread."""

    def __init__(self, layer: LinkLayer, output: Output) -> None:
        self.layer, self._output = layer, output
        self._lock = threading.Lock()
        self._last: Reception | None = None
        self._totals = deque[tuple[float, int, int]]()

    def hear(self, reception: Reception, now: float) -> bool:
        """Take a reception. Returns whether it may be the peer's."""
        if (burst := burst_of(reception)) is None:
            return True
        with self._lock:
            if from_peer := self.layer.receive(burst, now):
                self._last = reception
                self._write_out(now)
        return from_peer

    def frames(self, now: float, ahead: float) -> list[Frame]:
        """As `LinkLayer.transmit`."""
        with self._lock:
            self._write_out(now)
            return self.layer.transmit(now, ahead)

    def turns(self) -> Iterator[list[Frame]]:
        """`frames` by the computer's clock, for ever. It pauses briefly when there are none."""
        while True:
            if not (frames := self.frames(time.monotonic(), _AHEAD_SECONDS)):
                time.sleep(_POLL_SECONDS)
            yield frames

    def feed(self) -> Iterator[Frame | None]:
        """`turns`, as a transmitter block takes them."""
        for frames in self.turns():
            yield from (*frames, None)

    def counters(self, now: float) -> dict[str, Any]:
        """The link layer's, and the goodput since the latest call that is over two seconds old."""
        with self._lock:
            values, totals = self.layer.counters(), self._totals
            totals.append((now, values["confirmed_bytes"], values["delivered_bytes"]))
            while len(totals) > 2 and totals[1][0] < now - _GOODPUT_SECONDS:
                totals.popleft()
            change = np.subtract(totals[-1], totals[0]).tolist()
            return values | goodput(*change) | {"connected": self.layer.connected(now)}

    def _write_out(self, now: float) -> None:
        while self._last and self._output.ready() and (payload := self.layer.take(now)):
            self._output.write(self._last._replace(payload=payload))


class SampleClockedEnd:
    """An end that gives a sample for each that it takes, and knows no other time.

    So its results do not depend on how fast the computer is. It starts with `lead` samples of
    silence, which the caller sends first.

    Args:
        receive: Takes more samples, and has `end` hear their bursts at the time `seconds`.

    Attributes:
        step: The samples that `exchange` takes and gives.
    """

    def __init__(
        self,
        waveform: Waveform,
        sample_rate: float,
        end: LinkEnd,
        receive: Callable[[np.ndarray], object],
    ) -> None:
        self._waveform, self._rate, self._end, self._receive = waveform, sample_rate, end, receive
        self.step = step_samples(waveform, sample_rate)
        self.lead = self.step * LEAD_CHIPS // STEP_CHIPS
        self.seconds = 0.0
        self._gap = np.zeros(round(end.layer.gap * sample_rate), np.complex64)
        self._frames: list[Frame] = []
        self._unsent = np.zeros(0, np.complex64)

    def exchange(self, samples: np.ndarray) -> np.ndarray:
        """Take one step of received samples, and return the next step to send."""
        self.seconds += self.step / self._rate
        self._receive(samples)
        self._frames += self._end.frames(self.seconds, self.step / self._rate)
        while len(self._unsent) < self.step and self._frames:
            burst = frame_samples(self._waveform, self._frames.pop(0), self._rate)
            self._unsent = np.concatenate([self._unsent, burst, self._gap])
        sent, self._unsent = self._unsent[: self.step], self._unsent[self.step :]
        return np.concatenate([sent, np.zeros(self.step - len(sent), np.complex64)])
