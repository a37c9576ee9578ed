"""The base of the blocks that publish PDUs from a thread of their own, and then end."""

from collections.abc import Iterator
from typing import Any

from gr_afdm.blocks.runtime.base import Block, guarded
from gr_afdm.blocks.runtime.messages import MessagePort, to_pdu
from gr_afdm.blocks.runtime.threaded import ThreadedBlock


class PduSource(ThreadedBlock):
    """Publishes `payloads` on the port "pdus". After a lock or a stop it goes on where it was.

    It ends after the last, or when the blocks that it feeds have ended.
    """

    def __init__(self, payloads: Iterator[bytes]) -> None:
        super().__init__([], [])
        self.pdus = MessagePort(self, "pdus")
        self._payloads = payloads
        self.readers: list[tuple[Block, Any]] = []

    def delay(self) -> float:
        """Seconds to wait before asking again, or 0 to publish the next PDU."""
        raise NotImplementedError

    def start(self) -> bool:
        self.readers = self.pdus.readers()
        for block, _ in self.readers:
            block.ended = False  # It may start after this one.
        return super().start()

    @guarded
    def run_thread(self) -> None:
        while not (self.readers and all(block.ended for block, _ in self.readers)):
            if self.stopping.wait(delay := self.delay()):
                return
            if not delay:
                if (payload := next(self._payloads, None)) is None:
                    break
                self.pdus.publish(to_pdu(payload))
        self.end_messages()
