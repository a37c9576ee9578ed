"""The synchronizer block."""

import numpy as np
from gnuradio import gr

from gr_afdm.blocks.runtime import tags
from gr_afdm.blocks.runtime.base import SAMPLE_BATCH, Block, log
from gr_afdm.blocks.runtime.bursts import Backlog
from gr_afdm.blocks.runtime.messages import MessagePort, to_message
from gr_afdm.link.sync.synchronization import Synchronizer
from gr_afdm.link.timeline import Timeline
from gr_afdm.link.warm_up import warm_up_receiver
from gr_afdm.waveform import Waveform


class synchronizer(Block):
    """Find bursts in samples, and cut out their symbols: the first stage of `receiver`.

    It removes DC, interference and the carrier offset, filters, follows the sender's clock and
    reads the header. The blocks after it take burst format 1 only, so it skips other bursts.

    Input:
        Complex samples, at any level.

    Output:
        Vectors of `symbol_length` chips. A burst's first has the tag `afdm_burst`.

    Message output:
        counters: `counters()`, whenever they change.

    Args:
        sample_rate: Any rate from the signal's bandwidth up; None for two samples a chip.
        suppress_interference: Take other signals and impulses out of the band.
    """

    def __init__(
        self,
        waveform: Waveform,
        sample_rate: float | None = None,
        suppress_interference: bool = True,
    ) -> None:
        self._synchronizer = Synchronizer(
            waveform, sample_rate, suppress_interference=suppress_interference
        )
        self._timeline, self._taken = Timeline(sample_rate or 2 * waveform.chip_rate), 0
        self._skipped = 0
        warm_up_receiver(waveform)
        super().__init__([np.complex64], [(np.complex64, (waveform.symbol_length,))])
        self.set_tag_propagation_policy(gr.TPP_DONT)
        self._backlog, self._changes = Backlog(self), MessagePort(self, "counters")

    def counters(self) -> dict[str, int]:
        """Totals so far. docs/blocks.md defines each."""
        return self._synchronizer.counters | {"skipped": self._skipped}

    def has_backlog(self) -> bool:
        return self._backlog.items > 0

    def step(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        if not self._backlog.items:
            samples, before = inputs[0][:SAMPLE_BATCH], self.counters()
            for offset, values in tags.radio_tags(self, len(samples)):
                self._timeline.mark(self._taken + offset, **values)
            for burst in self._synchronizer.push(samples):
                if burst.arrival.header.kind is not None:
                    self._skip()
                    continue
                arrival = self._timeline.stamped(burst.arrival)
                marks = [
                    (0, tags.BURST, tags.burst_value(len(burst.symbols), arrival)),
                    (0, tags.SEED, tags.seed_value(burst.paths)),
                ]
                if details := tags.details_of(arrival):
                    marks.append((0, tags.DETAILS, to_message(details)))
                self._backlog.add(burst.symbols, marks)
            self._taken += len(samples)
            self.consume_each(len(samples))
            if self.counters() != before and self._changes.connected:
                self._changes.publish(to_message(self.counters()))
        return self._backlog.give(outputs[0])

    def _skip(self) -> None:
        self._skipped += 1
        if self._skipped == 1:
            log.warning("The synchronizer skips bursts sent with --waveform. Use a receiver block.")
