"""Payloads as UDP datagrams, and as the IP packets of a TUN interface."""

import errno
import fcntl
import ipaddress
import os
import re
import select
import socket
import struct
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from gr_afdm.endpoints.addresses import host_and_port
from gr_afdm.endpoints.network.queues import POLL_SECONDS, Datagram, QueuedReader
from gr_afdm.endpoints.payloads import PayloadWriter
from gr_afdm.link.fair_queue import ip_flow

if TYPE_CHECKING:
    from gr_afdm.link.reception import Reception

_LONGEST = 1 << 16
_TUNSETIFF, _IFF_TUN, _IFF_NO_PI, _IFF_UP = 0x400454CA, 0x1, 0x1000, 0x1
_SIOCGIFFLAGS, _SIOCSIFFLAGS, _SIOCSIFADDR, _SIOCSIFNETMASK = 0x8913, 0x8914, 0x8916, 0x891C
_SO_MEMINFO = 55  # Linux: nine counters, of which the last is the socket's drops
_HOP_BY_HOP, _ICMPV6 = 0, 58
_ANNOUNCEMENTS = (b"\x83", b"\x84", b"\x85", b"\x8f")  # ICMPv6: router solicitation, MLD reports


class UdpReader(QueuedReader):
    """Listens on PORT or HOST:PORT. Each sender is a flow."""

    def __init__(self, address: str) -> None:
        super().__init__()
        self._socket, local = _udp_socket(address)
        self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 22)
        try:
            self._socket.bind(local)
        except OSError as error:
            self._socket.close()
            raise ValueError(f"Cannot listen on udp:{address}: {error.strerror}.") from None

    def receive(self) -> Datagram | None:
        ready = select.select([self._socket], [], [], POLL_SECONDS)[0]
        return (*self._socket.recvfrom(_LONGEST), False) if ready else None

    def overflows(self) -> int:
        if sys.platform != "linux":
            return 0
        return int(
            memoryview(self._socket.getsockopt(socket.SOL_SOCKET, _SO_MEMINFO, 36)).cast("I")[8]
        )

    def __exit__(self, *_: object) -> None:
        super().__exit__()
        self._socket.close()


