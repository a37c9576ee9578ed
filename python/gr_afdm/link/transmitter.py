"""The packet transmitter, without a flowgraph."""

import numpy as np

from gr_afdm import checks
from gr_afdm.dsp.daft import idaft
from gr_afdm.dsp.pilot import insert_pilot
from gr_afdm.dsp.pool import borrowed
from gr_afdm.dsp.prefix import add_prefix
from gr_afdm.link.format import burst
from gr_afdm.link.format.shaping import Shaper
from gr_afdm.link.schemes import DEFAULT_SCHEME
from gr_afdm.waveform import Waveform, check_waveform


def transmit(
    waveform: Waveform,
    payload: bytes,
    mcs: str = DEFAULT_SCHEME,
    sequence: int = 0,
    sample_rate: float | None = None,
) -> np.ndarray:
    """Turn one packet into the samples of its burst.

    Args:
        payload: 1 to 16,384 bytes.
        mcs: The modulation and coding scheme.
        sequence: The packet's number. It wraps at 65,536.
        sample_rate: In hertz, from the signal's bandwidth up; None for two samples a chip.

    Returns:
        Shape (samples,), complex64, with an RMS of 0.35 and no magnitude above 0.97.

    Raises:
        ValueError: An argument is out of range, or the payload is not bytes.

    Example:
        samples = transmit(Waveform.preset("sdr"), b"hello")
    """
    if not isinstance(payload, bytes | bytearray | memoryview):
        is_byte_array = isinstance(payload, np.ndarray) and payload.dtype == np.uint8
        if not is_byte_array:
            raise ValueError(f"payload is a {type(payload).__name__}. Use bytes.")
    w, number = check_waveform(waveform), checks.integer("sequence", sequence)
    bins = insert_pilot(w, burst.build(w, bytes(payload), mcs, number))
    rate = sample_rate if sample_rate is None else checks.positive("sample_rate", sample_rate)
    with borrowed(Shaper, w, rate) as shape:
        return shape(add_prefix(w, idaft(w, bins)))
