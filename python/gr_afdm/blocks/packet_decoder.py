"""The packet decoder block."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np

from gr_afdm import checks
from gr_afdm.blocks.runtime import path_stream, tags
from gr_afdm.blocks.runtime.base import Block
from gr_afdm.blocks.runtime.bursts import BurstCollector
from gr_afdm.blocks.runtime.reception_ports import ReceptionPorts
from gr_afdm.link.decoder import RETRIES, BurstDecoder
from gr_afdm.link.reception import Equalized, Reception
from gr_afdm.link.scheduler import LoadControl
from gr_afdm.link.tally import DecoderCounters
from gr_afdm.link.warm_up import warm_up_receiver
from gr_afdm.methods import Method
from gr_afdm.waveform import Waveform

_BEHIND_SYMBOLS = 64


class packet_decoder(Block):
    """Decode bursts into PDUs: the last stage of `receiver`, with its message ports.

    Inputs, one item a symbol:
        0: The equalizer's data symbols, `data_length` complex values.
        1: The equalizer's variance, one float.
        2: The demodulator's bins, N complex values.
        3: The estimator's paths.

    Args:
        retries: Further passes, with the decoder's bits fed back, when a CRC fails.
        real_time: The samples come from a radio, which cannot wait: skip retries when behind.
        estimator: For the retries. None takes the one that the channel estimator block used.
        equalizer: The same, for the equalizer block. If either block runs a function of yours,
            give it here too; otherwise there are no retries.
    """

    def __init__(
        self,
        waveform: Waveform,
        retries: int = RETRIES,
        real_time: bool = False,
        estimator: Method | None = None,
        equalizer: Method | None = None,
    ) -> None:
        w, retries = waveform, checks.integer("retries", retries, 0, 10)
        self._estimator, self._equalizer = estimator, equalizer
        self._decoder = BurstDecoder(w, estimator or "joint", equalizer or "lmmse", retries)
        self._load, self._counters = LoadControl(real_time), DecoderCounters()
        warm_up_receiver(w)
        symbols, bins = (np.complex64, (w.data_length,)), (np.complex64, (w.subcarriers,))
        super().__init__([symbols, np.float32, bins, path_stream.PORT], [])
        self._collector, self._ports = BurstCollector(self), ReceptionPorts(self)

    def counters(self) -> dict[str, int]:
        """The decoder's totals so far. docs/blocks.md defines each."""
        return dict(self._counters.totals)

    def listen(self, listener: Callable[[Reception], object]) -> None:
        """Call a function with every reception, good or bad, in the block's thread."""
        self._ports.listeners.append(listener)

    def step(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        behind = len(inputs[2]) > _BEHIND_SYMBOLS
        for marks, (symbols, variance, bins, paths) in self._collector.take(inputs):
            channel = bins.copy(), path_stream.unpack(paths)
            first = Equalized(*channel, symbols.copy(), variance.astype(float))
            effort = self._load.effort(behind and len(bins) < _BEHIND_SYMBOLS // 2)
            reception = self._decoder_for(marks).finish(tags.arrival_of(marks), first, effort)
            self._load.charge(reception)
            self._counters.add(reception)
            self._ports.report([reception])
            self._ports.report_counters(self.counters())
        return 0

    def _decoder_for(self, marks: dict[str, Any]) -> BurstDecoder:
        """The blocks upstream name their methods in tags. A user's function has no name there."""
        estimator = self._estimator or str(marks.get(str(tags.ESTIMATOR), "joint"))
        equalizer = self._equalizer or str(marks.get(str(tags.EQUALIZER), "lmmse"))
        if not (estimator and equalizer):
            return dataclasses.replace(self._decoder, steps=())
        if (estimator, equalizer) != (self._decoder.estimator, self._decoder.equalizer):
            self._decoder = dataclasses.replace(
                self._decoder, estimator=estimator, equalizer=equalizer
            )
        return self._decoder
