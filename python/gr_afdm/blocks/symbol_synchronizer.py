"""The symbol synchronizer block."""

import numpy as np
from gnuradio import gr

from gr_afdm.blocks.runtime.base import Block
from gr_afdm.blocks.runtime.bursts import Backlog
from gr_afdm.blocks.runtime.symbol_timing import SymbolTiming
from gr_afdm.waveform import Waveform, check_waveform

_BATCH_CHIPS = 1 << 16


class symbol_synchronizer(Block):
    """Find the symbols in a plain stream of chips, and find them again after lost samples.

    Input:
        Complex chips, one sample each, at any level and after any whole delay.

    Output:
        Vectors of `symbol_length` chips for the `demodulator`, from the first whole symbol on.
        The earliest path has a delay of zero.
    """

    def __init__(self, waveform: Waveform) -> None:
        self._timing = SymbolTiming(check_waveform(waveform))
        super().__init__([np.complex64], [(np.complex64, (waveform.symbol_length,))])
        self.set_tag_propagation_policy(gr.TPP_DONT)
        self._backlog = Backlog(self)

    def counters(self) -> dict[str, int]:
        """The `symbols` given so far, and how often their start was `realigned`."""
        return dict(self._timing.counters)

    def has_backlog(self) -> bool:
        return self._backlog.items > 0

    def step(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        if not self._backlog.items:
            chips = inputs[0][:_BATCH_CHIPS]
            if len(symbols := self._timing.push(chips)):
                self._backlog.add(symbols, [])
            self.consume_each(len(chips))
        return self._backlog.give(outputs[0])
