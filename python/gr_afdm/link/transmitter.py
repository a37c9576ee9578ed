"""The packet transmitter, without a flowgraph."""

from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass
from functools import lru_cache

import numpy as np

from gr_afdm import checks
from gr_afdm.link.format import burst
from gr_afdm.link.format.layouts import check_layout
from gr_afdm.link.format.peaks import Papr, check_papr
from gr_afdm.link.format.shaping import Shaper
from gr_afdm.link.schemes import DEFAULT_SCHEME, KINDS
from gr_afdm.waveform import Waveform, check_waveform


@dataclass(frozen=True)
class Frame:
    """One packet, and how to send it.

    Args:
        payload: 1 to 16,384 bytes.
        mcs: The modulation and coding scheme.
        sequence: The packet's number. It wraps at 65,536.
        kind: "afdm", "ofdm", "otfs" or "ocdm", in burst format 2. None is AFDM in format 1.
        time: When a radio is to send it, as whole seconds and their fraction; None for at once.
        papr: The peak power over the mean, in dB, to which the burst's peaks are lowered; "auto"
            for the scheme's best; "off" for no limiter; None for a plain limiter at 8.9 dB.

    Raises:
        ValueError: A field is out of range, or the payload is not bytes.
    """

    payload: bytes
    mcs: str = DEFAULT_SCHEME
    sequence: int = 0
    _: KW_ONLY
    kind: str | None = None
    time: tuple[int, float] | None = None
    papr: Papr = None

    def __post_init__(self) -> None:
        is_byte_array = isinstance(self.payload, np.ndarray) and self.payload.dtype == np.uint8
        if not (is_byte_array or isinstance(self.payload, bytes | bytearray | memoryview)):
            raise ValueError(f"payload is a {type(self.payload).__name__}. Use bytes.")
        object.__setattr__(self, "payload", burst.check_payload(bytes(self.payload)))
        object.__setattr__(self, "sequence", checks.integer("sequence", self.sequence))
        object.__setattr__(self, "papr", check_papr(self.papr))
        burst.check_mcs(self.mcs)
        if self.kind is not None:
            checks.choice("waveform", self.kind, KINDS)

    @property
    def header(self) -> burst.Header:
        return burst.Header(len(self.payload), self.mcs, self.sequence % burst.SEQUENCES, self.kind)


def frame_chips(waveform: Waveform, frame: Frame) -> np.ndarray:
    """The chips that follow a burst's preamble, shape (symbols, symbol_length)."""
    header = frame.header
    check_layout(waveform, header.waveform)
    data = burst.data_symbols(waveform, header, burst.message_bits(header, frame.payload))
    return burst.modulate(waveform, header, data)


def frame_samples(waveform: Waveform, frame: Frame, sample_rate: float | None = None) -> np.ndarray:
    """A frame's whole burst, as `transmit` gives it."""
    shape = _shaper(waveform, sample_rate)
    return shape(frame_chips(waveform, frame), frame.papr, frame.mcs)


def frame_pieces(
    waveform: Waveform, frame: Frame, sample_rate: float | None = None
) -> tuple[int, Iterator[np.ndarray]]:
    """`frame_samples` as their number, and pieces whose memory does not grow with the rate."""
    shape = _shaper(waveform, sample_rate)
    return shape.pieces(frame_chips(waveform, frame), frame.papr, frame.mcs)


def transmit(
    waveform: Waveform,
    payload: bytes,
    mcs: str = DEFAULT_SCHEME,
    sequence: int = 0,
    sample_rate: float | None = None,
    *,
    kind: str | None = None,
    papr: Papr = None,
) -> np.ndarray:
    """Turn one packet into the samples of its burst. `Frame` describes the packet's arguments.

    Args:
        sample_rate: In hertz, from the signal's bandwidth up; None for two samples a chip.

    Returns:
        Shape (samples,), complex64, with no magnitude above 0.97.

    Raises:
        ValueError: An argument is out of range, or the payload is not bytes.

    Example:
        samples = transmit(Waveform.preset("sdr"), b"hello")
    """
    frame = Frame(payload, mcs, sequence, kind=kind, papr=papr)
    return frame_samples(waveform, frame, sample_rate)


def _shaper(waveform: Waveform, sample_rate: float | None) -> Shaper:
    rate = sample_rate if sample_rate is None else checks.positive("sample_rate", sample_rate)
    return _kept_shaper(check_waveform(waveform), rate)


_kept_shaper = lru_cache(maxsize=16)(Shaper)
