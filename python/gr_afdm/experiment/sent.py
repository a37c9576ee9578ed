"""Rebuild what was sent, from a burst's header and its payload."""

from functools import cached_property

import numpy as np
import scipy.fft

from gr_afdm.dsp import pulse
from gr_afdm.dsp.pool import borrowed
from gr_afdm.link.format import burst
from gr_afdm.link.format.burst import Header
from gr_afdm.link.format.shaping import Shaper
from gr_afdm.waveform import Waveform


class SentBurst:
    """One burst at each stage of the transmitter, up to its peak limiter.

    Attributes:
        data: The data symbols, shape (symbols, data_length).
        known: How many of them come before the payload's.
        first_row: The first symbol with the burst's own waveform. The header's are always AFDM.
    """

    def __init__(self, waveform: Waveform, header: Header, payload: bytes) -> None:
        self.waveform, self.header, self.payload = waveform, header, payload
        self.layout, self.known = header.layout(waveform), header.known_cells(waveform)
        self.data = burst.data_symbols(waveform, header, burst.message_bits(header, payload))
        self.first_row = 0 if header.waveform == "afdm" else burst.header_symbols(waveform)

    @property
    def payload_cells(self) -> np.ndarray:
        return self.data.ravel()[self.known :]

    @cached_property
    def bins(self) -> np.ndarray:
        """The data with the pilots, from `first_row` on."""
        return self.layout.insert_pilots(self.data[self.first_row :]) * np.float32(self.layout.gain)

    @cached_property
    def symbols(self) -> np.ndarray:
        """Their chips, shape (symbols, symbol_length)."""
        return burst.modulate(self.waveform, self.header, self.data)

    def chips(self) -> np.ndarray:
        """All of the burst's, from the preamble's ramp on."""
        with borrowed(Shaper, self.waveform, None) as shaper:
            return shaper.chips(self.symbols)

    @property
    def symbol_energy(self) -> float:
        """A data symbol's energy over a chip's mean power. Es/N0 is the SNR times this."""
        w = self.waveform
        return self.layout.gain**2 * w.subcarriers / (w.data_length + w.pilot_amplitude**2)

    def peak_ratios(self) -> np.ndarray:
        """The PAPR of each symbol from `first_row` on, with its pulse, at four samples a chip."""
        rows = self.symbols[self.first_row :]
        shaped = pulse.shape(rows.ravel(), self.waveform.air_rolloff)
        spectrum = scipy.fft.fft(shaped, size := scipy.fft.next_fast_len(len(shaped)))
        spectrum *= np.exp(1j * np.pi * scipy.fft.fftfreq(size).astype(np.float32))
        phases = shaped, scipy.fft.ifft(spectrum, overwrite_x=True)  # half a sample apart
        kept = slice(2 * pulse.SENT_REACH, 2 * (pulse.SENT_REACH + rows.size))
        power = np.hstack([abs(each[kept].reshape(len(rows), -1)) ** 2 for each in phases])
        return power.max(axis=1) / power.mean()
