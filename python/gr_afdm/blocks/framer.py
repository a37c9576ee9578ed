"""The framer block."""

from collections.abc import Iterator

import numpy as np

from gr_afdm.blocks.runtime import tags
from gr_afdm.blocks.runtime.packet_source import PacketSource, Piece
from gr_afdm.link.format import burst
from gr_afdm.link.schemes import DEFAULT_SCHEME
from gr_afdm.link.transmitter import Frame
from gr_afdm.waveform import Waveform, check_waveform


class framer(PacketSource):
    """Turn packets into data symbols: number them, and add the header, the CRC and the coding.

    Message input:
        pdus: PDUs of 1 to 16,384 bytes. A `tx_time` in the metadata becomes a tag.

    Output:
        Vectors of `data_length` complex values. A burst's first has the tag `afdm_burst`.

    Args:
        mcs: The modulation and coding scheme.
    """

    def __init__(self, waveform: Waveform, mcs: str = DEFAULT_SCHEME) -> None:
        self._waveform = check_waveform(waveform)
        super().__init__((np.complex64, (waveform.data_length,)), mcs)

    def build(self, frame: Frame) -> Iterator[Piece]:
        symbols = burst.build(self._waveform, frame.payload, frame.mcs, frame.sequence)
        yield symbols, [(0, tags.BURST, tags.burst_value(len(symbols)))]
