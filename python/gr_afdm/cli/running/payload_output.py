"""When `afdm rx` has enough payloads, and whether its file or pipe got all that was sent."""

import time
from typing import Any

from gr_afdm.cli.reports import whole_file as reports
from gr_afdm.cli.reports.modem import Report
from gr_afdm.endpoints.file_output import FileOutput
from gr_afdm.link.format.burst import SEQUENCES
from gr_afdm.link.reception import Reception

INCOMPLETE = 3
"""The exit status when a file or a pipe did not get all that was sent."""
LINGER_SECONDS = 2.0
"""How long to read on after a file's last packet, so that its sender meets no closed pipe."""


class OutputCheck:
    """Follows what goes to a file or a pipe."""

    def __init__(self, output: FileOutput) -> None:
        self._output = output
        self._first = 0  # the number of the first good packet
        self._expected = self._steps_back = 0
        self._last_failed = False

    def watch(self, reception: Reception) -> None:
        """Take every reception, good or bad."""
        sequence = reception.arrival.header.sequence
        goes_back = (sequence - self._expected) % SEQUENCES >= SEQUENCES // 2
        self._last_failed = reception.payload is None
        if not self._last_failed:
            is_first = self._output.plain_packets + self._output.file_packets == 1
            self._first = sequence if is_first else self._first
            self._steps_back += goes_back and not is_first and sequence != 0  # 0 is a new sender.
            self._expected = (sequence + 1) % SEQUENCES

    def has_file(self, linger: float) -> bool:
        """Whether a whole file has been written, and its sender silent for `linger` seconds."""
        done = self._output.is_file and self._output.file.finished
        return done and time.monotonic() >= self._output.file_heard + linger

    def progress(self) -> str:
        """What goes before the receiver's live line."""
        return f"{reports.file_progress(self._output.file)}  " if self._output.is_file else ""

    def from_the_start(self, counts: dict[str, Any]) -> dict[str, Any]:
        """A sender starts at number 0, so the output also lacks those before the first."""
        counts = counts | {"missing": counts["missing"] + self._first}
        if self._first and "gaps" in counts:
            counts["gaps"] = [[0, self._first - 1], *counts["gaps"]]
        return counts

    def report(self, values: dict[str, Any], rows: dict[str, str], stopped: bool) -> Report:
        """Add to the receiver's report. Its "warning" is None only if the output is all there.

        Args:
            stopped: The user ended the reception, so a burst that was cut off is no loss.
        """
        output = self._output
        if not output.is_file:
            # Interference can look like a preamble. Otherwise each bad header was a packet.
            failed = values["bad_crc"] + values["bad_header"] * (not values["interfered_samples"])
            lost_tail = self._last_failed or failed > values["missing"]
            if values["cut_off"]:
                lost_tail = not stopped
            warning = reports.stream_warning(output, values, self._steps_back, lost_tail)
            return values | {"warning": warning}, rows
        if output.file.complete:  # The receiver was stopped, most likely in the middle of a burst.
            rows = {label: text for label, text in rows.items() if label != "Cut off"}
        file_values, file_rows = reports.received_file_report(output.file)
        return values | file_values | {"warning": reports.file_warning(output)}, rows | file_rows
