"""The file sink block."""

import contextlib
import weakref
from pathlib import Path
from typing import Any

import pmt

from gr_afdm.blocks.runtime.base import Block, fail, guarded, log
from gr_afdm.blocks.runtime.messages import MessagePort, payload_of, to_message
from gr_afdm.link.whole_file.receiver import FileReceiver
from gr_afdm.storage.guard import check_replaceable

_PDUS = pmt.intern("pdus")


class file_sink(Block):
    """Write the first whole file that arrives, once its hash is checked, as `afdm rx` does.

    Until then an old file stays as it is. If the stream ends with no file, the flowgraph's `wait`
    or `run` raises a ValueError that says what is missing.

    Message input:
        pdus: From a `receiver` or a `packet_decoder`.

    Message output:
        report: `report()`, once the file is written.

    Raises:
        ValueError: The file could not be written.
    """

    def __init__(self, path: str | Path) -> None:
        self._path = Path(path).expanduser()
        check_replaceable(self._path)
        stack = contextlib.ExitStack()
        self._file = stack.enter_context(FileReceiver(self._path))
        super().__init__([], [])
        weakref.finalize(self, stack.close)
        self.message_port_register_in(_PDUS)
        self.set_msg_handler(_PDUS, self._take)
        self._reports = MessagePort(self, "report")

    def report(self) -> dict[str, Any]:
        """The keys of `file` in the report of `afdm rx`. Those that are not known yet are None."""
        return self._file.summary()

    def stop(self) -> bool:
        # The end of the stream may overtake the last messages.
        while not self.empty_p(_PDUS):
            self._take(self.delete_head_nowait(_PDUS))
        if not self._file.finished and self.finished():
            fail(self, ValueError(self._problem()), at_once=False)
        elif not self._file.finished:
            log.warning("The flowgraph has stopped. %s", self._problem())
        return super().stop()

    @guarded
    def _take(self, message: Any) -> None:
        if self._file.finished:
            return
        try:
            payload = payload_of(message)
        except ValueError:
            payload = b""  # It is counted with the packets that belong to no file.
        self._file.add(payload)
        self._file.finish()
        if self._file.digest is not None:
            self._reports.publish(to_message(self.report()))
        elif self._file.finished:
            raise ValueError(self._problem())

    def _problem(self) -> str:
        if (best := self._file.best) is None:
            what = "No packet of a whole file has arrived"
        elif best.complete:
            what = "The file arrived, but its hash is wrong"
        else:
            what = f"Only {best.kept:,} of the {best.needed:,} packets that the file needs arrived"
        return f"{what}, so {self._path} is not written."
