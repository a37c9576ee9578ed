"""How long after a burst's last sample its PDU is ready, with samples coming in real time."""

import time
from collections.abc import Iterator
from typing import Any

import numpy as np
from gnuradio import blocks, gr

from gr_afdm.blocks.adapters.arrays import ArraySink, ArraySource
from gr_afdm.blocks.receiver import receiver
from gr_afdm.blocks.runtime.messages import to_pdu
from gr_afdm.flowgraphs.runner import run
from gr_afdm.link.reception import Reception
from gr_afdm.waveform import Waveform


class _PacedSource:
    """Hands samples over a millisecond's worth at a time, about as a radio does."""

    def __init__(self, samples: np.ndarray, rate: float) -> None:
        self._samples, self._rate, self._start = samples, rate, 0.0

    def feed(self, *chain: Any) -> None:
        """Run all the samples through a chain of blocks."""
        top = gr.top_block()
        top.connect(ArraySource(np.complex64, self._batches()), *chain)
        run(top)

    def since(self, sample: int) -> float:
        """The seconds since a sample was taken."""
        return time.perf_counter() - self._start - sample / self._rate

    def _batches(self) -> Iterator[np.ndarray]:
        self._start, given, batch = time.perf_counter(), 0, round(self._rate / 1000)
        while given < len(self._samples):
            time.sleep(max(-self.since(given + batch), 0))
            due = max(int(self.since(0) * self._rate) // batch * batch, given + batch)
            yield self._samples[given:due]
            given = due


def latencies(waveform: Waveform, samples: np.ndarray) -> tuple[list[float], list[float]]:
    """Each burst's latency in seconds; and the same through a flowgraph that only copies.

    The second is the share of the source's batches, GNU Radio's scheduler and the machine.
    """
    source, ends = _PacedSource(samples, 2 * waveform.chip_rate), list[int]()
    received, copied, count = list[float](), list[float](), 0

    def note_reception(reception: Reception) -> None:
        to_pdu(reception.payload or b"", reception.metadata())
        ends.append(reception.arrival.sample + reception.arrival.samples)
        received.append(source.since(ends[-1]))

    def note_copy(batch: np.ndarray) -> None:
        nonlocal count
        count += len(batch)
        while len(copied) < len(ends) and ends[len(copied)] <= count:
            copied.append(source.since(ends[len(copied)]))

    block = receiver(waveform, real_time=True)
    block.listen(note_reception)
    source.feed(block)
    source.feed(blocks.copy(gr.sizeof_gr_complex), ArraySink(np.complex64, note_copy))
    return received, copied
