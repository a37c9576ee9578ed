"""An estimator's error, when the sender faded the signal with a channel known from its seed.

The radios add an unknown gain, phase, carrier offset, delay and clock offset. These five are fitted
to the received symbols, given the known data and rays, so no estimator has a say in the truth that
it is held to. The NMSE is then ‖Ĥx − Hx‖² / ‖Hx‖² for the symbols x that were sent. Its mean over
white x is the paper's ‖Ĥ − H‖² / ‖H‖².
"""

import numpy as np
import scipy.fft

from gr_afdm.channel.profiles import Rays
from gr_afdm.experiment.sent import SentBurst
from gr_afdm.experiment.sounding import pulse_response
from gr_afdm.link.format import preamble
from gr_afdm.link.format.shaping import LEAD
from gr_afdm.link.modems.base import Modem
from gr_afdm.link.reception import Equalized
from gr_afdm.waveform import Waveform

_MAX_CHIPS = 6300  # Later in a burst the synchronizer may move its timing, which the fit cannot.
_STEPS = 3  # of Gauss and Newton's method
_MARGIN_CHIPS = 4  # by which the synchronizer's delay window may miss the paths
_MARGIN_SUBCARRIERS = 2  # the same for Doppler


class KnownChannel:
    """The first symbols of one burst as they would have arrived without noise.

    Args:
        start: When the burst began, in seconds on the rays' clock.
        received: Its first pass through any receiver, of which only the bins are read.

    Attributes:
        misfit: The power of what the known channel leaves unexplained, over the power that it
            explains. It is about 1 / SNR if the rays are the right ones.
    """

    def __init__(
        self, sent: SentBurst, rays: Rays, start: float, received: Equalized, antenna: int = 0
    ) -> None:
        w, first, count = sent.waveform, sent.first_row, len(sent.data)
        end = min(max(_MAX_CHIPS // w.symbol_length, first + 1), count)
        self._waveform, self._sent, self._rows = w, sent, np.arange(first, end) + antenna * count
        self._chips = np.arange(first * w.symbol_length, end * w.symbol_length)
        bins = received.all_bins[self._rows]
        rays = rays.at(start + (LEAD + preamble.LENGTH) / w.chip_rate)
        self._spectrum = _faded_spectrum(w, sent.symbols[: end + 1].ravel(), rays)
        self._frequencies = scipy.fft.fftfreq(len(self._spectrum), 0.5)  # in cycles a chip
        self._truth = self._fit(bins.ravel(), *self._search(sent.layout.to_chips(bins).ravel()))
        self.misfit = _error_ratio(bins.ravel(), self._truth)

    def nmse(self, modem: Modem, estimated: Equalized) -> float:
        """An estimate's error, as a power ratio."""
        sent, matrix = self._sent, estimated.all_paths.matrix
        if matrix is not None:
            bins = (matrix[self._rows] @ sent.bins[: len(self._rows), :, None]).ravel()
        else:
            echo = modem.echo(sent.header, sent.data, estimated)
            bins = self._bins(echo.reshape(-1, echo.shape[-1])[self._rows])
        return _error_ratio(bins, self._truth)

    def _bins(self, chips: np.ndarray) -> np.ndarray:
        symbols = chips.reshape(-1, self._waveform.symbol_length).astype(np.complex64)
        return self._sent.layout.to_bins(symbols).ravel().astype(complex)

    def _search(self, received: np.ndarray) -> tuple[float, float]:
        """The delay, to half a chip, and the frequency at which the correlation peaks."""
        w, faded = self._waveform, scipy.fft.ifft(self._spectrum)
        reach = 2 * (w.max_delay + _MARGIN_CHIPS)
        halves = np.arange(-reach, reach + 1)
        # Neighbouring chips are summed first, as far as the highest frequency allows.
        pool = max(w.subcarriers // (8 * (w.max_doppler + _MARGIN_SUBCARRIERS)), 1)
        spread = np.zeros(-(-(self._chips[-1] + 1) // pool) * pool, np.complex64)
        spread[self._chips] = received
        places = 2 * np.arange(len(spread))
        products = [spread * faded.take(places - half, mode="wrap").conj() for half in halves]
        pooled = np.reshape(products, (len(halves), -1, pool)).sum(axis=2)
        size = scipy.fft.next_fast_len(4 * pooled.shape[1])
        peak = np.unravel_index(abs(scipy.fft.fft(pooled, size)).argmax(), (len(halves), size))
        return float(halves[peak[0]] / 2), scipy.fft.fftfreq(size, pool)[peak[1]]

    def _fit(self, received: np.ndarray, delay: float, frequency: float) -> np.ndarray:
        """Refine the delay and the frequency. The clock's offset is small enough to be linear."""
        times, omega = self._chips - self._chips.mean(), 2j * np.pi * self._frequencies
        for _ in range(_STEPS):
            delayed = self._spectrum * np.exp(-omega * delay)
            both = scipy.fft.ifft([delayed, -omega * delayed])[:, 2 * self._chips]
            both *= np.exp(2j * np.pi * frequency * times)
            model, slope, turn, stretch = map(self._bins, [*both, *(both * times)])
            gain = np.vdot(model, received) / (np.vdot(model, model).real or 1)
            columns = [model, 1j * model, slope, 2j * np.pi * turn, stretch]
            jacobian = gain * np.array(columns)
            gram, target = (jacobian.conj() @ jacobian.T).real, received - gain * model
            step = np.linalg.lstsq(gram, (jacobian.conj() @ target).real, rcond=1e-14)[0]
            delay, frequency = delay + step[2], frequency + step[3]
        return gain * model + step @ jacobian


def _faded_spectrum(waveform: Waveform, chips: np.ndarray, rays: Rays) -> np.ndarray:
    """The spectrum, at two samples a chip, of chips after both pulse filters and the rays.

    The rays' mean delay and Doppler are left out, since the synchronizer removes them.
    """
    w, power = waveform, abs(rays.gain) ** 2
    size = scipy.fft.next_fast_len(len(chips) + 4 * (w.max_delay + _MARGIN_CHIPS))
    frequencies = scipy.fft.fftfreq(2 * size, 0.5)
    response = pulse_response(frequencies, w.air_rolloff) ** 2
    shaped = np.tile(scipy.fft.fft(chips, size), 2) * response
    delays = (rays.delay - np.average(rays.delay, weights=power)) * w.chip_rate
    shifts = (rays.doppler - np.average(rays.doppler, weights=power)) / w.chip_rate
    gains = rays.gain * np.exp(-2j * np.pi * rays.doppler * rays.delay)
    # A ray's phase counts the time of arrival, which is later than these chips by the mean delay.
    gains = gains * np.exp(2j * np.pi * rays.doppler * np.average(rays.delay, weights=power))
    width = int(np.sqrt(2 * size)) + 1
    steps, faded = np.arange(width) / 2, np.zeros(2 * size, complex)
    for delay in np.unique(delays):
        turns = 2j * np.pi * np.outer(steps, shifts[delays == delay])
        # exp(a + b) = exp(a) exp(b): two short tables give every sample's phasor.
        fading = (np.exp(width * turns) * gains[delays == delay]) @ np.exp(turns).T
        delayed = scipy.fft.ifft(shaped * np.exp(-2j * np.pi * frequencies * delay))
        faded += delayed * fading.ravel()[: 2 * size]
    return scipy.fft.fft(faded)


def _error_ratio(values: np.ndarray, truth: np.ndarray) -> float:
    return float(np.linalg.norm(values - truth) ** 2 / (np.linalg.norm(truth) ** 2 or 1))
