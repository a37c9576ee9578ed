"""What OFDM, OTFS and OCDM share: AFDM's own estimator fits the paths that their pilots show.

AFDM's pilot leaves a map of the channel, over delay and Doppler, in a window of bins. Any known
signal gives that map too, by its correlation with what was received. So each waveform's pilots
fill the window, and no waveform wins or loses by having the better estimator.
"""

from abc import abstractmethod
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from gr_afdm.channel.propagation import apply_channel
from gr_afdm.detection.antennas import with_equal_noise
from gr_afdm.dsp.daft import demodulate
from gr_afdm.dsp.energy import row_energies
from gr_afdm.estimation.aided import finite_rows
from gr_afdm.estimation.ambiguity import cross_ambiguity
from gr_afdm.estimation.estimate import Seeds
from gr_afdm.estimation.found import replace_rows
from gr_afdm.estimation.joint.diffuse import on_grid, with_second_grid, working_noise
from gr_afdm.estimation.joint.estimator import burst_segments, fit_window
from gr_afdm.estimation.window import derotation, observe, window_bins
from gr_afdm.link.format import burst
from gr_afdm.link.format.burst import Header
from gr_afdm.link.format.layouts import SymbolLayout, symbol_layout
from gr_afdm.link.modems.afdm import AfdmModem
from gr_afdm.link.modems.base import Feedback, Methods, Modem, SoftData
from gr_afdm.link.modems.scattering import scattered_paths, through
from gr_afdm.link.reception import Equalized
from gr_afdm.paths import Paths, unchecked_paths
from gr_afdm.waveform import Waveform

FIRST_TOLERANCE, RETRY_TOLERANCE = 0.3, 0.01
"""The share of the noise that an equalizer may add by leaving out a pulse's outer taps."""

