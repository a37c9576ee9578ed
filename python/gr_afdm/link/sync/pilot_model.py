"""The `Model` of one symbol's pilot, which the header's reader and the tracker fit."""

import numpy as np

from gr_afdm.dsp.compiler.simd import padded
from gr_afdm.link.fitting.model import Model, make_model
from gr_afdm.link.fitting.search import delay_cells
from gr_afdm.link.format.layouts import symbol_layout
from gr_afdm.waveform import Waveform

_ECHOES = 16  # chips after a symbol's body, at most. The last symbol's must be in the burst.


def model_span(waveform: Waveform) -> tuple[int, int]:
    """The model's chips, from a symbol's first: its body, and the start of the late echoes."""
    end = waveform.prefix_length + waveform.subcarriers + min(waveform.max_delay + 2, _ECHOES)
    return end - padded(end - waveform.prefix_length), end


def make_pilot_model(waveform: Waveform, antennas: int, kind: str = "afdm") -> Model:
    """The known signal is a run of symbols with no data, at its share of a burst's unit power."""
    w, (first, end) = waveform, model_span(waveform)
    margin = delay_cells(w.max_delay) + w.max_delay + 6
    pilot = symbol_layout(w, kind).pilot_chips
    pilot = pilot * np.sqrt(w.subcarriers / (w.data_length + w.pilot_amplitude**2))
    signal = pilot.take(np.arange(first - margin, end + margin), mode="wrap")
    line = float(abs(np.fft.fft(pilot, norm="forward")).max() ** 2)
    return make_model(signal, margin, w.air_rolloff, antennas, line)
