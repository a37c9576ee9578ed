"""AFDM's half of the decoder: each way in which it calls the user's estimator and equalizer.

A row is one AFDM symbol. With several antennas, each one's rows follow the last one's.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from gr_afdm.channel.propagation import apply_channel
from gr_afdm.detection.ep import extrinsic
from gr_afdm.detection.equalize import detect
from gr_afdm.detection.lmmse import Detection
from gr_afdm.dsp.daft import daft, demodulate, idaft
from gr_afdm.dsp.pilot import insert_pilot
from gr_afdm.dsp.prefix import add_prefix
from gr_afdm.dsp.qam import decide_bits, map_bits
from gr_afdm.estimation.aided import ChannelPrior, apply_paths
from gr_afdm.estimation.estimate import Seeds, estimate_paths
from gr_afdm.estimation.found import join_rows, replace_rows
from gr_afdm.estimation.joint.diffuse import has_grid
from gr_afdm.estimation.joint.estimator import MOST_ECHOES
from gr_afdm.estimation.overlap import data_density, with_air_pulse
from gr_afdm.link.format import burst
from gr_afdm.link.format.burst import Header
from gr_afdm.link.modems.base import Feedback, Methods, Modem, SoftData
from gr_afdm.link.reception import Equalized, antenna_rows
from gr_afdm.methods import EQUALIZERS, ESTIMATORS, applicable, declared, resolve
from gr_afdm.paths import Paths
from gr_afdm.waveform import Waveform

# The share of the noise that an equalizer may add by leaving out a pulse's outer taps.
_FIRST_TOLERANCE, _RETRY_TOLERANCE = 0.3, 0.01
_REPORT_STEP = 4  # symbols from one that is estimated for a report to the next


class AfdmModem(Modem):
    """Its `model` is the waveform as the estimator and the equalizer take it."""

    def __init__(self, waveform: Waveform, methods: Methods) -> None:
        super().__init__(waveform, methods)
        takes = declared(resolve("estimator", ESTIMATORS, methods.estimator, {}))
        self.model = with_air_pulse(waveform) if "pulse" in takes else waveform
        self._equalizer_takes = declared(resolve("equalizer", EQUALIZERS, methods.equalizer, {}))
        self.data_hide_noise = data_density(self.model) > 0
        self.always_reestimates = self.data_hide_noise or "prior" not in self._equalizer_takes
        self.data_cover_pilots = not waveform.guard and "prior" in self._equalizer_takes
        # The receiver tunes the library's own methods. A user's function keeps its defaults.
        self._estimator_options: dict[str, Any] = {}
        self._equalizer_options: dict[str, Any] = {}
        if isinstance(methods.estimator, str) and "seeds" not in takes and has_grid(self.model):
            limit = {"max_paths": MOST_ECHOES}
            self._estimator_options = applicable("estimator", ESTIMATORS, methods.estimator, limit)
        if isinstance(methods.equalizer, str):
            quick = {"tolerance": _FIRST_TOLERANCE}
            self._equalizer_options = applicable("equalizer", EQUALIZERS, methods.equalizer, quick)

    def first_pass(
        self,
        headers: Sequence[Header],
        chips: np.ndarray,
        edges: Sequence[int],
        seeds: Sequence[Paths],
    ) -> Equalized:
        symbols = chips.reshape(-1, self.waveform.symbol_length)
        bins = demodulate(self.waveform, symbols)
        paths = self.estimate(bins, Seeds(edges, seeds))
        return self.equalize(
            headers, bins, paths, edges, symbols if self.model is self.waveform else None
        )

    def demodulate(self, header: Header, chips: np.ndarray) -> np.ndarray:
        return demodulate(self.waveform, chips.reshape(-1, self.waveform.symbol_length))

    def echo(self, header: Header, data: np.ndarray, last: Equalized) -> np.ndarray:
        w, length = self.model, self.waveform.symbol_length
        sent = add_prefix(w, idaft(w, insert_pilot(w, data.astype(np.complex64))))
        chips = apply_channel(w, np.tile(sent, (last.antennas, 1)), last.all_paths)
        first = w.prefix_length - self.waveform.prefix_length
        return chips[:, first : first + length].reshape(last.antennas, -1, length)

    def estimate(self, bins: np.ndarray, seeds: Seeds, prior: ChannelPrior | None = None) -> Paths:
        """Estimate from the pilots, and with a prior from the data too."""
        method, options = self.methods.estimator, self._estimator_options
        return estimate_paths(self.model, bins, method, seeds=seeds, prior=prior, **options)

    def reestimate(self, header: Header, last: Equalized, data: SoftData) -> Equalized:
        bins, antennas = last.all_bins, last.antennas
        mean, variance = np.tile(data.mean, (antennas, 1)), np.tile(_by_row(data), antennas)
        prior = ChannelPrior(last.all_paths, mean, variance)
        seeds = Seeds([0, len(data.mean)], [last.paths[len(data.mean) // 2]])
        return last._replace(all_paths=self.estimate(bins, seeds, prior))

    def with_known_data(
        self, headers: Sequence[Header], lasts: Sequence[Equalized], sent: Sequence[np.ndarray]
    ) -> list[Equalized]:
        """Estimate every fourth symbol again, the middle one among them, for all bursts at once.

        One symbol of known data shows paths far below the noise. The others take its noise level.
        """
        edges, antennas = [0, *accumulate(map(len, sent))], lasts[0].antennas
        parts = [
            (last, slice(antenna * len(cells), (antenna + 1) * len(cells)))
            for antenna in range(antennas)
            for last, cells in zip(lasts, sent, strict=True)
        ]
        paths = join_rows([last.all_paths[rows] for last, rows in parts])
        bins = np.concatenate([last.all_bins[rows] for last, rows in parts])
        behind = np.concatenate([_rows_behind(len(cells)) for cells in sent] * antennas)
        picked = behind == 0
        mean = np.concatenate([*sent] * antennas)[picked]
        prior, count = ChannelPrior(paths[picked], mean, np.zeros(len(mean))), len(mean) // antennas
        seeds = Seeds(range(count + 1), [prior.paths[row] for row in range(count)])
        paths = replace_rows(paths, picked, self.estimate(bins[picked], seeds, prior))
        assert paths.noise_variance is not None
        paths = replace(paths, noise_variance=paths.noise_variance[np.arange(len(bins)) - behind])
        return [
            last._replace(all_paths=paths[antenna_rows(*span, edges[-1], antennas)])
            for last, span in zip(lasts, pairwise(edges), strict=True)
        ]

    def equalize(
        self,
        headers: Sequence[Header],
        bins: np.ndarray,
        paths: Paths,
        edges: Sequence[int],
        samples: np.ndarray | None = None,
    ) -> Equalized:
        """Equalize bursts, in one call where possible, which fills the solver's lanes.

        `samples` is as for `detect`.
        """
        antennas = len(bins) // edges[-1]
        linear = "any-modulation" in self._equalizer_takes
        if linear or all(header.modulation == "qpsk" for header in headers):
            symbols, variance, _, ratios = self._detect(bins, paths, "qpsk", antennas, samples)
            return Equalized(bins, paths, symbols, variance, ratios)
        picks = (antenna_rows(*span, edges[-1], antennas) for span in pairwise(edges))
        each = [
            self._equalize_one(header, bins[rows], paths[rows], antennas)
            for header, rows in zip(headers, picks, strict=True)
        ]
        symbols = np.concatenate([one.symbols for one in each])
        variance, ratios = np.concatenate([one.variance for one in each]), None
        if soft := [one.ratios for one in each if one.ratios is not None]:
            widest = max(part.shape[1] for part in soft)
            ratios = np.vstack(
                [np.pad(part, ((0, 0), (0, widest - part.shape[1]))) for part in soft]
            )
        return Equalized(bins, paths, symbols, variance, ratios)

    def equalize_again(self, header: Header, last: Equalized, feedback: Feedback) -> Equalized:
        bins, paths = last.all_bins, last.all_paths
        if "prior" not in self._equalizer_takes:
            return self.equalize([header], bins, paths, [0, len(last.symbols)])
        data, known = feedback.posterior, slice(header.known_cells(self.waveform))
        mean, variance = extrinsic(last.symbols, last.variance, data.mean, _by_row(data))
        mean.flat[known] = data.mean.flat[known]
        options = dict.fromkeys(self._equalizer_options, _RETRY_TOLERANCE)
        choice = self.methods.equalizer, header.modulation, options | {"prior": (mean, variance)}
        symbols, variance, _, ratios = detect(self.model, bins, paths, None, *choice, last.antennas)
        return Equalized(bins, paths, symbols, variance, ratios)

    def _detect(
        self,
        bins: np.ndarray,
        paths: Paths,
        modulation: str,
        antennas: int,
        samples: np.ndarray | None = None,
    ) -> Detection:
        choice = self.methods.equalizer, modulation, self._equalizer_options
        return detect(self.model, bins, paths, None, *choice, antennas, samples)

    def _equalize_one(
        self, header: Header, bins: np.ndarray, paths: Paths, antennas: int
    ) -> Detection:
        """For an equalizer that expects one constellation, although the header is QPSK.

        The header is known, so its cells are first moved to the nearest points of the payload's.
        """
        w, modulation = self.model, header.modulation
        move = np.zeros((len(bins) // antennas, w.data_length), np.complex64)
        known = burst.known_symbols(header, min(header.known_cells(self.waveform), move.size))
        move.flat[: len(known)] = map_bits(decide_bits(known, modulation), modulation) - known
        sent = insert_pilot(w, np.tile(move, (antennas, 1)))
        sent[:, w.pilot_index] = 0
        moved = bins + daft(w, apply_paths(w, idaft(w, sent), paths))
        detection = self._detect(moved, paths, modulation, antennas)
        return detection._replace(symbols=detection.symbols - move)


@lru_cache(maxsize=64)
def _rows_behind(symbols: int) -> np.ndarray:
    """How far each symbol of a burst lies behind the nearest that is estimated for its report."""
    rows = np.arange(symbols)
    picked = rows[symbols // 2 % _REPORT_STEP :: _REPORT_STEP]
    return (
        rows - picked[np.searchsorted(picked, rows - _REPORT_STEP // 2).clip(max=len(picked) - 1)]
    )


def _by_row(data: SoftData) -> np.ndarray:
    """A chirp spreads each cell over its whole symbol, so only the mean variance matters."""
    return data.variance.mean(axis=1, dtype=float)
