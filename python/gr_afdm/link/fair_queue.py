"""The queue before a transmitter: bounded by time, with sparse flows first.

The order is that of RFC 8290: the flows take turns of about one full packet each, and a flow that
has just become active goes before those with a backlog. In place of that RFC's CoDel there is a
deadline, since CoDel also drops from a short burst that will not slow down, such as datagrams.
"""

import math
from collections import deque
from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import NamedTuple

MAX_WAIT = 1.0
"""Seconds that a packet may wait while the link is overloaded."""
MAX_PACKETS, MAX_BYTES = 8192, 1 << 24
"""What the queue holds while nothing is taken from it."""

_TURN_BYTES = 1500
_LEAST_BACKLOG = 8  # packets: on a very slow link, a few are not yet an overload
_TCP, _UDP, _IPV6_FRAGMENT = 6, 17, 44


class _Waiting(NamedTuple):
    payload: bytes
    arrival: float
    continues: bool


@dataclass(eq=False)
class _Flow:
    key: Hashable
    packets: deque[_Waiting] = field(default_factory=deque)
    credit: float = _TURN_BYTES


class FairQueue:
    """A plain data structure: it has no clock, thread or lock, and is given the time.

    A packet is dropped when it has waited for `max_wait` and the link needs as long again for the
    rest. So the oldest are dropped, and a burst of twice that air time passes whole.

    Attributes:
        rate: The link's bytes a second. Set it whenever it changes.
        overhead: The air time that each packet takes besides its payload, in bytes at that rate.
        bytes: Of the payloads that wait. `len` gives their number.
        dropped: Packets so far.
    """

    def __init__(
        self, rate: float = math.inf, overhead: float = 0.0, max_wait: float = MAX_WAIT
    ) -> None:
        self.rate, self.overhead, self.max_wait = rate, overhead, max_wait
        self.bytes = self.dropped = self._packets = 0
        self._flows: dict[Hashable, _Flow] = {}
        self._sparse, self._backlogged = deque[_Flow](), deque[_Flow]()

    def __len__(self) -> int:
        return self._packets

    def push(
        self, payload: bytes, now: float, flow: Hashable = None, continues: bool = False
    ) -> None:
        """Add a packet. For an IP packet, call `push(packet, now, *ip_flow(packet))`.

        Args:
            flow: Packets of one flow keep their order.
            continues: It is a later fragment of a datagram, which is sent or dropped as a whole.
        """
        if flow not in self._flows:
            self._flows[flow] = _Flow(flow)
            self._sparse.append(self._flows[flow])
        self._flows[flow].packets.append(_Waiting(payload, now, continues))
        self._packets, self.bytes = self._packets + 1, self.bytes + len(payload)
        while self._packets > MAX_PACKETS or self.bytes > MAX_BYTES:
            longest = max(self._flows.values(), key=lambda held: len(held.packets))
            self._drop(longest)
            if not longest.packets:
                del self._flows[longest.key]
                (self._sparse if longest in self._sparse else self._backlogged).remove(longest)

    def pop(self, now: float, room: float = math.inf) -> bytes | None:
        """The next packet to send. None if there is none, or if it has more bytes than `room`."""
        while turns := self._sparse or self._backlogged:
            flow = turns[0]
            while flow.packets and self._is_late(flow.packets[0], now):
                self._drop(flow)
            if flow.credit <= 0:
                flow.credit += _TURN_BYTES
                self._backlogged.append(turns.popleft())
            elif flow.packets:
                if len(flow.packets[0].payload) > room:
                    return None
                payload = self._take(flow)
                flow.credit -= len(payload) + self.overhead
                return payload
            elif turns is self._sparse:  # or it could stay first by emptying between its packets
                self._backlogged.append(turns.popleft())
            else:
                del self._flows[turns.popleft().key]
        return None

    def _is_late(self, packet: _Waiting, now: float) -> bool:
        backlog = (self.bytes + self._packets * self.overhead) / self.rate
        overloaded = backlog > self.max_wait and self._packets > _LEAST_BACKLOG
        return overloaded and now - packet.arrival > self.max_wait and not packet.continues

    def _take(self, flow: _Flow) -> bytes:
        payload = flow.packets.popleft().payload
        self._packets, self.bytes = self._packets - 1, self.bytes - len(payload)
        return payload

    def _drop(self, flow: _Flow) -> None:
        """Drop a flow's oldest datagram, with all its fragments."""
        while True:
            self._take(flow)
            self.dropped += 1
            if not (flow.packets and flow.packets[0].continues):
                return


def ip_flow(packet: bytes) -> tuple[bytes, bool]:
    """An IP packet's flow, and whether it is a later fragment of a datagram.

    A flow is the addresses, the protocol and the ports. Fragments go by the first two only.
    """
    if len(packet) >= 20 and packet[0] >> 4 == 4:
        ends, protocol, start = packet[12:20], packet[9], 4 * (packet[0] & 0xF)
        flags_and_offset = int.from_bytes(packet[6:8])
        is_fragment, offset = flags_and_offset & 0x3FFF != 0, flags_and_offset & 0x1FFF
    elif len(packet) >= 40 and packet[0] >> 4 == 6:
        ends, protocol, start = packet[8:40], packet[6], 40
        is_fragment = protocol == _IPV6_FRAGMENT
        offset = int.from_bytes(packet[42:44]) >> 3 if is_fragment else 0
    else:
        return b"", False
    ports = packet[start : start + 4] if protocol in (_TCP, _UDP) and not is_fragment else b""
    return ends + bytes([protocol]) + ports, offset > 0
