"""The block that brings a recording's or a socket's samples into a flowgraph."""

from collections.abc import Callable, Iterable

import numpy as np
import pmt

from gr_afdm.blocks.runtime.base import DONE, SAMPLE_BATCH, Block, fail
from gr_afdm.blocks.runtime.tags import RX_FREQ, RX_TIME
from gr_afdm.link.timeline import Time

_LONGEST_READ = 1 << 18  # If a read fails, all of its samples are lost.


class SampleSource(Block):
    """Streams what a function reads, with an output for each channel, and ends with some silence.

    Args:
        read: Fills the start of an array, of shape (n,) for one channel and else (n, channels).
            Returns how many samples that was, or None at the end.
        silence: Zeros after the end, which carry the last samples through the blocks that follow.
        marks: Called after each read for (sample, time, frequency) tuples. They become `rx_time`
            and `rx_freq` tags, as a USRP's, on every output.
    """

    def __init__(
        self,
        read: Callable[[np.ndarray], int | None],
        silence: int,
        channels: int = 1,
        marks: Callable[[], Iterable[tuple[int, Time | None, float | None]]] = tuple,
    ) -> None:
        super().__init__([], [np.complex64] * channels)
        self.disable_idle_pause()
        for port in range(channels):
            self.set_min_output_buffer(port, SAMPLE_BATCH)
        self._read, self._silence, self._marks = read, silence, marks
        self._interleaved = np.empty((_LONGEST_READ * (channels > 1), channels), np.complex64)
        self.ended = False

    def step(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        room = min(_LONGEST_READ, *map(len, outputs))
        try:
            if not self.ended and (count := self._fill(outputs, room)) is not None:
                self._add_tags(len(outputs))
                return count
        except (ValueError, OSError) as error:  # What was read before the damage is still good.
            fail(self, error, at_once=False)
        self.ended = True
        count = min(self._silence, room)
        for output in outputs:
            output[:count] = 0
        self._silence -= count
        return count or DONE

    def _fill(self, outputs: list[np.ndarray], room: int) -> int | None:
        if len(outputs) == 1:
            return self._read(outputs[0][:room])
        if count := self._read(self._interleaved[:room]):
            for channel, output in enumerate(outputs):
                output[:count] = self._interleaved[:count, channel]
        return count

    def _add_tags(self, ports: int) -> None:
        for sample, time, frequency in self._marks():
            for port in range(ports):
                if time is not None:
                    value = pmt.make_tuple(pmt.from_uint64(time[0]), pmt.from_double(time[1]))
                    self.add_item_tag(port, sample, RX_TIME, value)
                if frequency is not None:
                    self.add_item_tag(port, sample, RX_FREQ, pmt.from_double(frequency))
