"""The monitor's loop: read the taps, and draw."""

import logging
import math
import signal
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import zmq
from PyQt5 import QtCore, QtWidgets

from gr_afdm.endpoints.network.sockets import ZmqSocket
from gr_afdm.endpoints.taps.messages import parse
from gr_afdm.storage.atomic import replace_file
from gr_afdm.views.link_state import TOPICS, LinkState
from gr_afdm.views.window import Window

_FRAME_SECONDS = 0.1
_POLL_MS = 15
_READ_SECONDS = 0.05  # at a stretch: a flood of messages must not freeze the window
_QUEUE, _LONGEST = 1000, 1 << 17
_WARNINGS = 5

log = logging.getLogger("gr_afdm")


class Subscriber(ZmqSocket):
    """The topics that the monitor shows. It leaves out the samples, which are many."""

    def __init__(self, endpoint: str) -> None:
        super().__init__(zmq.SUB, endpoint, _QUEUE, _LONGEST)
        self.socket.unsubscribe(b"")
        for topic in TOPICS:
            self.socket.subscribe(topic)
        self._faults: set[str] = set()

    def read_into(self, state: LinkState) -> None:
        """Wait briefly for a message, then take those that are there."""
        patience, deadline = _POLL_MS, time.monotonic() + _READ_SECONDS
        while time.monotonic() < deadline and self.socket.poll(patience):
            patience = 0
            try:
                message = parse(self.socket.recv_multipart())
            except ValueError as error:
                if str(error) not in self._faults and len(self._faults) < _WARNINGS:
                    self._faults.add(str(error))
                    log.warning("%s Such messages are skipped.", error)
            else:
                state.take(*message, time.monotonic())


def watch(endpoint: str, history: float, duration: float | None, snapshot: Path | None) -> None:
    """Show the window until it is closed, the time is up or a signal comes."""
    with Subscriber(endpoint) as taps, _signals_held() as signals:
        application = QtWidgets.QApplication(["afdm monitor"])
        state = LinkState(history)
        window = Window(state, endpoint)
        window.widget.show()
        due, end = 0.0, time.monotonic() + (duration or math.inf)
        while window.widget.isVisible() and not signals and time.monotonic() < end:
            taps.read_into(state)
            if (now := time.monotonic()) >= due:
                window.draw(now)
                due = now + _FRAME_SECONDS
            application.processEvents()
        window.draw(time.monotonic())
        if snapshot is not None:
            window.widget.grab().save(picture := QtCore.QBuffer(), "PNG")
            replace_file(snapshot, bytes(picture.data()))
        window.widget.close()


@contextmanager
def _signals_held() -> Iterator[list[int]]:
    """Note signals, and raise them afterwards. Qt aborts if Python raises while it paints."""
    held: list[int] = []
    numbers = signal.SIGINT, signal.SIGTERM
    handlers = [signal.signal(number, lambda which, _: held.append(which)) for number in numbers]
    try:
        yield held
    finally:
        for number, handler in zip(numbers, handlers, strict=True):
            signal.signal(number, handler)
    if held:
        signal.raise_signal(held[0])
