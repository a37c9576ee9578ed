"""The taps block. It is here, and not with the other blocks, because it opens a socket."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
import pmt

from gr_afdm.blocks.runtime.base import guarded, log
from gr_afdm.blocks.runtime.messages import payload_of
from gr_afdm.blocks.runtime.threaded import ThreadedBlock
from gr_afdm.endpoints.recordings.encodings import count_clipped
from gr_afdm.endpoints.taps.publisher import COUNTER_SECONDS, Taps
from gr_afdm.link.format.shaping import samples_per_chip
from gr_afdm.link.tally import SequenceCounter
from gr_afdm.waveform import Waveform, check_waveform

_PORTS = "pdus", "symbols", "paths", "counters"


def _skipping_others(handler: Callable[[Any, Any], None]) -> Callable[[Any, Any], None]:
    """Decorate a message handler, so that a message of another kind costs only itself."""

    @functools.wraps(handler)
    def take(block: "taps", message: Any) -> None:
        try:
            handler(block, message)
        except (ValueError, TypeError, LookupError, RuntimeError):
            if not block.warned:
                log.warning("The taps block skips messages that do not suit their port.")
            block.warned = True

    return guarded(take)


class taps(ThreadedBlock):
    """Publish a flowgraph's taps, as `afdm rx --taps` does, for `afdm monitor` to draw.

    Input:
        Optional: the receiver's samples, for the spectrum.

    Message inputs:
        pdus, symbols, paths, counters: Each from the receiver's port of that name. `paths` may
            come from a `channel_estimator` instead, and `counters` from several blocks, a
            `link_layer` among them.

    Args:
        address: PORT, which is on this machine only, HOST:PORT or ipc://PATH.
        sample_rate: Of the input; None for two samples a chip.
        frequency: At the centre of the samples, in hertz, for the spectrum's axis.

    Raises:
        ValueError: The address cannot be used.
    """

    def __init__(
        self,
        waveform: Waveform,
        address: str | int = 5555,
        sample_rate: float | None = None,
        frequency: float | None = None,
    ) -> None:
        rate = samples_per_chip(check_waveform(waveform), sample_rate) * waveform.chip_rate
        self._address, self._signal = str(address), (waveform, float(rate), frequency, 0.0)
        self._taps = Taps(self._address)
        self._taps.close()  # The socket is open only while the flowgraph runs.
        super().__init__([np.complex64], [], optional=(1, 0))
        self._sequences = SequenceCounter()
        self._totals: dict[str, Any] = dict.fromkeys(("samples", "clipped", "bytes"), 0)
        self.warned = False
        for port in _PORTS:
            self.message_port_register_in(pmt.intern(port))
            self.set_msg_handler(pmt.intern(port), getattr(self, f"_take_{port}"))

    @guarded
    def start(self) -> bool:
        self._taps = Taps(self._address)
        self._taps.describe(*self._signal)
        return super().start()

    def stop(self) -> bool:
        stopped = super().stop()
        self._taps.close()
        return stopped

    def step(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        self._taps.samples(samples := inputs[0])
        self._totals["samples"] += len(samples)
        self._totals["clipped"] += count_clipped(samples)
        self.consume_each(len(samples))
        return 0

    def run_thread(self) -> None:
        last = False
        while not last:
            last = self.stopping.wait(COUNTER_SECONDS)
            gaps = {"missing": self._sequences.missing, "repeats": self._sequences.repeats}
            self._taps.counters(gaps | self._totals)

    @_skipping_others
    def _take_pdus(self, message: Any) -> None:
        payload, fields = payload_of(message), _fields(pmt.car(message))
        self._totals["bytes"] += len(payload)
        if "sequence" in fields:
            self._sequences.add_sequence(int(fields["sequence"]))
        self._taps.packet(fields | {"crc_ok": True}, payload)

    @_skipping_others
    def _take_symbols(self, message: Any) -> None:
        if self._taps.wanted("symbols"):
            points = np.array(pmt.c32vector_elements(pmt.cdr(message)))
            self._taps.symbols(_fields(pmt.car(message)), points)

    @_skipping_others
    def _take_paths(self, message: Any) -> None:
        self._taps.paths(fields := _fields(message))
        if fields.get("crc_ok") is False:
            self._taps.packet(fields, b"")

    @_skipping_others
    def _take_counters(self, message: Any) -> None:
        fields = _fields(message)  # A link layer's count payloads, where a receiver's count bursts.
        self._totals = self._totals | ({"link": fields} if "confirmed" in fields else fields)


def _fields(dictionary: Any) -> dict[str, Any]:
    return dict(pmt.to_python(dictionary) or {})