_ROUGH_SIGNIFICANCE = 30.0  # noise variances: above the sidelobes that a correlation lacks
_KNOWN_VARIANCE = 1e-6  # of the cells that stand in for the header's
_MOST_NOISE = 1e30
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
    scaled = bins[rows] * np.float32(1 / gain), _rows(paths, rows), noise[rows] / gain**2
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
        self._afdm_pilot = symbol_layout(self.model, "afdm").pilot_chips
        self._pilot_energy = self._energies(self.layout.pilot_part(self.layout.pilot_chips[None]))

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
        found = self._estimate(rows, np.tile(in_payload, len(chips)), Seeds(edges, seeds))
        assert found.noise_variance is not None
        noise = self._header_noise(headers, rows, found, np.tile(place == 0, len(chips)))
        noise = np.repeat(noise, np.tile(lengths, len(chips)))
        # Each path fits two values' worth of its window's noise, which the equalizer then meets.
        count = np.minimum(2 * np.count_nonzero(found.gain, axis=1), self.model.window_length)
        error = count * found.noise_variance / w.pilot_amplitude**2
        bins, paths = self.layout.to_bins(rows), _with_noise(found, noise)
        received = self._received(bins, paths, working_noise(paths) + error, in_payload)
        modulations = np.repeat([header.modulation for header in headers], lengths)[in_payload]
        return Equalized(bins, paths, *self._whole(place, self.equalize(received, modulations)))

    def reestimate(self, header: Header, last: Equalized, data: SoftData) -> Equalized:
        w, kept, paths = self.waveform, self.layout.kept_chips, last.all_paths
        rows = self.layout.to_chips(last.all_bins)
        known = np.tile(burst.modulate(w, header, data.mean), (last.antennas, 1))
        # Expectation-maximization: the data's uncertain part has energy, but correlates with none.
        uncertain = np.tile(data.variance.sum(axis=1, dtype=float), last.antennas)
        uncertain, energy = uncertain * self.layout.gain**2, self._energies(known * kept)
        residual = (rows - self._through(known, paths)) * kept
        if on_grid(paths).any():
            blocks = residual[:, self.echoed], known[:, self.echoed]
            paths = with_second_grid(self.model, paths, *blocks, energy + uncertain)
        else:
            windows = self._windows(residual, known, energy + uncertain)
            windows += self._pilot_echoes(paths) * (energy / (energy + uncertain))[:, None]
            seeds = Seeds([0, len(data.mean)], [last.paths[len(data.mean) // 2]])
            paths = self._afdm.estimate(windows, seeds)
        echo, chips = self._through(known, paths) * kept, kept[self.echoed].sum()
        # Uncertain data may have fitted some of the noise, up to their variance. Within that
        # range the last estimate stands.
        least = self._energies(rows * kept - echo) / chips
        most = least + uncertain * self._energies(echo) / energy / chips
        assert last.all_paths.noise_variance is not None
        noise = np.clip(last.all_paths.noise_variance, least, most)
        return last._replace(all_paths=_with_noise(paths, _finite(noise)))

    def equalize_again(self, header: Header, last: Equalized, feedback: Feedback) -> Equalized:
        bins, paths, place = last.all_bins, last.all_paths, np.arange(len(last.symbols))
        in_payload = place >= burst.header_symbols(self.waveform)
        received = self._received(bins, paths, working_noise(paths), in_payload)
        return Equalized(bins, paths, *self._whole(place, self.cancel(received, last, feedback)))

    def _header_noise(
        self, headers: Sequence[Header], rows: np.ndarray, paths: Paths, first: np.ndarray
    ) -> np.ndarray:
        """The noise in each burst's first symbol, on each antenna. `first` is a mask of those rows.

        A payload's windows also hold what leaks in from the data. So does the header's, if it has
        no guard; but its data are known, and what the paths leave of them includes their error.
        """
        assert paths.noise_variance is not None
        if not self.data_hide_noise:
            return paths.noise_variance[first]
        w, heard = self.waveform, rows[first]
        sent = np.resize([burst.header_chips(w, header)[0] for header in headers], heard.shape)
        left = heard - self._through(sent, _rows(paths, first))
        return _finite(self._energies(left) / w.subcarriers)

    def _estimate(self, rows: np.ndarray, in_payload: np.ndarray, seeds: Seeds) -> Paths:
        """The paths of each row of chips, from its pilots. A header's are AFDM's own.

        A path between two Doppler bins has sidelobes all over AFDM's window, and a correlation
        cuts them off. So the strong paths are found roughly first, and put in the window whole.
        The correlation then only has to show what they leave.
        """
        w, windows = self.model, np.empty((len(rows), self.model.subcarriers), np.complex64)
        windows[~in_payload] = demodulate(self.waveform, rows[~in_payload])
        windows[in_payload] = self._pilot_windows(rows[in_payload], None)
        window, segments = observe(w, windows), burst_segments(*seeds)
        rough = fit_window(w, window, segments, False, significance=_ROUGH_SIGNIFICANCE)
        windows[in_payload] = self._pilot_windows(rows[in_payload], _rows(rough, in_payload))
        paths = self._afdm.estimate(windows, seeds)
        if not (diffuse := in_payload & on_grid(paths)).any():
            return paths
        return replace_rows(paths, diffuse, scattered_paths(self.layout, w, rows[diffuse]))

    def _pilot_windows(self, rows: np.ndarray, paths: Paths | None) -> np.ndarray:
        """The `_windows` of a payload's rows: `paths`, and the correlation of what they leave."""
        pilots = np.tile(self.layout.pilot_chips, (len(rows), 1))
        left = rows if paths is None else rows - self._through(pilots, paths)
        windows = self._windows(self.layout.pilot_part(left), pilots, self._pilot_energy)
        return windows if paths is None else windows + self._pilot_echoes(paths)

    def _windows(self, chips: np.ndarray, known: np.ndarray, energy: np.ndarray) -> np.ndarray:
        """AFDM's bins, as its pilot would fill them on the channel from `known` to `chips`."""
        w = self.model
        window = cross_ambiguity(w, chips[:, self.echoed], known[:, self.echoed])
        bins = np.zeros((len(chips), w.subcarriers), np.complex64)
        bins[:, window_bins(w)] = finite_rows(window / derotation(w) / energy[:, None])
        return bins

    def _pilot_echoes(self, paths: Paths) -> np.ndarray:
        """AFDM's bins, for its pilot alone through each row's paths."""
        pilots = np.tile(self._afdm_pilot, (len(paths.gain), 1))
        return demodulate(self.model, apply_channel(self.model, pilots, paths))

    def _energies(self, chips: np.ndarray) -> np.ndarray:
        return row_energies(chips[:, self.echoed])

    def _whole(self, place: np.ndarray, payload: SoftData) -> SoftData:
        """Put the headers' rows among the payloads'. `place` is each row's in its burst."""
        first, width = burst.header_symbols(self.waveform), self.layout.data_length
        mean = burst.stand_ins(first * width).reshape(first, width)[np.minimum(place, first - 1)]
        shape = len(place), *payload.variance.shape[1:]
        variance = np.full(shape, _KNOWN_VARIANCE, payload.variance.dtype)
        mean[place >= first], variance[place >= first] = payload
        return SoftData(mean, variance)


def _rows(paths: Paths, chosen: np.ndarray) -> Paths:
    return unchecked_paths(paths.gain[chosen], paths.delay[chosen], paths.doppler[chosen])


def _with_noise(paths: Paths, noise: np.ndarray) -> Paths:
    return unchecked_paths(paths.gain, paths.delay, paths.doppler, noise)


def _finite(noise: np.ndarray) -> np.ndarray:
    """Samples far above the rest of their burst can overflow single precision."""
    return np.nan_to_num(noise, nan=_MOST_NOISE, posinf=_MOST_NOISE)
