"""The base of the sources of payloads that cannot be held back."""

import logging
import threading
import time
from collections.abc import Callable, Hashable, Iterator
from math import inf
from typing import Self

from gr_afdm.endpoints.payloads import PayloadReader
from gr_afdm.link.fair_queue import FairQueue

log = logging.getLogger("gr_afdm")

POLL_SECONDS = 0.05

Datagram = tuple[bytes, Hashable, bool]
"""A payload, its flow, and whether it is a later fragment: as `FairQueue.push` takes them."""


class QueuedReader(PayloadReader):
    """Takes payloads in a thread as they come, into a `FairQueue`.

    Attributes:
        clock: The queue's time in seconds. A station may put its own in place of the computer's.
    """

    def __init__(self) -> None:
        self.queue, self._arrived = FairQueue(), threading.Condition()
        self.clock: Callable[[], float] = time.monotonic
        self._closed, self._failure, self._overflows = False, list[Exception](), 0
        self._thread = threading.Thread(target=self._drain, daemon=True)

    def receive(self) -> Datagram | None:
        """The next payload, or None if none came for a moment."""
        raise NotImplementedError

    def overflows(self) -> int:
        """The payloads that the system has dropped before `receive` could take them."""
        return 0

    def set_rate(self, rate: float, overhead: float) -> None:
        self.queue.rate, self.queue.overhead = rate, overhead

    def pop(self, room: float = inf, patience: float = 0.0) -> bytes | None:
        """As `FairQueue.pop`, from any thread. An empty queue is given `patience` seconds."""
        with self._arrived:
            if not self._arrived.wait_for(lambda: len(self.queue), patience) and self._failure:
                raise self._failure[0]
            payload = self.queue.pop(self.clock(), room)
            self._count_drops()
        return payload

    def __iter__(self) -> Iterator[bytes | None]:
        while True:
            yield (payload := self.pop(patience=POLL_SECONDS))
            if payload is not None and not self.queue:
                yield None

    def _drain(self) -> None:
        try:
            asked = 0.0
            while not self._closed:
                datagram = self.receive()
                if time.monotonic() > asked + POLL_SECONDS:
                    asked, self._overflows = time.monotonic(), self.overflows()
                with self._arrived:
                    if datagram is not None:
                        self.queue.push(datagram[0], self.clock(), *datagram[1:])
                        self._arrived.notify()
                    self._count_drops()
        except Exception as error:
            self._failure.append(error)

    def _count_drops(self) -> None:
        dropped = self.queue.dropped + self._overflows
        if dropped and not self.dropped:
            log.warning("Payloads come faster than the link sends them; some are dropped.")
        self.dropped = dropped

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._closed = True
        self._thread.join()
