"""The receiver block."""

from collections.abc import Callable
from typing import Any

import numpy as np
from gnuradio import blocks, gr

from gr_afdm import checks
from gr_afdm.blocks.runtime import tags
from gr_afdm.blocks.runtime.base import (
    RECEIVER_BATCH,
    RECEIVER_SAMPLES,
    Block,
    Hierarchy,
    enlarge,
    guarded,
    keep_buffer_size,
)
from gr_afdm.blocks.runtime.internals.unread import InputRing, settled, was_interrupted
from gr_afdm.blocks.runtime.reception_ports import PORTS, ReceptionPorts
from gr_afdm.link.decoder import RETRIES
from gr_afdm.link.receiver import Receiver
from gr_afdm.link.reception import Reception
from gr_afdm.link.warm_up import warm_up_receiver
from gr_afdm.methods import Method
from gr_afdm.waveform import Waveform


class receiver(Hierarchy):
    """Receive packets from samples: `gr_afdm.Receiver` as a block, with the same arguments.

    Inputs:
        Complex samples at any level, one input for each antenna. `rx_time` and `rx_freq` tags on
        the first reach each burst's metadata.

    Message outputs:
        pdus: A PDU for each packet whose CRC holds.
        symbols: Each burst's equalized payload symbols, as a PDU.
        paths: Each burst's metadata, whether or not its CRC holds.
        counters: `counters()`, whenever they change.
        bursts: Each burst's symbols and bits, for a `packet_meter`.
    """

    def __init__(
        self,
        waveform: Waveform,
        sample_rate: float | None = None,
        estimator: Method = "joint",
        retries: int = RETRIES,
        real_time: bool = False,
        equalizer: Method = "lmmse",
        antennas: int = 1,
        suppress_interference: bool = True,
    ) -> None:
        chain = Receiver(
            waveform,
            sample_rate,
            estimator=estimator,
            equalizer=equalizer,
            retries=checks.integer("retries", retries, 0, 10),
            real_time=real_time,
            antennas=antennas,
            suppress_interference=suppress_interference,
        )
        warm_up_receiver(waveform, estimator, equalizer)
        super().__init__(int(antennas), 0)
        # A source's own buffer is small. A stock block gathers its batches into large ones without
        # entering Python, so the speed does not depend on what is upstream.
        gatherers = [
            enlarge(blocks.copy(gr.sizeof_gr_complex), RECEIVER_SAMPLES)
            for _ in range(int(antennas))
        ]
        self._chain, self._sink = chain, _ReceiverSink(chain, gatherers)
        for index, gatherer in enumerate(gatherers):
            self.connect((self, index), gatherer, (self._sink, index))
        for port in PORTS:
            self.message_port_register_hier_out(port)
            self.msg_connect(self._sink, port, self, port)

    @property
    def taken(self) -> int:
        """The samples searched so far, of each antenna."""
        return self._sink.taken

    def set_estimator(self, estimator: Method) -> None:
        """Change the estimator, while running too."""
        warm_up_receiver(self._chain.decoder.waveform, estimator=estimator)
        self._chain.set_estimator(estimator)

    def set_equalizer(self, equalizer: Method) -> None:
        """Change the equalizer, while running too."""
        warm_up_receiver(self._chain.decoder.waveform, equalizer=equalizer)
        self._chain.set_equalizer(equalizer)

    def set_real_time(self, real_time: bool) -> None:
        """Say whether the samples can wait, while running too."""
        self._chain.set_real_time(real_time)

    def listen(self, listener: Callable[[Reception], object]) -> None:
        """Call a function with every reception, good or bad, in the block's thread."""
        self._sink.ports.listeners.append(listener)

    def counters(self) -> dict[str, int]:
        """Totals so far. docs/blocks.md defines each."""
        return self._chain.counters()

    def diagnosis(self) -> dict[str, Any] | None:
        """Why bursts have failed, as `Receiver.diagnosis` gives it."""
        return self._chain.diagnosis()


class _ReceiverSink(Block):
    def __init__(self, chain: Receiver, gatherers: list[Any]) -> None:
        super().__init__([np.complex64] * len(gatherers), [])
        self._chain, self._gatherers = chain, gatherers
        self.ports, self.taken = ReceptionPorts(self), 0
        self._reported = chain.counters()
        self._rings: list[InputRing] = []
        self._unread: list[np.ndarray] = []  # what the buffers held when the flowgraph stopped

    def name(self) -> str:
        return "receiver"

    def step(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        first, waiting = self.nitems_read(0), min(map(len, inputs))
        # With a backlog, a sample is left. That brings another call, so the workers may run on.
        most = RECEIVER_BATCH // len(inputs)
        count = min(waiting - (waiting > most // 4), most)
        self._mark(count)
        self._receive([batch[:count] for batch in inputs], more=waiting > count)
        for ring, batch in zip(self._rings, inputs, strict=True):
            ring.note(batch, first)
        self.consume_each(count)
        return 0

    def start(self) -> bool:
        self._rings = [InputRing(keep_buffer_size(gatherer)) for gatherer in self._gatherers]
        # After an `unlock()` this also delivers the bursts that were being decoded.
        unread, self._unread = self._unread, []
        guarded(_ReceiverSink._receive)(self, unread or [np.zeros(0)] * len(self._gatherers))
        return True

    def stop(self) -> bool:
        if was_interrupted(self):
            first = self.nitems_read(0)
            count = settled(lambda: min(g.nitems_written(0) for g in self._gatherers) - first)
            copies = [ring.copy(first, count) for ring in self._rings]
            if all(copy is not None for copy in copies):
                self._mark(count)
                self._unread = [copy for copy in copies if copy is not None]
        return True

    def _mark(self, count: int) -> None:
        for offset, values in tags.radio_tags(self, count):
            self._chain.mark(self.taken + offset, **values)

    def _receive(self, batches: list[np.ndarray], more: bool = False) -> None:
        receptions = self._chain.push(batches[0] if len(batches) == 1 else batches, more)
        self.taken += len(batches[0])
        self.ports.report(receptions)
        if (counters := self._chain.counters()) != self._reported:
            self._reported = counters
            self.ports.report_counters(counters)
