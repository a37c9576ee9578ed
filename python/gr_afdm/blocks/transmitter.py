"""The transmitter block."""

from collections.abc import Iterable

import numpy as np

from gr_afdm.blocks.runtime.base import Hierarchy
from gr_afdm.blocks.runtime.bursts import RadioFraming, Tag
from gr_afdm.blocks.runtime.packet_source import PacketSource
from gr_afdm.link.schemes import DEFAULT_SCHEME
from gr_afdm.link.transmitter import transmit
from gr_afdm.waveform import Waveform


class transmitter(Hierarchy):
    """Send packets as bursts of samples: `gr_afdm.transmit` as a block.

    It does the work of a `framer`, a `pilot_inserter`, a `modulator` and a `burst_shaper`, and has
    the first one's input, the last one's output and the arguments of both. Posting "done" to the
    system port of its attribute `framer` ends it, after the PDUs that wait.
    """

    def __init__(
        self,
        waveform: Waveform,
        mcs: str = DEFAULT_SCHEME,
        sample_rate: float | None = None,
        padding: int = 0,
        length_tag: str = "",
    ) -> None:
        super().__init__(0, 1)
        self.framer = _BurstSource(waveform, mcs, sample_rate, RadioFraming(padding, length_tag))
        self.connect(self.framer, self)
        self.message_port_register_hier_in("pdus")
        self.msg_connect(self, "pdus", self.framer, "pdus")

    def set_mcs(self, mcs: str) -> None:
        """Change the scheme, from the next packet on."""
        self.framer.set_mcs(mcs)

    def feed(self, payloads: Iterable[bytes | None]) -> None:
        """As for `framer`."""
        self.framer.feed(payloads)

    def counters(self) -> dict[str, int]:
        """As for `framer`."""
        return self.framer.counters()


class _BurstSource(PacketSource):
    """One block, since `unlock()` erases the tags that would mark the bursts between several."""

    def __init__(
        self, waveform: Waveform, mcs: str, sample_rate: float | None, framing: RadioFraming
    ) -> None:
        transmit(waveform, b"\0", mcs, 0, sample_rate)  # checks the arguments; loads the kernels
        self._waveform, self._sample_rate, self._framing = waveform, sample_rate, framing
        super().__init__(np.complex64, mcs)

    def name(self) -> str:
        return "transmitter"

    def build(self, payload: bytes, mcs: str, sequence: int) -> tuple[np.ndarray, list[Tag]]:
        return self._framing(transmit(self._waveform, payload, mcs, sequence, self._sample_rate))
