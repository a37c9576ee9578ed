"""The base of the blocks that have a thread of their own."""

import threading
from typing import Any

import pmt

from gr_afdm.blocks.runtime.base import Block


class ThreadedBlock(Block):
    """Calls `run_thread` at each start. At a stop it sets `stopping`, and waits for the thread."""

    def __init__(self, *ports: Any, **options: Any) -> None:
        super().__init__(*ports, **options)
        self.stopping = threading.Event()
        self._thread: threading.Thread | None = None

    def run_thread(self) -> None:
        raise NotImplementedError

    def start(self) -> bool:
        self.stopping.clear()
        self._thread = threading.Thread(target=self.run_thread, name=self.name(), daemon=True)
        self._thread.start()
        return super().start()

    def stop(self) -> bool:
        self.stopping.set()
        if self._thread is not None:
            self._thread.join()
        return super().stop()

    def end_messages(self) -> None:
        """Tell the scheduler that a block with no streams has sent its last message."""
        done = pmt.cons(pmt.intern("done"), pmt.from_long(1))
        self.gateway.to_basic_block()._post(pmt.intern("system"), done)
