"""The end of a transmit chain that is a radio."""

import threading
import time
from collections import deque
from collections.abc import Iterable, Iterator

from gr_afdm.blocks.adapters.radio_feeder import STATUS, RadioFeeder
from gr_afdm.blocks.runtime.packet_source import FeedItem
from gr_afdm.endpoints.radios.radio import LENGTH_TAG, Radio
from gr_afdm.flowgraphs.station import STALL_SECONDS, Station
from gr_afdm.link.schemes import MAX_PAYLOAD
from gr_afdm.link.transmitter import Frame


class RadioOutput:
    """Connects a radio to a station, and counts the packets that reach it.

    Attributes:
        feeder: The block to connect the bursts to. Each must have a LENGTH_TAG.
    """

    def __init__(self, station: Station, radio: Radio) -> None:
        self._radio = radio
        self._sizes = deque[int]()  # of the payloads that are on their way
        self._total: int | None = None
        self._sent = self._sent_bytes = 0
        self._counting = threading.Lock()
        self._progress, self._moved = (-1, False), 0.0
        self.feeder = RadioFeeder(
            radio.sample_rate,
            LENGTH_TAG,
            round(radio.lead_in * radio.sample_rate),
            radio.samples_taken,
            lambda: self._total,
            radio.queued if radio.continuous else None,
        )
        station.top.connect(self.feeder, radio.block)
        if radio.status_port is not None:
            station.top.msg_connect(radio.block, radio.status_port, self.feeder, STATUS)

    def record(self, payloads: Iterable[FeedItem]) -> Iterator[FeedItem]:
        """Pass the transmitter's payloads on, and note those that will become bursts."""
        count = 0
        for item in payloads:
            payload = item.payload if isinstance(item, Frame) else item
            if isinstance(payload, bytes) and 0 < len(payload) <= MAX_PAYLOAD:
                self._sizes.append(len(payload))
                count += 1
            yield item
        self._total = count

    def idle(self) -> bool:
        """Whether the radio has long been refusing samples, or has long had the last of them."""
        self._count_sent()  # Nothing else may ask, and the sizes would then pile up.
        progress = taken, ended = self._radio.samples_taken(), self.feeder.ended
        if progress != self._progress or (taken >= self.feeder.written and not ended):
            self._progress, self._moved = progress, time.monotonic()
        return time.monotonic() - self._moved > STALL_SECONDS

    def counters(self) -> dict[str, int]:
        """The packets `sent` to the radio, their `sent_bytes`, and any `underflows` it reports."""
        self._count_sent()
        counters = {"sent": self._sent, "sent_bytes": self._sent_bytes}
        if self._radio.status_port is not None:
            counters["underflows"] = self.feeder.underflows
        return counters

    def _count_sent(self) -> None:
        with self._counting:
            if self.feeder.written:  # Until then, the driver's block has no counters.
                for _ in range(self.feeder.take_sent(self._radio.samples_sent())):
                    self._sent += 1
                    self._sent_bytes += self._sizes.popleft()
