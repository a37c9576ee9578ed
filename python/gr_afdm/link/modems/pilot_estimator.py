"""The channel of OFDM, OTFS and OCDM: AFDM's own estimator fits the paths that their pilots show.

AFDM's pilot leaves a map of the channel, over delay and Doppler, in a window of bins. Any known
signal gives that map too, by its correlation with what was received. So each waveform's pilots
fill the window, and no waveform wins or loses by having the better estimator.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np

from gr_afdm.channel.propagation import apply_channel
from gr_afdm.dsp.daft import demodulate
from gr_afdm.dsp.energy import row_energies
from gr_afdm.estimation.aided import MOST_NOISE, finite_rows
from gr_afdm.estimation.ambiguity import cross_ambiguity
from gr_afdm.estimation.estimate import Seeds
from gr_afdm.estimation.found import replace_rows
from gr_afdm.estimation.joint.diffuse import on_grid, with_second_grid
from gr_afdm.estimation.joint.estimator import burst_segments, fit_window
from gr_afdm.estimation.window import derotation, observe, window_bins
from gr_afdm.link.format import burst
from gr_afdm.link.format.burst import Header
from gr_afdm.link.format.layouts import SymbolLayout, symbol_layout
from gr_afdm.link.modems.afdm import AfdmModem
from gr_afdm.link.modems.base import SoftData
from gr_afdm.link.modems.scattering import scattered_paths, through
from gr_afdm.link.reception import Equalized
from gr_afdm.paths import Paths, unchecked_paths

_ROUGH_SIGNIFICANCE = 30.0  # noise variances: above the sidelobes that a correlation lacks


class PilotEstimator:
    """Estimates the paths and the noise in each row of a layout's bursts, by the method of `afdm`.

    Each antenna's rows follow the last one's.
    """

    def __init__(self, layout: SymbolLayout, afdm: AfdmModem) -> None:
        self.layout, self.waveform, self.model = layout, layout.waveform, afdm.model
        self._afdm, self._through = afdm, partial(through, layout.waveform, afdm.model)
        self._afdm_pilot = symbol_layout(self.model, "afdm").pilot_chips
        self._pilot_energy = self._energies(layout.pilot_part(layout.pilot_chips[None]))

    def from_pilots(
        self, headers: Sequence[Header], rows: np.ndarray, in_payload: np.ndarray, seeds: Seeds
    ) -> tuple[Paths, np.ndarray]:
        """The paths of a batch's rows of chips, and the variance that their errors add to a bin."""
        found, lengths = self._estimate(rows, in_payload, seeds), np.diff(seeds.edges)
        assert found.noise_variance is not None
        lengths = np.tile(lengths, len(rows) // seeds.edges[-1])
        noise = self._header_noise(headers, rows, found, lengths.cumsum() - lengths)
        # Each path fits two values' worth of its window's noise, which the equalizer then meets.
        count = np.minimum(2 * np.count_nonzero(found.gain, axis=1), self.model.window_length)
        error = count * found.noise_variance / self.waveform.pilot_amplitude**2
        return _with_noise(found, noise.repeat(lengths)), error

    def from_data(self, header: Header, last: Equalized, data: SoftData) -> Paths:
        """One burst's paths again, with its soft data as more pilots."""
        paths, kept = last.all_paths, self.layout.kept_chips
        known = np.tile(burst.modulate(self.waveform, header, data.mean), (last.antennas, 1))
        # Expectation-maximization: the data's uncertain part has energy, but correlates with none.
        uncertain = np.tile(data.variance.sum(axis=1, dtype=float), last.antennas)
        uncertain, energy = uncertain * self.layout.gain**2, self._energies(known * kept)
        rows = self.layout.to_chips(last.all_bins) * kept
        residual, total = rows - self._through(known, paths) * kept, energy + uncertain
        # An uncertain cell's mean was equalized with the last estimate, so it biases the fit toward
        # that estimate. Where the pilots have bins of their own, they replace this share of it.
        share = _slope(last, data) * (1 - self._pilot_energy / total)
        share, own_bins = share.astype(np.float32)[:, None], self.layout.pilot_bins is not None
        if not (diffuse := bool(on_grid(paths).any())):
            windows = self._windows(residual, known, total)
            if own_bins:
                windows += share * self._pilot_windows(residual, None)
            windows += self._pilot_echoes(paths) * (energy / total)[:, None]
            seeds = Seeds([0, len(data.mean)], [last.paths[len(data.mean) // 2]])
            paths = self._afdm.estimate(windows, seeds)
        if own_bins and on_grid(paths).any():
            paths, diffuse = self._scattered_without_data(last, residual), True
            change = self._through(known, paths) * kept - (rows - residual)
            rows, residual = rows + share * change, residual - (1 - share) * change
        if diffuse:
            blocks = residual[:, self._afdm.echoed], known[:, self._afdm.echoed]
            paths = with_second_grid(self.model, paths, *blocks, total)
        echo = self._through(known, paths) * kept
        uncertain *= self._energies(echo) / energy
        return _with_noise(paths, self._noise_again(rows - echo, paths, uncertain, len(data.mean)))

    def _header_noise(
        self, headers: Sequence[Header], rows: np.ndarray, paths: Paths, first: np.ndarray
    ) -> np.ndarray:
        """The noise in each burst's first symbol, on each antenna. `first` lists those rows.

        A payload's windows also hold what leaks in from the data. So does the header's, if it has
        no guard; but its data are known, and what the paths leave of them includes their error.
        """
        assert paths.noise_variance is not None
        if not self._afdm.data_hide_noise:
            return paths.noise_variance[first]
        w, heard = self.waveform, rows[first]
        sent = np.resize([burst.header_chips(w, header)[0] for header in headers], heard.shape)
        left = heard - self._through(sent, paths[first])
        return _finite(self._energies(left) / w.subcarriers)

    def _noise_again(
        self, residual: np.ndarray, paths: Paths, uncertain: np.ndarray, symbols: int
    ) -> np.ndarray:
        """Each row's noise after a fit to the data, whose uncertain part has that much energy.

        Such data may have fitted some of the noise, up to that energy. Within that range the
        header's residual is used, as its data are known. Fitting K gains to N chips lowers that
        residual by K/N of the noise, and the gains' errors add K/N for the equalizer.
        """
        chips = self.layout.kept_chips[self._afdm.echoed].sum()
        least, gains = self._energies(residual) / chips, np.count_nonzero(paths.gain, axis=1)
        noise = least[::symbols].repeat(symbols) * (1 + 2 * gains / chips)
        return _finite(np.clip(noise, least, least + uncertain / chips))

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
        windows[in_payload] = self._pilot_windows(rows[in_payload], rough[in_payload])
        paths = self._afdm.estimate(windows, seeds)
        if not (diffuse := in_payload & on_grid(paths)).any():
            return paths
        return replace_rows(paths, diffuse, scattered_paths(self.layout, w, rows[diffuse]))

    def _scattered_without_data(self, last: Equalized, residual: np.ndarray) -> Paths:
        """The grid from the payload's pilots again, after cancelling the data's leakage into them.

        The decisions need not be right, as only a small part of their errors leaks.
        """
        place = np.tile(np.arange(len(last.symbols)), last.antennas)
        in_payload = place >= burst.header_symbols(self.waveform)
        pilots = np.tile(self.layout.pilot_chips, (np.count_nonzero(in_payload), 1))
        heard = residual[in_payload] + self._through(pilots, last.all_paths[in_payload])
        again = scattered_paths(self.layout, self.model, heard)
        return replace_rows(last.all_paths, in_payload, again)

    def _pilot_windows(self, rows: np.ndarray, paths: Paths | None) -> np.ndarray:
        """The `_windows` of a payload's rows: `paths`, and the correlation of what they leave."""
        pilots = np.tile(self.layout.pilot_chips, (len(rows), 1))
        left = rows if paths is None else rows - self._through(pilots, paths)
        windows = self._windows(self.layout.pilot_part(left), pilots, self._pilot_energy)
        return windows if paths is None else windows + self._pilot_echoes(paths)

    def _windows(self, chips: np.ndarray, known: np.ndarray, energy: np.ndarray) -> np.ndarray:
        """AFDM's bins, as its pilot would fill them on the channel from `known` to `chips`."""
        w = self.model
        window = cross_ambiguity(w, chips[:, self._afdm.echoed], known[:, self._afdm.echoed])
        bins = np.zeros((len(chips), w.subcarriers), np.complex64)
        bins[:, window_bins(w)] = finite_rows(window / derotation(w) / energy[:, None])
        return bins

    def _pilot_echoes(self, paths: Paths) -> np.ndarray:
        """AFDM's bins, for its pilot alone through each row's paths."""
        pilots = np.tile(self._afdm_pilot, (len(paths.gain), 1))
        return demodulate(self.model, apply_channel(self.model, pilots, paths))

    def _energies(self, chips: np.ndarray) -> np.ndarray:
        return row_energies(chips[:, self._afdm.echoed])


def _slope(last: Equalized, data: SoftData) -> np.ndarray:
    """How far each row's means move with the equalizer's symbols: 0 if known, and at most 1."""
    slope = data.variance / last.variance.reshape(len(last.symbols), -1)
    return np.tile(slope.mean(axis=1).clip(max=1), last.antennas)


def _with_noise(paths: Paths, noise: np.ndarray) -> Paths:
    return unchecked_paths(paths.gain, paths.delay, paths.doppler, noise)


def _finite(noise: np.ndarray) -> np.ndarray:
    """Samples far above the rest of their burst can overflow single precision."""
    return np.nan_to_num(noise, nan=MOST_NOISE, posinf=MOST_NOISE)
