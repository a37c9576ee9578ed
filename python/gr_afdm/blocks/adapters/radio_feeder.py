"""The block that hands bursts to a radio, and follows them until they have left."""

import math
import time
from collections import deque
from collections.abc import Callable
from typing import Any

import numpy as np
import pmt
from gnuradio import gr

from gr_afdm.blocks.runtime.base import DONE, Block, guarded

STATUS = "status"
"""The message port that takes a USRP sink's `async_msgs`."""

_POLL_SECONDS = 0.004
_FILL_SECONDS = 0.016  # of zeros, added when less than this is waiting
_SETTLE_SECONDS = 0.3  # after the clock says that the last burst has left
_BUFFER_SAMPLES = 1 << 20
_WHOLE_SAMPLES = 1 << 17  # A burst up to this long is sure to fit the input buffer.
_EVENT_CODE = pmt.intern("event_code")


class RadioFeeder(Block):
    """Copies bursts to a radio, each after a lead-in of zeros, and ends when the last has left.

    Both its input and its output have a length tag on the first sample of each burst.

    Args:
        length_tag: The key of those tags.
        lead_in: The zeros before each burst.
        samples_taken: Returns how many of the output's samples the radio has taken.
        total: Returns how many bursts there are in all, or None while more may come.
        queued: For a radio that needs samples all the time: how many it has taken but not yet
            sent. It then gets zeros between bursts, and only as it runs short, so that they
            do not pile up in front of the next burst.

    Attributes:
        underflows: Reports from the radio that it ran out of samples within a burst.
        ended: Whether the last burst has left.
    """

    def __init__(
        self,
        sample_rate: float,
        length_tag: str,
        lead_in: int,
        samples_taken: Callable[[], int],
        total: Callable[[], int | None],
        queued: int | None = None,
    ) -> None:
        super().__init__([np.complex64], [np.complex64])
        self.set_min_output_buffer(0, _BUFFER_SAMPLES)
        self.set_tag_propagation_policy(gr.TPP_DONT)
        self.message_port_register_in(pmt.intern(STATUS))
        self.set_msg_handler(pmt.intern(STATUS), self._count_events)
        self._rate, self._key, self._lead_in = sample_rate, pmt.intern(length_tag), lead_in
        self._samples_taken, self._total, self._queued = samples_taken, total, queued
        # The first zeros fill the radio's queue, so that the first burst does not find it empty.
        self._zeros = (queued or 0) // 2
        self._remaining = 0  # of the current burst's samples, which follow `_zeros` zeros
        self._bursts = self._acknowledged = 0
        self._ends = deque[int]()  # in the output, of the bursts that `take_sent` has not counted
        self._written = self._last_end = self._taken = 0
        self._sent_by = 0.0  # when the samples that were taken will have left, by the clock
        self.underflows = 0
        self.ended = False

    def take_sent(self, samples: int) -> int:
        """How many bursts, not counted before, lie within the output's first `samples`."""
        count = 0
        while self._ends and self._ends[0] <= samples:
            self._ends.popleft()
            count += 1
        return count

    @property
    def written(self) -> int:
        """The samples that the radio has been offered."""
        return self._written

    def has_backlog(self) -> bool:
        return bool(self._zeros) or not (self._remaining or self._is_at_rest())

    def step(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        self._follow_radio()
        if made := self._copy_bursts(inputs[0], outputs[0]):
            return made
        if self._total() == self._bursts and self._all_have_left():
            self.ended = True
            return DONE
        fill = math.ceil(_FILL_SECONDS * self._rate)
        if self._queued is None or self._remaining or self._written - self._taken >= fill:
            time.sleep(_POLL_SECONDS)
            return 0
        made = min(fill, len(outputs[0]))
        outputs[0][:made] = 0
        self._written += made
        return made

    def stop(self) -> bool:
        # The scheduler ends a block at rest by itself, when the input ends.
        self.ended |= self._total() == self._bursts and self._is_at_rest()
        return True

    def _copy_bursts(self, samples: np.ndarray, output: np.ndarray) -> int:
        used = made = 0
        while made < len(output) and (self._zeros or used < len(samples)):
            if not (self._zeros or self._remaining):
                (tag,) = self.gateway.get_tags_in_window(0, used, used + 1, self._key)
                length = pmt.to_long(tag.value)
                if len(samples) - used < length <= _WHOLE_SAMPLES:
                    break  # If the rest of it came late, the radio would underflow.
                self._begin_burst(length, self._written + made)
            zeros = min(self._zeros, len(output) - made)
            output[made : made + zeros] = 0
            self._zeros, made = self._zeros - zeros, made + zeros
            count = min(self._remaining, len(samples) - used, len(output) - made)
            output[made : made + count] = samples[used : used + count]
            self._remaining, used, made = self._remaining - count, used + count, made + count
        self.consume_each(used)
        self._written += made
        return made

    def _begin_burst(self, length: int, offset: int) -> None:
        self._zeros, self._remaining = self._lead_in, length
        length += self._lead_in
        self.gateway.add_item_tag(0, offset, self._key, pmt.from_long(length))
        self._bursts, self._last_end = self._bursts + 1, offset + length
        self._ends.append(self._last_end)

    def _follow_radio(self) -> None:
        if (more := self._samples_taken() - self._taken) > 0:
            self._sent_by = max(self._sent_by, time.monotonic()) + more / self._rate
            self._taken += more

    def _all_have_left(self) -> bool:
        if self._taken < self._last_end + (self._queued or 0):
            return False
        left_at = self._sent_by - (self._taken - self._last_end) / self._rate
        return self._acknowledged >= self._bursts or time.monotonic() > left_at + _SETTLE_SECONDS

    def _is_at_rest(self) -> bool:
        return self._queued is None and self._all_have_left()

    @guarded
    def _count_events(self, message: Any) -> None:
        for event in _events(pmt.dict_ref(pmt.cdr(message), _EVENT_CODE, pmt.PMT_NIL)):
            self._acknowledged += event == "burst_ack"
            self.underflows += event in ("underflow", "underflow_in_packet")


def _events(codes: Any) -> list[str]:
    return [str(pmt.nth(index, codes)) for index in range(pmt.length(codes))]
