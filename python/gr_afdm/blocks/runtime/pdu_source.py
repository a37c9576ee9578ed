"""The base of the blocks that publish PDUs from a thread of their own, and then end."""

import threading
from collections.abc import Iterator
from typing import Any

import pmt

from gr_afdm.blocks.runtime.base import Block, guarded
from gr_afdm.blocks.runtime.messages import MessagePort, to_pdu


class PduSource(Block):
    """Publishes `payloads` on the port "pdus". After a lock or a stop it goes on where it was.

    It ends after the last, or when the blocks that it feeds have ended.
    """

    def __init__(self, payloads: Iterator[bytes]) -> None:
        super().__init__([], [])
        self.pdus = MessagePort(self, "pdus")
        self._payloads, self._stopping = payloads, threading.Event()
        self._thread: threading.Thread | None = None
        self.readers: list[tuple[Block, Any]] = []

    def delay(self) -> float:
        """Seconds to wait before asking again, or 0 to publish the next PDU."""
        raise NotImplementedError

    def start(self) -> bool:
        self.readers = self.pdus.readers()
        for block, _ in self.readers:
            block.ended = False  # It may start after this one.
        self._stopping.clear()
        self._thread = threading.Thread(target=self._publish, name=self.name(), daemon=True)
        self._thread.start()
        return super().start()

    def stop(self) -> bool:
        self._stopping.set()
        if self._thread is not None:
            self._thread.join()
        return super().stop()

    @guarded
    def _publish(self) -> None:
        while not (self.readers and all(block.ended for block, _ in self.readers)):
            if self._stopping.wait(delay := self.delay()):
                return
            if not delay:
                if (payload := next(self._payloads, None)) is None:
                    break
                self.pdus.publish(to_pdu(payload))
        done = pmt.cons(pmt.intern("done"), pmt.from_long(1))
        self.gateway.to_basic_block()._post(pmt.intern("system"), done)
