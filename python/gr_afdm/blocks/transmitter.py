"""The transmitter block."""

from collections.abc import Iterator, Sequence
from itertools import chain

import numpy as np

from gr_afdm import checks
from gr_afdm.blocks.runtime.bursts import RadioFraming
from gr_afdm.blocks.runtime.packet_source import PacketSource, Piece
from gr_afdm.link.format.layouts import check_layout
from gr_afdm.link.format.peaks import Papr, check_papr
from gr_afdm.link.schemes import DEFAULT_SCHEME, KINDS
from gr_afdm.link.timeline import Time
from gr_afdm.link.transmitter import Frame, frame_pieces
from gr_afdm.waveform import Waveform, check_waveform


class transmitter(PacketSource):
    """Send packets as bursts of samples: `gr_afdm.transmit` as a block.

    It does the work of a `framer`, a `pilot_inserter`, a `modulator` and a `burst_shaper`, and has
    the first one's input, the last one's output and the arguments of both.

    Args:
        kind: "afdm", "ofdm", "otfs" or "ocdm", in burst format 2. Several, in a list or with
            commas, are sent in turn. None is AFDM in format 1.
        papr: "auto", "off" or a ratio in dB, as for `transmit`. None is the plain limiter.
    """

    def __init__(
        self,
        waveform: Waveform,
        mcs: str = DEFAULT_SCHEME,
        sample_rate: float | None = None,
        padding: int = 0,
        length_tag: str = "",
        *,
        kind: str | Sequence[str] | None = None,
        papr: Papr = None,
    ) -> None:
        self._waveform, self._sample_rate = check_waveform(waveform), sample_rate
        self._framing = RadioFraming(padding, length_tag)
        self.set_kind(kind)
        self.set_papr(papr)
        super().__init__(np.complex64, mcs)
        for sequence in range(len(self._kinds)):  # This checks the arguments and loads the kernels.
            next(self.build(self.frame(b"\0", sequence, None)))

    def set_kind(self, kind: str | Sequence[str] | None) -> None:
        """Change the waveforms, from the next packet on."""
        names = kind.split(",") if isinstance(kind, str) and kind else kind or ()
        kinds = [checks.choice("waveform", str(name).strip().lower(), KINDS) for name in names]
        for name in kinds:
            check_layout(self._waveform, name)
        self._kinds: Sequence[str | None] = kinds or [None]

    def set_papr(self, papr: Papr) -> None:
        """Change how far the peaks are lowered, from the next packet on."""
        self._papr = check_papr(papr)

    def frame(self, payload: bytes, sequence: int, when: Time | None) -> Frame:
        kinds = self._kinds
        kind = kinds[sequence % len(kinds)]
        return Frame(payload, self._mcs, sequence, kind=kind, time=when, papr=self._papr)

    def build(self, frame: Frame) -> Iterator[Piece]:
        length, pieces = frame_pieces(self._waveform, frame, self._sample_rate)
        start, padding = 0, self._framing.padding
        edges = self._framing.tags(length + padding)
        for piece in filter(len, chain(pieces, [self.zeros(padding)])):
            end = start + len(piece)
            yield piece, [(at - start, key, value) for at, key, value in edges if start <= at < end]
            start = end
