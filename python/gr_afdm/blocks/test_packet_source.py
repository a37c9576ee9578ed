"""The test packet source block."""

import secrets
import time

from gr_afdm import checks
from gr_afdm.blocks.runtime.messages import MessagePort, to_pdu
from gr_afdm.blocks.runtime.threaded import ThreadedBlock
from gr_afdm.experiment.packets import checked_run, run_payloads

_MAX_LATE_SECONDS = 0.5  # After a longer delay it does not try to catch up.


class test_packet_source(ThreadedBlock):
    """Send known packets for a `packet_meter` or `afdm measure`, and end after the last.

    Message output:
        pdus: For a `transmitter` or a `framer`.

    Args:
        count: How many packets; 0 for no end.
        size: The bytes in each, from 32 to 16,384.
        interval: Seconds from one to the next. Make it longer than a burst, or they queue up.
    """

    __test__ = False  # or pytest would collect it from a user's test module

    def __init__(self, count: int = 0, size: int = 500, interval: float = 0.05) -> None:
        run = checked_run(size, count)._replace(number=secrets.randbits(16))
        self._payloads = run_payloads(run)
        self.set_interval(interval)
        super().__init__([], [])
        self._pdus = MessagePort(self, "pdus")

    def set_interval(self, interval: float) -> None:
        """Change the interval, while running too."""
        self._interval = checks.number("interval", interval, 1e-4, 3600)

    def run_thread(self) -> None:
        due = time.monotonic()
        for payload in self._payloads:
            self._pdus.publish(to_pdu(payload))
            due = max(due + self._interval, time.monotonic() - _MAX_LATE_SECONDS)
            if self.stopping.wait(max(due - time.monotonic(), 0)):
                return
        self.end_messages()
