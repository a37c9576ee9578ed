"""Run a flowgraph from a program that must stay responsive."""

import gc
import threading
from collections.abc import Callable
from typing import Any


def run(top: Any, tick: Callable[[], object] = lambda: None, period: float = 0.1) -> None:
    """Run a flowgraph to its end, calling `tick` every `period` seconds.

    A block's exception is raised here. So is one from `tick`, or a KeyboardInterrupt, once the
    flowgraph has stopped; GNU Radio's own `run` swallows that. `tick` may call `top.stop()`.
    """
    failures: list[Exception] = []
    ended = threading.Event()

    def wait() -> None:
        try:
            top.wait()
        except Exception as error:
            failures.append(error)
        ended.set()

    gc.freeze()  # A full collection would walk all of Numba, and stop every block for 50 ms.
    top.start()
    threading.Thread(target=wait, daemon=True).start()
    try:
        while not ended.wait(period):
            tick()
    finally:
        if not ended.is_set():
            top.stop()
            ended.wait()
        gc.unfreeze()
    if failures:
        raise failures[0]
