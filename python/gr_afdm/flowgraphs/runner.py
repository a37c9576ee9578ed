"""Run a flowgraph from a program that must stay responsive."""

import gc
import threading
from collections.abc import Callable
from typing import Any


class Waiter:
    """Waits for a flowgraph in a thread of its own, so that its owner can time out or give up."""

    def __init__(self, top: Any) -> None:
        self.ended = threading.Event()
        self._failure: Exception | None = None
        threading.Thread(target=self._wait, args=[top], daemon=True).start()

    def raise_failure(self) -> None:
        """Raise the exception that stopped the flowgraph, if one has."""
        if self._failure is not None:
            raise self._failure

    def _wait(self, top: Any) -> None:
        try:
            top.wait()
        except Exception as error:
            self._failure = error
        self.ended.set()


def run(top: Any, tick: Callable[[], object] = lambda: None, period: float = 0.1) -> None:
    """Run a flowgraph to its end, calling `tick` every `period` seconds.

    A block's exception is raised here. So is one from `tick`, or a KeyboardInterrupt, once the
    flowgraph has stopped; GNU Radio's own `run` swallows that. `tick` may call `top.stop()`.
    """
    gc.freeze()  # A full collection would walk all of Numba, and stop every block for 50 ms.
    top.start()
    waiter = Waiter(top)
    try:
        while not waiter.ended.wait(period):
            tick()
    finally:
        if not waiter.ended.is_set():
            top.stop()
            waiter.ended.wait()
        gc.unfreeze()
    waiter.raise_failure()
