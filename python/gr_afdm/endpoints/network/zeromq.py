"""Samples and PDUs in the formats of GNU Radio's stock ZMQ blocks."""

import logging
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

import numpy as np
import zmq

from gr_afdm.blocks.runtime.serialized_pmt import read_payload
from gr_afdm.endpoints.files import interrupted
from gr_afdm.endpoints.network.queues import Datagram, QueuedReader
from gr_afdm.endpoints.network.sockets import POLL_MS, ZmqSocket
from gr_afdm.endpoints.payloads import PayloadReader, PayloadWriter
from gr_afdm.endpoints.streams import Pace, SampleReader, SampleWriter

if TYPE_CHECKING:
    from gr_afdm.link.reception import Reception

log = logging.getLogger("gr_afdm")

_PATTERNS = {"zmq-pub": zmq.PUB, "zmq-sub": zmq.SUB, "zmq-push": zmq.PUSH, "zmq-pull": zmq.PULL}
_SAMPLES_IN_MESSAGE, _SAMPLE_QUEUE = 8192, 256
_PDU_QUEUE, _LONGEST_PDU = 1024, 1 << 17
_HELD_BACK_QUEUE = 16  # for PDUs whose sender can wait
_PATIENCE_SECONDS = 1.0
_STALLED_SECONDS = 20.0  # A peer that reads nothing for this long is not slow, but stuck.
_SEND_BUFFER = 1 << 16  # The system's own can be megabytes, and would hide a slow peer's progress.
_JOIN_SECONDS = 0.3  # a peer that was started first tries to connect every 0.1 to 0.2 s
_TAG_HEADER = b"\xf0\x5f\x01"


class ZmqSampleReader(ZmqSocket, SampleReader):
    """Complex floats from a ZMQ PUB or PUSH Sink. The stream has no end."""

    def __init__(self, kind: str, address: str) -> None:
        super().__init__(_PATTERNS[kind], address, _SAMPLE_QUEUE)
        self._rest, self.live = np.empty(0, np.complex64), kind == "zmq-sub"

    def read(self, out: np.ndarray) -> int:
        filled = 0
        while filled < len(out) and (len(self._rest) or self._next(0 if filled else POLL_MS)):
            count = min(len(self._rest), len(out) - filled)
            out[filled : filled + count], self._rest = self._rest[:count], self._rest[count:]
            filled += count
        return filled

    def _next(self, patience_ms: int) -> bool:
        if not (message := self.take(patience_ms)):
            return False
        if len(message) % 8:
            problem = "have tags" if message.startswith(_TAG_HEADER) else "are not complex floats"
            raise ValueError(
                f"The samples from {self.endpoint} {problem}. "
                "Set their sink's type to Complex, and its Pass Tags to No."
            )
        self._rest = np.frombuffer(message, np.complex64)
        return True


class ZmqSampleWriter(ZmqSocket, SampleWriter):
    """PUSH waits for its peer, as a pipe does. PUB cannot, so it keeps to the sample rate."""

    def __init__(self, kind: str, address: str, sample_rate: float) -> None:
        super().__init__(_PATTERNS[kind], address, _SAMPLE_QUEUE)
        self._pace = Pace(sample_rate, slack=0.1) if kind == "zmq-pub" else None
        self._joined, self._warned = time.monotonic() + _JOIN_SECONDS, False

    def write(self, samples: np.ndarray) -> None:
        for start in range(0, len(samples), _SAMPLES_IN_MESSAGE):
            piece, since = samples[start : start + _SAMPLES_IN_MESSAGE], time.monotonic()
            if self._pace is not None:
                interrupted.wait(max(self._joined - since, self._pace.ahead(), 0))
                self._pace.add(len(piece))
            while not self.offer([piece.tobytes()], POLL_MS):
                if interrupted.is_set() or self.closing:
                    return
                if not self._warned and time.monotonic() > since + _PATIENCE_SECONDS:
                    self._warned = True
                    log.warning("Waiting for a peer, a ZMQ PULL, to read from %s.", self.endpoint)
            self.samples += len(piece)

    def __exit__(self, kind: object = None, *_: object) -> None:
        # ZMQ does not tell when its queue has emptied, except by ending a close that waits for it.
        self.close(None if self._pace is None and kind is None else _PATIENCE_SECONDS)


def pdu_payload(message: bytes) -> bytes:
    """The bytes of a serialized PDU. Raises a ValueError for anything else."""
    try:
        return read_payload(message)
    except LookupError:
        raise ValueError(
            "The message is not a PDU of bytes: a pair of metadata and a u8vector."
        ) from None


