"""The packet transmitter, without a flowgraph."""

from dataclasses import KW_ONLY, dataclass

import numpy as np

from gr_afdm import checks
from gr_afdm.dsp.daft import idaft
from gr_afdm.dsp.pilot import insert_pilot
from gr_afdm.dsp.pool import borrowed
from gr_afdm.dsp.prefix import add_prefix
from gr_afdm.link.format import burst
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
        papr_db: The peak power over the mean to which the burst is limited; None for the default.

    Raises:
        ValueError: A field is out of range, or the payload is not bytes.
    """

    payload: bytes
    mcs: str = DEFAULT_SCHEME
    sequence: int = 0
    _: KW_ONLY
    kind: str | None = None
    time: tuple[int, float] | None = None
    papr_db: float | None = None

    def __post_init__(self) -> None:
        is_byte_array = isinstance(self.payload, np.ndarray) and self.payload.dtype == np.uint8
        if not (is_byte_array or isinstance(self.payload, bytes | bytearray | memoryview)):
            raise ValueError(f"payload is a {type(self.payload).__name__}. Use bytes.")
        object.__setattr__(self, "payload", burst.check_payload(bytes(self.payload)))
        object.__setattr__(self, "sequence", checks.integer("sequence", self.sequence))
        burst.check_mcs(self.mcs)
        if self.kind is not None:
            checks.choice("waveform", self.kind, KINDS)

    @property
    def header(self) -> burst.Header:
        return burst.Header(len(self.payload), self.mcs, self.sequence % burst.SEQUENCES)


def frame_chips(waveform: Waveform, frame: Frame) -> np.ndarray:
    """The chips that follow a burst's preamble, shape (symbols, symbol_length)."""
    cells = burst.build(waveform, frame.payload, frame.mcs, frame.sequence)
    return add_prefix(waveform, idaft(waveform, insert_pilot(waveform, cells)))


def frame_samples(waveform: Waveform, frame: Frame, sample_rate: float | None = None) -> np.ndarray:
    """A frame's whole burst, as `transmit` gives it."""
    rate = sample_rate if sample_rate is None else checks.positive("sample_rate", sample_rate)
    with borrowed(Shaper, check_waveform(waveform), rate) as shape:
        return shape(frame_chips(waveform, frame))


def transmit(
    waveform: Waveform,
    payload: bytes,
    mcs: str = DEFAULT_SCHEME,
    sequence: int = 0,
    sample_rate: float | None = None,
    *,
    kind: str | None = None,
    papr_db: float | None = None,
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
    frame = Frame(payload, mcs, sequence, kind=kind, papr_db=papr_db)
    return frame_samples(waveform, frame, sample_rate)
