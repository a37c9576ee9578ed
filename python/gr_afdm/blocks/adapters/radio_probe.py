"""The block that watches a radio's samples."""

import time
from collections.abc import Callable

import numpy as np
import pmt

from gr_afdm.blocks.runtime import tags
from gr_afdm.blocks.runtime.base import Block
from gr_afdm.link.timeline import Time

_RX_RATE = pmt.intern("rx_rate")
_LATE_SECONDS = 1.0
_CLOCK_TOLERANCE = 1e-3


class RadioProbe(Block):
    """Calls a function with each batch of samples, and counts `overflows`.

    With several channels, a batch has shape (samples, channels).

    gr-uhd and gr-soapy put an `rx_rate` tag on their first sample, and after each overflow. With a
    driver that does not, one is counted for each second by which the samples fall behind the clock.

    Args:
        mark: Called before its batch with each such sample, and its time if the radio gives one.
    """

    def __init__(
        self,
        take: Callable[[np.ndarray], object],
        sample_rate: float,
        channels: int = 1,
        mark: Callable[[int, Time | None], object] = lambda *_: None,
    ) -> None:
        super().__init__([np.complex64] * channels, [])
        self._take, self._rate, self._mark = take, sample_rate, mark
        self._tagged, self._count = False, 0
        self._due: float | None = None
        self.overflows = 0

    def step(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        count = min(map(len, inputs))
        if restarts := self.gateway.get_tags_in_window(0, 0, count, _RX_RATE):
            self._tagged = True
            found = tags.radio_tags(self, count)
            times = {offset: values["time"] for offset, values in found if "time" in values}
            for sample in sorted({tag.offset for tag in restarts}):
                self.overflows += sample > 0
                self._mark(sample, times.get(sample - self._count))
        if not self._tagged:
            self._compare_with_clock(count)
        batches = [batch[:count] for batch in inputs]
        self._take(batches[0] if len(batches) == 1 else np.column_stack(batches))
        self._count += count
        self.consume_each(count)
        return 0

    def _compare_with_clock(self, count: int) -> None:
        now, seconds = time.monotonic(), count / self._rate * (1 + _CLOCK_TOLERANCE)
        self._due = now if self._due is None else min(self._due + seconds, now)
        if now - self._due > _LATE_SECONDS:
            self._due, self.overflows = now, self.overflows + 1
            self._mark(self._count, None)
