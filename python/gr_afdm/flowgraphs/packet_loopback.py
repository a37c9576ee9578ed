"""The packet radio as one flowgraph: transmitter, continuous channel, receiver."""

import hashlib
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np
from gnuradio import gr

from gr_afdm.blocks.continuous_channel import continuous_channel
from gr_afdm.blocks.receiver import receiver
from gr_afdm.blocks.transmitter import transmitter
from gr_afdm.link.reception import Reception
from gr_afdm.link.tally import Tally
from gr_afdm.link.transmitter import frame_samples
from gr_afdm.methods import Method
from gr_afdm.waveform import Waveform

_GAP = 256  # samples between bursts; it also carries the last burst out of the channel


class PacketLoopback(gr.top_block):
    """Sends payloads through a channel, and writes those that arrive.

    Args:
        channel: The arguments of `continuous_channel`, after its sample rate.
        options: `kind` and `papr`, for `transmitter`.
    """

    def __init__(
        self,
        waveform: Waveform,
        payloads: Iterable[bytes | None],
        write: Callable[[bytes], object],
        mcs: str,
        estimator: Method,
        equalizer: Method,
        channel: dict[str, Any],
        suppress_interference: bool = True,
        **options: Any,
    ) -> None:
        super().__init__("AFDM packet loopback")
        self._write, self._sent, self._received = write, hashlib.sha256(), hashlib.sha256()
        self.tally = Tally()
        self.transmitter = transmitter(waveform, mcs, padding=_GAP, **options)
        if options.get("papr") is not None:  # The SNR is that of the bursts as they are sent.
            burst = frame_samples(waveform, self.transmitter.frame(bytes(4096), 0, None))
            channel = channel | {"signal_power": float(np.mean(np.abs(burst) ** 2))}
        air = continuous_channel(2 * waveform.chip_rate, **channel)
        antennas = len(air.rays)
        self.receiver = receiver(
            waveform,
            estimator=estimator,
            equalizer=equalizer,
            antennas=antennas,
            suppress_interference=suppress_interference,
        )
        self.transmitter.feed(self._noted(payloads))
        self.receiver.listen(self._take)
        self.connect(self.transmitter, air)
        for port in range(antennas):
            self.connect((air, port), (self.receiver, port))

    @property
    def intact(self) -> bool:
        """Whether the bytes written are the bytes sent."""
        return self._sent.digest() == self._received.digest()

    def _noted(self, payloads: Iterable[bytes | None]) -> Iterator[bytes | None]:
        for payload in payloads:
            self._sent.update(payload or b"")
            yield payload

    def _take(self, reception: Reception) -> None:
        self.tally.add(reception)
        if reception.payload is not None:
            self._received.update(reception.payload)
            self._write(reception.payload)