class _PduReader(PayloadReader):
    def __init__(self, socket: ZmqSocket) -> None:
        self._socket = socket

    def __iter__(self) -> Iterator[bytes | None]:
        while True:
            yield self.receive(POLL_MS)
            yield None

    def take(self, now: float) -> bytes | None:
        return self.receive(0)

    def receive(self, patience_ms: int) -> bytes | None:
        if (message := self._socket.take(patience_ms)) is None:
            return None
        try:
            if len(message) > _LONGEST_PDU:
                self.too_long += 1
                raise ValueError(f"A message of {len(message):,} bytes is too long for a packet.")
            if not (payload := pdu_payload(message)):
                raise ValueError("The PDU is empty.")
            return payload
        except ValueError as error:
            self.refused += 1
            if self.refused.bit_count() == 1:
                log.warning("%s (%d refused so far)", error, self.refused)
            return None


class _Subscription(QueuedReader):
    def __init__(self, reader: _PduReader) -> None:
        super().__init__()
        self._reader = reader

    def receive(self) -> Datagram | None:
        payload = self._reader.receive(POLL_MS)
        self.refused, self.too_long = self._reader.refused, self._reader.too_long
        return None if payload is None else (payload, None, False)


@contextmanager
def read_pdus(kind: str, address: str) -> Iterator[PayloadReader]:
    """From a ZMQ PUSH Message Sink, which is held back, or a PUB one, whose excess is counted."""
    if kind == "zmq-pull":
        with ZmqSocket(zmq.PULL, address, _HELD_BACK_QUEUE) as socket:
            yield _PduReader(socket)
    else:
        with (
            ZmqSocket(zmq.SUB, address, _PDU_QUEUE) as socket,
            _Subscription(_PduReader(socket)) as subscription,
        ):
            yield subscription


class ZmqPduWriter(ZmqSocket, PayloadWriter):
    """For a ZMQ SUB or PULL Message Source. A PDU that a peer does not get is counted.

    Args:
        live: Never wait. Otherwise a peer is waited for as long as it keeps reading, and PUSH
            gives an absent one a second to connect, once for each absence.
    """

    def __init__(self, kind: str, address: str, live: bool) -> None:
        self._room = _PDU_QUEUE if live else _HELD_BACK_QUEUE
        super().__init__(
            _PATTERNS[kind], address, self._room, send_buffer=-1 if live else _SEND_BUFFER
        )
        self.live, self._publishes, self._dropping = live, kind == "zmq-pub", False
        self._joined = time.monotonic() + (0 if live else _JOIN_SECONDS * self._publishes)
        self._queued = deque[zmq.MessageTracker]()
        if self._publishes:
            self.socket.xpub_nodrop = True

    def ready(self) -> bool:
        with self._lock:
            return self._publishes or bool(self.socket.poll(0, zmq.POLLOUT))

    def write(self, reception: "Reception") -> None:
        import pmt

        from gr_afdm.blocks.runtime.messages import to_pdu

        pdu = pmt.serialize_str(to_pdu(reception.payload or b"", reception.metadata()))
        interrupted.wait(max(self._joined - time.monotonic(), 0))
        if self._publishes and self._dropping and self._waiting() > self._room // 2:
            self.offer([pdu])  # libzmq passes over a full subscriber until it has read half.
        elif self._wait_until(lambda: self._send(pdu), patient=not (self.live or self._dropping)):
            self._dropping = False
            return
        elif self._publishes:  # The other subscribers still get it.
            self.socket.xpub_nodrop = False
            self.offer([pdu])
            self.socket.xpub_nodrop = True
        self._dropping, self.dropped = True, self.dropped + 1

    def _send(self, pdu: bytes) -> bool:
        frame = zmq.Frame(pdu, track=True, copy=False)
        if taken := self.offer([frame]):
            self._waiting()
            self._queued.append(frame.tracker)
        return taken

    def _waiting(self) -> int:
        """The PDUs that libzmq still holds. It holds none unless a peer is connected."""
        while self._queued and self._queued[0].done:
            self._queued.popleft()
        return len(self._queued)

    def _wait_until(self, succeeds: Callable[[], bool], patient: bool) -> bool:
        """Keep trying while a peer reads, and for a while after it last did."""
        left, moved = len(self._queued), time.monotonic()
        while not succeeds():
            if (waiting := self._waiting()) < left:
                left, moved = waiting, time.monotonic()
            patience = _STALLED_SECONDS if waiting and not self.live else _PATIENCE_SECONDS
            if not patient or time.monotonic() > moved + patience or interrupted.wait(0.002):
                return False
        return True

    def __exit__(self, kind: object = None, *_: object) -> None:
        patient = kind is None and (self.live or not self._dropping)
        emptied = self._wait_until(lambda: not self._waiting(), patient)
        self.dropped += sum(not tracker.done for tracker in self._queued)
        # libzmq has copied the last few into a batch of its own, which may not have left yet.
        self.close(_STALLED_SECONDS if emptied and patient and not self.live else _PATIENCE_SECONDS)
