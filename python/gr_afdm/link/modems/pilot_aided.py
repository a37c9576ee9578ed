"""What the modems of OFDM, OTFS and OCDM share: the steps around each one's equalizer."""

from abc import abstractmethod
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from gr_afdm.detection.antennas import with_equal_noise
from gr_afdm.dsp.daft import demodulate
from gr_afdm.estimation.estimate import Seeds
from gr_afdm.estimation.joint.diffuse import working_noise
from gr_afdm.link.format import burst
from gr_afdm.link.format.burst import Header
from gr_afdm.link.format.layouts import SymbolLayout, symbol_layout
from gr_afdm.link.modems.afdm import AfdmModem
from gr_afdm.link.modems.base import Feedback, Methods, Modem, SoftData
from gr_afdm.link.modems.pilot_estimator import PilotEstimator
from gr_afdm.link.modems.scattering import through
from gr_afdm.link.reception import Equalized
from gr_afdm.paths import Paths
from gr_afdm.waveform import Waveform

FIRST_TOLERANCE, RETRY_TOLERANCE = 0.3, 0.01
"""The share of the noise that an equalizer may add by leaving out a pulse's outer taps."""

_KNOWN_VARIANCE = 1e-6  # of the cells that stand in for the header's
_MOST_SHARE, _LEAST_VARIANCE = 0.9, 1e-4  # as in expectation propagation


class Received(NamedTuple):
    """Symbols, scaled so that a data bin was sent with unit energy.

    Each antenna's rows of `bins` and `paths` follow the last one's, and all have the same noise.
    """

    bins: np.ndarray
    paths: Paths
    noise: np.ndarray  # its variance in a bin, for each symbol
    model: Waveform | None = None  # the one whose pulse the paths have, if not the layout's


def received_rows(
    layout: SymbolLayout,
    model: Waveform,
    bins: np.ndarray,
    paths: Paths,
    noise: np.ndarray,
    chosen: np.ndarray,
) -> Received:
    """Some of each antenna's rows, as an equalizer takes them. `chosen` is a mask for one's."""
    antennas, gain = len(bins) // len(chosen), layout.gain
    rows = np.tile(chosen, antennas)
    scaled = bins[rows] * np.float32(1 / gain), paths[rows], noise[rows] / gain**2
    return Received(*with_equal_noise(*scaled, antennas), model)


def cavity(last: Equalized, posterior: SoftData) -> SoftData:
    """What is known of each cell apart from the equalizer's own view, and each row's variance.

    This is expectation propagation's `extrinsic`, for errors that may differ from cell to cell.
    """
    error, (mean, spread) = last.variance.reshape(len(last.symbols), -1), posterior
    slope = spread / error  # of each mean against the equalizer's symbol
    share = np.minimum(slope.mean(axis=1, keepdims=True), _MOST_SHARE)
    weight = ((1 - slope) / error).mean(axis=1, keepdims=True)
    weight = np.maximum(weight, (1 - _MOST_SHARE) * (1 / error).mean(axis=1, keepdims=True))
    step = (share / weight / error).astype(np.float32)  # On average, this cancels the slope.
    variance = (spread + step**2 * (error - spread)).mean(axis=1, dtype=float)
    return SoftData(mean + step * (mean - last.symbols), variance.clip(_LEAST_VARIANCE, 1))


class PilotAidedModem(Modem):
    """The modem of the layout called `name`. A subclass equalizes the payload's symbols."""

    name: str
    always_reestimates = True

    def __init__(self, waveform: Waveform, methods: Methods) -> None:
        super().__init__(waveform, methods)
        self.layout, self._afdm = symbol_layout(waveform, self.name), AfdmModem(waveform, methods)
        self.model, self.data_hide_noise = self._afdm.model, self._afdm.data_hide_noise
        self.data_cover_pilots = self.layout.pilot_bins is None and methods.equalizer != "one-tap"
        self._through = partial(through, waveform, self.model)
        self._received = partial(received_rows, self.layout, self.model)
        self._estimator = PilotEstimator(self.layout, self._afdm)

    @abstractmethod
    def equalize(self, received: Received, modulations: np.ndarray) -> SoftData:
        """Unbiased data symbols, and their errors' variance. `modulations` names each row's."""

    @abstractmethod
    def cancel(self, received: Received, last: Equalized, feedback: Feedback) -> SoftData:
        """`equalize` for one burst, with what the code says of its cells."""

    def payload(self, cells: SoftData) -> SoftData:
        """One burst's cells, without the rows of its header."""
        first = burst.header_symbols(self.waveform)
        return SoftData(cells.mean[first:], cells.variance[first:])

    def demodulate(self, header: Header, chips: np.ndarray) -> np.ndarray:
        return self.layout.to_bins(chips.reshape(-1, self.waveform.symbol_length))

    def echo(self, header: Header, data: np.ndarray, last: Equalized) -> np.ndarray:
        sent = burst.modulate(self.waveform, header, data.astype(np.complex64))
        chips = self._through(np.tile(sent, (last.antennas, 1)), last.all_paths)
        return chips.reshape(last.antennas, *sent.shape)

    def first_pass(
        self,
        headers: Sequence[Header],
        chips: np.ndarray,
        edges: Sequence[int],
        seeds: Sequence[Paths],
    ) -> Equalized:
        w, lengths = self.waveform, np.diff(edges)
        place = np.arange(edges[-1]) - np.repeat(edges[:-1], lengths)  # of each row in its burst
        in_payload = place >= burst.header_symbols(w)
        rows = chips.reshape(-1, w.symbol_length)
        if not in_payload.any():  # The bursts were all cut short.
            paths = self._afdm.estimate(demodulate(w, rows), Seeds(edges, seeds))
            nothing = SoftData(np.empty((0, self.layout.data_length)), np.empty(0))
            return Equalized(self.layout.to_bins(rows), paths, *self._whole(place, nothing))
        every = np.tile(in_payload, len(chips))
        paths, error = self._estimator.from_pilots(headers, rows, every, Seeds(edges, seeds))
        bins = self.layout.to_bins(rows)
        received = self._received(bins, paths, working_noise(paths) + error, in_payload)
        modulations = np.repeat([header.modulation for header in headers], lengths)[in_payload]
        return Equalized(bins, paths, *self._whole(place, self.equalize(received, modulations)))

    def reestimate(self, header: Header, last: Equalized, data: SoftData) -> Equalized:
        return last._replace(all_paths=self._estimator.from_data(header, last, data))

    def equalize_again(self, header: Header, last: Equalized, feedback: Feedback) -> Equalized:
        bins, paths, place = last.all_bins, last.all_paths, np.arange(len(last.symbols))
        in_payload = place >= burst.header_symbols(self.waveform)
        received = self._received(bins, paths, working_noise(paths), in_payload)
        return Equalized(bins, paths, *self._whole(place, self.cancel(received, last, feedback)))

    def _whole(self, place: np.ndarray, payload: SoftData) -> SoftData:
        """Put the headers' rows among the payloads'. `place` is each row's in its burst."""
        first, width = burst.header_symbols(self.waveform), self.layout.data_length
        mean = burst.stand_ins(first * width).reshape(first, width)[np.minimum(place, first - 1)]
        shape = len(place), *payload.variance.shape[1:]
        variance = np.full(shape, _KNOWN_VARIANCE, payload.variance.dtype)
        mean[place >= first], variance[place >= first] = payload
        return SoftData(mean, variance)
