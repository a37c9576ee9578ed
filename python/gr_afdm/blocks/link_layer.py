"""The link layer block."""

import time
from collections import deque
from typing import Any

import numpy as np
import pmt

from gr_afdm.blocks.receiver import receiver
from gr_afdm.blocks.runtime.base import Block, Hierarchy, guarded, log
from gr_afdm.blocks.runtime.messages import MessagePort, payload_of, to_message, to_pdu
from gr_afdm.blocks.runtime.packet_source import MAX_QUEUE
from gr_afdm.blocks.transmitter import transmitter
from gr_afdm.link.format.burst import check_payload
from gr_afdm.link.format.peaks import Papr
from gr_afdm.link.format.shaping import samples_per_chip
from gr_afdm.link.reception import Reception
from gr_afdm.mac.interface import LinkSettings
from gr_afdm.mac.layer import GAP_CHIPS, LinkLayer
from gr_afdm.mac.station import LinkEnd
from gr_afdm.waveform import Waveform

_REPORT_SECONDS = 0.25


class link_layer(Hierarchy):
    """One end of a reliable two-way link: a transmitter, a receiver and `afdm link`'s link layer.

    It keeps time by the computer's clock, and runs until the flowgraph is stopped.

    Inputs:
        Complex samples from the other end.
        pdus: Payloads to send. None is given up, and 8,192 may wait.

    Outputs:
        Bursts of complex samples, as from `transmitter`.
        received: The other end's payloads, once and in order.
        counters: `counters()`, up to four times a second while frames are heard.

    Args:
        mcs: A scheme, or "auto".
        papr: As for `transmitter`. With "auto" for the scheme, None means "auto".
        half_duplex: Take turns with the other end.
        link_number: The same at both ends, and different for another link in range.
        padding, length_tag: As for `transmitter`. The padding is at least 128 chips.
    """

    def __init__(
        self,
        waveform: Waveform,
        sample_rate: float | None = None,
        mcs: str = "auto",
        papr: Papr = None,
        half_duplex: bool = False,
        link_number: int = 0,
        padding: int = 0,
        length_tag: str = "",
    ) -> None:
        ratio = samples_per_chip(waveform, sample_rate)
        padding = max(padding, round(GAP_CHIPS * ratio))
        settings = LinkSettings(mcs, papr, half_duplex, link_number)
        super().__init__(1, 1)
        self._payloads, gap = _Payloads(), padding / ratio / waveform.chip_rate
        layer = LinkLayer(waveform, self._payloads, settings, np.random.default_rng(), gap)
        self._end, self._reported = LinkEnd(layer, self._payloads), 0.0
        self._receiver = receiver(waveform, sample_rate, real_time=True)
        self._receiver.listen(self._hear)
        self._transmitter = transmitter(
            waveform, sample_rate=sample_rate, padding=padding, length_tag=length_tag, papr="auto"
        )
        self._transmitter.feed(self._end.feed())
        self.connect(self, self._receiver)
        self.connect(self._transmitter, self)
        self.message_port_register_hier_in("pdus")
        self.msg_connect(self, "pdus", self._payloads, "pdus")
        for port in ("received", "counters"):
            self.message_port_register_hier_out(port)
            self.msg_connect(self._payloads, port, self, port)

    def counters(self) -> dict[str, Any]:
        """Totals so far, and the link's state. docs/networking.md defines each."""
        return self._end.counters(time.monotonic()) | self._payloads.counts

    def _hear(self, reception: Reception) -> None:
        self._end.hear(reception, now := time.monotonic())
        if now > self._reported + _REPORT_SECONDS:
            self._reported = now
            known = {name: value for name, value in self.counters().items() if value is not None}
            self._payloads.counters.publish(to_message(known))


class _Payloads(Block):
    """The link layer's source and output, as message ports."""

    can_wait = True

    def __init__(self) -> None:
        super().__init__()
        self._queue, self.counts = deque[bytes](), {"dropped": 0, "refused": 0}
        self._received, self.counters = MessagePort(self, "received"), MessagePort(self, "counters")
        self.message_port_register_in(pmt.intern("pdus"))
        self.set_msg_handler(pmt.intern("pdus"), self._take_pdu)

    def take(self, now: float) -> bytes | None:
        return self._queue.popleft() if self._queue else None

    def rewind(self) -> bool:
        return False

    def set_rate(self, rate: float, overhead: float) -> None:
        pass

    def ready(self) -> bool:
        return True

    def write(self, reception: Reception) -> None:
        self._received.publish(to_pdu(reception.payload or b""))

    @guarded
    def _take_pdu(self, message: Any) -> None:
        try:
            payload = check_payload(payload_of(message))
        except ValueError as error:
            self._count("refused", str(error))
            return
        if len(self._queue) < MAX_QUEUE:
            self._queue.append(payload)
        else:
            self._count("dropped", "PDUs come faster than the link sends them; some are dropped.")

    def _count(self, counter: str, reason: str) -> None:
        if not self.counts[counter]:
            log.warning(reason)
        self.counts[counter] += 1
