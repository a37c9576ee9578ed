"""The message ports and listeners through which a block reports its receptions."""

from collections.abc import Callable, Sequence
from typing import Any

import pmt

from gr_afdm.blocks.runtime.burst_messages import to_burst_message
from gr_afdm.blocks.runtime.messages import MessagePort, to_message, to_pdu
from gr_afdm.link.reception import Reception

PORTS = "pdus", "symbols", "paths", "counters", "bursts"


class ReceptionPorts:
    """Registers `PORTS` on a block. A message is built only for a port that is connected."""

    def __init__(self, block: Any) -> None:
        self._pdus, self._symbols, self._paths, self._counters, self._bursts = (
            MessagePort(block, name) for name in PORTS
        )
        self.listeners: list[Callable[[Reception], object]] = []

    def report(self, receptions: Sequence[Reception]) -> None:
        if not receptions:
            return
        for reception in receptions:
            for listener in self.listeners:
                listener(reception)
        good = [each for each in receptions if each.payload is not None]
        for port, build, chosen in (
            (self._pdus, _pdu, good),
            (self._symbols, _symbols, receptions),
            (self._paths, _metadata, receptions),
            (self._bursts, to_burst_message, receptions),
        ):
            if port.connected:
                # All are built first, so that the next block is woken once for them.
                for message in list(map(build, chosen)):
                    port.publish(message)

    def report_counters(self, counters: dict[str, int]) -> None:
        if self._counters.connected:
            self._counters.publish(to_message(counters))


def _pdu(reception: Reception) -> Any:
    return to_pdu(reception.payload or b"", reception.metadata())


def _symbols(reception: Reception) -> Any:
    points = reception.payload_symbols().tolist()
    return pmt.cons(_metadata(reception), pmt.init_c32vector(len(points), points))


def _metadata(reception: Reception) -> Any:
    return to_message(reception.metadata() | {"crc_ok": reception.payload is not None})
