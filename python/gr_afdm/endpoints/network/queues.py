"""The base of the sources of payloads that cannot be held back."""

import logging
import threading
import time
from collections.abc import Hashable, Iterator
from typing import Self

from gr_afdm.endpoints.payloads import PayloadReader
from gr_afdm.link.fair_queue import FairQueue

log = logging.getLogger("gr_afdm")

POLL_SECONDS = 0.05

Datagram = tuple[bytes, Hashable, bool]
"""A payload, its flow, and whether it is a later fragment: as `FairQueue.push` takes them."""


class QueuedReader(PayloadReader):
    """Takes payloads in a thread as they come, into a `FairQueue`."""

    can_wait = False

    def __init__(self) -> None:
        self._queue, self._arrived = FairQueue(), threading.Condition()
        self._time: float | None = None  # the last that `take` was given
        self._closed, self._failure = False, list[Exception]()
        self._overflows = 0
        self._thread = threading.Thread(target=self._drain, daemon=True)

    def receive(self) -> Datagram | None:
        """The next payload, or None if none came for a moment."""
        raise NotImplementedError

    def overflows(self) -> int:
        """The payloads that the system has dropped before `receive` could take them."""
        return 0

    def set_rate(self, rate: float, overhead: float) -> None:
        self._queue.rate, self._queue.overhead = rate, overhead

    def take(self, now: float) -> bytes | None:
        self._time = now
        while (payload := self._pop(0)) == b"":  # which would mean the end
            self.refused += 1
        return payload

    def __iter__(self) -> Iterator[bytes | None]:
        while True:
            yield (payload := self._pop(POLL_SECONDS))
            if payload is not None and not self._queue:
                yield None

    def _pop(self, patience: float) -> bytes | None:
        with self._arrived:
            if not self._arrived.wait_for(lambda: len(self._queue), patience) and self._failure:
                raise self._failure[0]
            payload = self._queue.pop(self._now())
            self._count_drops()
        return payload

    def _now(self) -> float:
        return time.monotonic() if self._time is None else self._time

    def _drain(self) -> None:
        try:
            asked = 0.0
            while not self._closed:
                datagram = self.receive()
                if time.monotonic() > asked + POLL_SECONDS:
                    asked, self._overflows = time.monotonic(), self.overflows()
                with self._arrived:
                    if datagram is not None:
                        self._queue.push(datagram[0], self._now(), *datagram[1:])
                        self._arrived.notify()
                    self._count_drops()
        except Exception as error:
            self._failure.append(error)

    def _count_drops(self) -> None:
        dropped = self._queue.dropped + self._overflows
        if dropped and not self.dropped:
            log.warning("Payloads come faster than the link sends them; some are dropped.")
        self.dropped = dropped

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._closed = True
        self._thread.join()
        self.dropped = self._queue.dropped + self.overflows() + len(self._queue)
