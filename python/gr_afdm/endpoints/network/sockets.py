"""One ZMQ socket, bound or connected, that never holds up the program's end."""

import threading
from typing import Self

import zmq

from gr_afdm.endpoints.addresses import zmq_endpoint
from gr_afdm.endpoints.files import interrupted
from gr_afdm.storage.guard import declare_socket

POLL_MS = 50
MAX_MESSAGE_BYTES = 1 << 24
_LINGER_MS, _HURRIED_MS = 1000, 250


class ZmqSocket:
    """As in GNU Radio, a socket that sends binds, and one that receives connects.

    Args:
        queue: The messages that may wait for each peer.
        longest: The bytes in a message from a peer. One that sends more is disconnected.
    """

    def __init__(
        self, pattern: int, address: str, queue: int, longest: int = MAX_MESSAGE_BYTES
    ) -> None:
        self.endpoint = zmq_endpoint(address)
        receives = pattern in (zmq.SUB, zmq.PULL)
        if self.endpoint.startswith("ipc://") and not receives:
            declare_socket(self.endpoint.removeprefix("ipc://"))
        self._context, self._lock, self.closing = zmq.Context(), threading.RLock(), False
        self.socket = self._context.socket(pattern)
        self.socket.hwm, self.socket.maxmsgsize = queue, longest
        self.socket.ipv6 = "[" in self.endpoint
        self.socket.linger = 0 if receives else _LINGER_MS
        if pattern == zmq.SUB:
            self.socket.subscribe(b"")
        try:
            (self.socket.connect if receives else self.socket.bind)(self.endpoint)
        except zmq.ZMQError as error:
            self._context.destroy(linger=0)
            reason = zmq.strerror(error.errno)
            raise ValueError(f"Cannot use {self.endpoint}: {reason}. Name another.") from None

    def offer(self, frames: list[bytes], patience_ms: int = 0) -> bool:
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
        """The next message, without the key that may come before it."""
        with self._lock:
            ready = not self.closing and self.socket.poll(patience_ms)
            return self.socket.recv_multipart()[-1] if ready else None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self, patient: bool = False) -> None:
        """Give queued messages a second to leave or, if `patient`, as long as their peer lives."""
        self.closing = True
        with self._lock:
            self.socket.close(_HURRIED_MS if interrupted.is_set() else -1 if patient else None)
        self._context.term()
