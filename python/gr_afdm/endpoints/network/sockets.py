"""One ZMQ socket, bound or connected."""

import contextlib
import fcntl
import math
import os
import re
import socket
import sys
import termios
import threading
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Self

import zmq

from gr_afdm.endpoints.addresses import zmq_endpoint
from gr_afdm.endpoints.files import interrupted
from gr_afdm.storage.guard import declare_socket

POLL_MS = 50
_HURRIED_SECONDS = 0.25
# ZMTP 3.0 (RFC 23 of ZeroMQ): a signature, the version, and no security.
_GREETING = (b"\xff" + bytes(8) + b"\x7f\3\0NULL").ljust(64, b"\0")
_SENDERS = {zmq.PULL: ("PUSH",), zmq.SUB: ("PUB", "XPUB")}
_READERS = {"PUSH": "Use zmq-pull:.", "PUB": "Use zmq-sub:.", "XPUB": "Use zmq-sub:."}


class ZmqSocket:
    """As in GNU Radio, a socket that sends binds, and one that receives connects.

    Args:
        queue: The messages that may wait for each peer.
        longest: The bytes in a message from a peer, which is disconnected if it sends more. Give
            it only to a socket that binds: one that connects would never connect again.
        send_buffer: The bytes that the system holds for each peer; -1 leaves it to the system.
    """

    def __init__(
        self, pattern: int, address: str, queue: int, longest: int = -1, send_buffer: int = -1
    ) -> None:
        self.endpoint, self._pattern = zmq_endpoint(address), pattern
        receives = pattern in _SENDERS
        if self.endpoint.startswith("ipc://") and not receives:
            declare_socket(self.endpoint.removeprefix("ipc://"))
        self._context, self._lock, self.closing = zmq.Context(), threading.RLock(), False
        self._context.ipv6, self._context.linger = "[" in self.endpoint, 0
        self.socket = self._context.socket(pattern)
        self.socket.hwm, self.socket.maxmsgsize, self.socket.sndbuf = queue, longest, send_buffer
        if pattern == zmq.SUB:
            self.socket.subscribe(b"")
        try:
            (self.socket.connect if receives else self.socket.bind)(self.endpoint)
        except zmq.ZMQError as error:
            self._context.destroy(linger=0)
            reason = zmq.strerror(error.errno)
            raise ValueError(f"Cannot use {self.endpoint}: {reason}. Name another.") from None
        self._probe: _TypeProbe | None = None
        self._peer_unknown = receives

    def offer(self, frames: Sequence[bytes | zmq.Frame], patience_ms: int = 0) -> bool:
        """Send a message, unless there is no room for it in that time."""
        with self._lock:
            if self.closing or (patience_ms and not self.socket.poll(patience_ms, zmq.POLLOUT)):
                return False
            try:
                self.socket.send_multipart(frames, zmq.NOBLOCK)
            except zmq.Again:
                return False
        return True

    def take(self, patience_ms: int = POLL_MS) -> bytes | None:
        """The next message, without the key that may come before it.

        Raises:
            ValueError: The peer's socket is of a type that does not send to this one.
        """
        with self._lock:
            if self.closing:
                return None
            ready = self.socket.poll(patience_ms)
            if self._peer_unknown and (self._probe or not ready):
                self._check_peer()
            elif ready:
                self._peer_unknown = False
            return self.socket.recv_multipart()[-1] if ready else None

    def _check_peer(self) -> None:
        self._probe = self._probe or _TypeProbe(self._context, self.endpoint)
        if peer := self._probe.answer():
            self._peer_unknown = False
            if peer not in _SENDERS[self._pattern]:
                advice = _READERS.get(peer, "Use a PUSH or a PUB socket there.")
                raise ValueError(f"The socket at {self.endpoint} is a ZMQ {peer}. {advice}")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self, linger: float | None = 1.0) -> None:
        """Give queued messages `linger` seconds to leave; None for as long as their peer lives."""
        self.closing = True
        if self._pattern in _SENDERS:
            linger = 0
        elif interrupted.is_set():
            linger = _HURRIED_SECONDS
        with _kept_open(self.endpoint, linger):
            with self._lock:
                self.socket.close(-1 if linger is None else round(1000 * linger))
            self._context.destroy()


@contextlib.contextmanager
def _kept_open(endpoint: str, patience: float | None) -> Iterator[None]:
    """Keep an ipc:// socket's connections open after the block, while their peers still read.

    A libzmq peer whose queue is full discards what it has not read when such a connection closes.
    libzmq does not tell a connection's descriptor, so it is looked for among those of the process.
    """
    if not endpoint.startswith("ipc://") or patience == 0 or sys.platform != "linux":
        yield
        return
    with contextlib.ExitStack() as stack:
        connections = []
        for entry in list(Path("/proc/self/fd").iterdir()):
            with contextlib.suppress(OSError):
                if entry.is_socket():
                    held = stack.enter_context(socket.socket(fileno=os.dup(int(entry.name))))
                    path = endpoint.removeprefix("ipc://")
                    if held.getsockname() in (path, b"\0" + os.fsencode(path[1:])):
                        held.getpeername()  # The listening socket has none.
                        connections.append(held)
        yield
        left, moved = math.inf, time.monotonic()
        while (unread := sum(map(_unread, connections))) and not interrupted.wait(0.01):
            if unread < left:
                left, moved = unread, time.monotonic()
            elif patience is not None and time.monotonic() > moved + patience:
                break


def _unread(connection: socket.socket) -> int:
    return int.from_bytes(fcntl.ioctl(connection, termios.TIOCOUTQ, bytes(4)), sys.byteorder)


class _TypeProbe:
    """Asks a peer for its socket's type. libzmq drops a peer of the wrong type without a word.

    The handshake is left unfinished, so the peer sends no message this way.
    """

    def __init__(self, context: "zmq.Context[zmq.Socket[bytes]]", endpoint: str) -> None:
        self._socket, self._heard = context.socket(zmq.STREAM), b""
        self._socket.connect(endpoint)

    def answer(self) -> str | None:
        """The type, such as "PUB", once the peer has named it."""
        while self._socket.poll(0):
            connection, data = self._socket.recv_multipart()
            self._heard = (self._heard + data)[-1024:] if data else b""
            if not data:  # The connection has been made, or lost.
                with contextlib.suppress(zmq.ZMQError):
                    self._socket.send_multipart([connection, _GREETING], zmq.NOBLOCK)
            if found := re.search(rb"Socket-Type\0\0\0(.)([A-Z]+)", self._heard):
                self._socket.close()
                return found[2][: found[1][0]].decode()
        return None