class UdpWriter(PayloadWriter):
    """Sends to PORT or HOST:PORT. A datagram that the host refuses counts as dropped."""

    def __init__(self, address: str, live: bool) -> None:
        self._socket, self._peer = _udp_socket(address)
        self.live = live

    def write(self, reception: "Reception") -> None:
        try:
            # Only a connected socket hears of a refusal. A route may come or change at any time.
            self._socket.connect(self._peer)
            self._count_refusal()
            self._socket.send(reception.payload or b"", socket.MSG_DONTWAIT * self.live)
            self._count_refusal()
        except OSError:
            self.dropped += 1

    def _count_refusal(self) -> None:
        self.dropped += bool(self._socket.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._socket.close()


class Tun(QueuedReader):
    """A Linux TUN interface, NAME or NAME,ADDRESS/PREFIX. With an address it is brought up too.

    It is a source of payloads, and `writer` is its sink. Unless it `sends`, what the system
    gives it is discarded.
    """

    def __init__(self, details: str, sends: bool = True) -> None:
        super().__init__()
        self._sends = sends
        self._name, _, text = details.partition(",")
        try:
            address = ipaddress.IPv4Interface(text) if text else None
        except ValueError:
            text = "?"
        if not re.fullmatch(r"[A-Za-z0-9_.-]{1,15}", self._name) or (text and "/" not in text):
            raise ValueError(f"{details!r} is not an interface. Write it like afdm0,10.9.0.1/24.")
        self._descriptor = -1
        try:
            self._descriptor = os.open("/dev/net/tun", os.O_RDWR | os.O_NONBLOCK)
            self._control(self._descriptor, _TUNSETIFF, struct.pack("H", _IFF_TUN | _IFF_NO_PI))
            if address is not None:
                self._bring_up(address)
        except OSError as error:
            if self._descriptor >= 0:
                os.close(self._descriptor)
            raise ValueError(self._advice(error)) from None
        self.writer = _TunWriter(self._descriptor, self._name)
        self._earlier_drops = self._system_drops()

    def receive(self) -> Datagram | None:
        if not select.select([self._descriptor], [], [], POLL_SECONDS)[0]:
            return None
        try:
            packet = os.read(self._descriptor, _LONGEST)
        except OSError as error:
            _check_exists(self._name, error)
            raise
        if not self._sends or (_is_announcement(packet) and not self._uses_ipv6()):
            return None
        return packet, *ip_flow(packet)

    def overflows(self) -> int:
        return max(self._system_drops() - self._earlier_drops, self._overflows)

    def _system_drops(self) -> int:
        """/proc shows this network namespace's interfaces, where /sys may show another's."""
        for line in Path("/proc/net/dev").read_text().splitlines():
            name, _, counters = line.partition(":")
            if name.strip() == self._name:
                return int(counters.split()[11])
        return 0

    def _uses_ipv6(self) -> bool:
        """Whether the interface has an IPv6 address besides the one that Linux gives it unasked."""
        rows = map(str.split, Path("/proc/net/if_inet6").read_text().splitlines())
        return any(row[-1] == self._name and not row[0].startswith("fe80") for row in rows)

    def _bring_up(self, address: ipaddress.IPv4Interface) -> None:
        with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as control:
            for request, value in ((_SIOCSIFADDR, address.ip), (_SIOCSIFNETMASK, address.netmask)):
                self._control(
                    control, request, struct.pack("HH4s", socket.AF_INET, 0, value.packed)
                )
            (flags,) = struct.unpack_from("H", self._control(control, _SIOCGIFFLAGS, b""))
            self._control(control, _SIOCSIFFLAGS, struct.pack("H", flags | _IFF_UP))

    def _control(self, target: Any, request: int, value: bytes) -> bytes:
        return fcntl.ioctl(target, request, struct.pack("16s24s", self._name.encode(), value))[16:]

    def _advice(self, error: OSError) -> str:
        reason, advice = error.strerror, "Try another name; and is the tun module loaded?"
        if error.errno in (errno.EPERM, errno.EACCES):
            advice = (
                f"Run as root, or have root make it (ip tuntap add {self._name} mode tun user "
                "$USER) and set its address, and give only its name."
            )
        elif error.errno == errno.EBUSY:
            reason, advice = "it is busy, as another program has it open", "Name another."
        elif error.errno == errno.EINVAL and self._name in dict(socket.if_nameindex()).values():
            reason = "it is a TAP or another kind of interface, not a TUN with one queue"
            advice = "Name another."
        return f"Cannot set up the interface {self._name}: {reason}. {advice}"

    def __exit__(self, *_: object) -> None:
        super().__exit__()
        os.close(self._descriptor)


class _TunWriter(PayloadWriter):
    def __init__(self, descriptor: int, name: str) -> None:
        self._descriptor, self._name = descriptor, name

    def write(self, reception: "Reception") -> None:
        try:
            os.write(self._descriptor, reception.payload or b"")
        except OSError as error:
            _check_exists(self._name, error)
            self.dropped += 1  # The interface is down, or the payload is not an IP packet.


def _check_exists(name: str, error: OSError) -> None:
    if error.errno in (errno.EBADFD, errno.EFAULT):
        raise ValueError(f"The interface {name} was deleted.") from None


def _is_announcement(packet: bytes) -> bool:
    """Whether it is one of the IPv6 packets that Linux sends by itself on any interface."""
    if len(packet) < 48 or packet[0] >> 4 != 6:
        return False
    protocol, start = packet[6], 40
    if protocol == _HOP_BY_HOP:
        protocol, start = packet[40], 48 + 8 * packet[41]
    return protocol == _ICMPV6 and packet[start : start + 1] in _ANNOUNCEMENTS


def _udp_socket(address: str) -> tuple[socket.socket, Any]:
    host, port = host_and_port(address)
    family = socket.AF_INET6 if host.startswith("[") else socket.AF_INET
    try:
        name = "0.0.0.0" if host == "*" else host.strip("[]")
        found = socket.getaddrinfo(name, port, family, socket.SOCK_DGRAM)
    except (OSError, UnicodeError):
        raise ValueError(f"The host {host} is unknown. Give its address.") from None
    return socket.socket(family, socket.SOCK_DGRAM), found[0][4]
