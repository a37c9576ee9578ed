"""The receiver's stages between the synchronizer and the CRC.

`Receiver` calls them in order, and each separate block calls one. They take one row a symbol. With
several antennas, each one's rows follow the last one's.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby, pairwise
from typing import Any, NamedTuple

import numpy as np

from gr_afdm.detection.antennas import with_equal_noise
from gr_afdm.detection.ep import cancel, extrinsic
from gr_afdm.detection.equalize import detect
from gr_afdm.detection.soft import bit_ratios
from gr_afdm.dsp.daft import daft, idaft
from gr_afdm.dsp.daft import demodulate as demodulate
from gr_afdm.dsp.pilot import insert_pilot
from gr_afdm.dsp.qam import bits_per_symbol, decide_bits, map_bits
from gr_afdm.estimation.estimate import estimate_paths
from gr_afdm.estimation.joint.aided import (
    aided_paths,
    corrected_paths,
    reestimated_paths,
    through,
    with_pilot_noise,
)
from gr_afdm.estimation.joint.diffuse import has_grid, on_grid, working_noise
from gr_afdm.estimation.joint.estimator import Segments, burst_segments, track
from gr_afdm.link.coding.slots import Decoded
from gr_afdm.link.format import burst
from gr_afdm.link.format.burst import HEADER_CELLS, Header
from gr_afdm.link.reception import Pass, antenna_rows
from gr_afdm.methods import EQUALIZERS, ESTIMATORS, Method, applicable, resolve
from gr_afdm.paths import Paths
from gr_afdm.waveform import Waveform

_LINEAR = ("lmmse", "lmmse-printed")  # They do not look at the constellation.
_TAKES_PRIOR = ("lmmse", "ep")  # With a prior from the decoder, both are the same linear step.
# The share of the noise that "lmmse" may add by leaving out a pulse's outer taps.
_FIRST_TOLERANCE, _RETRY_TOLERANCE = 0.3, 0.01
_MOST_PATHS, _HURRIED_PATHS = 14, 8


class SoftData(NamedTuple):
    """What is known of a burst's data symbols."""

    mean: np.ndarray  # (symbols, data_length)
    variance: np.ndarray  # each row's mean: (symbols,)


class Decoding(NamedTuple):
    """One burst's payload and CRC as decoded, right or wrong."""

    decoded: Decoded
    ratios: np.ndarray  # the log-likelihood ratios that went in


def decode(waveform: Waveform, header: Header, equalized: Pass) -> Decoding | None:
    """Decode one burst. None if it was cut short."""
    return decode_each(waveform, [header], equalized, [0, len(equalized.symbols)])[0]


def decode_each(
    waveform: Waveform, headers: Sequence[Header], equalized: Pass, edges: Sequence[int]
) -> list[Decoding | None]:
    """`decode` for a batch. Neighbours of one size and scheme share a call of each kernel."""
    results: list[Decoding | None] = []
    bursts = zip(headers, pairwise(edges), strict=True)
    for (length, mcs, rows), alike in groupby((h.length, h.mcs, b - a) for h, (a, b) in bursts):
        header, count = Header(length, mcs, 0), len(list(alike))
        if rows != header.symbols(waveform):
            results += [None] * count
            continue
        span = slice(edges[len(results)], edges[len(results) + count])
        ratios = bit_ratios(equalized.symbols[span], equalized.variance[span], header.modulation)
        first = HEADER_CELLS * bits_per_symbol(header.modulation)
        ratios = np.ascontiguousarray(ratios).reshape(count, -1)
        decoded = header.code.decode_each(ratios, first, header.bits)
        results += map(Decoding, decoded, ratios[:, first:])
    return results


def soft_data(waveform: Waveform, header: Header, decoding: Decoding) -> SoftData:
    """After a failed CRC: the data symbols, given the equalizer's output and the code."""
    ratios = decoding.ratios + decoding.decoded.extrinsic()
    mean, variance = burst.soft_symbols(waveform, header, ratios)
    return SoftData(mean, variance.mean(axis=1, dtype=float))


def known_data(waveform: Waveform, header: Header, bits: np.ndarray) -> SoftData:
    """After a good CRC: the data symbols that were sent."""
    sent = burst.data_symbols(waveform, header, bits)
    return SoftData(sent, np.zeros(len(sent)))


@dataclass(frozen=True)
class Methods:
    """The user's estimator and equalizer, and each way in which the receiver calls them."""

    waveform: Waveform
    estimator: Method
    equalizer: Method

    def __post_init__(self) -> None:
        resolve("estimator", ESTIMATORS, self.estimator, {})
        resolve("equalizer", EQUALIZERS, self.equalizer, {})

    @property
    def built_in(self) -> bool:
        """Whether both are the library's own, which several threads may call at once."""
        return isinstance(self.estimator, str) and isinstance(self.equalizer, str)

    @property
    def takes_prior(self) -> bool:
        """Whether the equalizer can use what a decoder believes about the data."""
        return self.equalizer in _TAKES_PRIOR

    def estimate(
        self,
        bins: np.ndarray,
        edges: Sequence[int],
        seeds: Sequence[Paths | None] = (),
        hurried: bool = False,
    ) -> Paths:
        """Estimate from the pilots. Burst i is the symbols from edges[i] to edges[i + 1].

        Only "joint" starts from `seeds`, the paths that each burst's preamble showed. If
        `hurried`, it seeks fewer paths before it takes the channel as diffuse.
        """
        if self.estimator != "joint":
            return self._estimate_each(bins)
        options = self._estimator_options(_HURRIED_PATHS if hurried else _MOST_PATHS)
        return track(self.waveform, bins, burst_segments(edges, seeds), **options)

    def reestimate(self, last: Pass, data: SoftData) -> Paths:
        """Estimate one burst's paths again, with its data as more pilots."""
        w, bins, paths = self.waveform, last.all_bins, last.all_paths
        known = np.tile(data.mean, (last.antennas, 1)), np.tile(data.variance, last.antennas)
        if self.estimator != "joint":
            return reestimated_paths(w, bins, paths, *known, self._estimate_each)
        if on_grid(paths).any():
            return corrected_paths(w, bins, paths, *known)
        segments = burst_segments([0, len(data.mean)])
        best, middles = last.paths, (segments.edges[:-1] + segments.edges[1:]) // 2
        segments = Segments(segments.edges, segments.follows & False, [best[i] for i in middles])
        return aided_paths(w, bins, paths, *known, w.rolloff is not None, segments)

    def equalize(
        self,
        headers: Sequence[Header],
        bins: np.ndarray,
        paths: Paths,
        edges: Sequence[int],
        samples: np.ndarray | None = None,
    ) -> Pass:
        """Equalize bursts, in one call where possible, which fills the solver's lanes.

        `samples` is as for `detect`.
        """
        antennas = len(bins) // edges[-1]
        if self.equalizer in _LINEAR or all(header.modulation == "qpsk" for header in headers):
            return Pass(bins, paths, *self._detect(bins, paths, "qpsk", antennas, samples))
        picks = (antenna_rows(*span, edges[-1], antennas) for span in pairwise(edges))
        each = [
            self._equalize_one(header, bins[rows], paths[rows], antennas)
            for header, rows in zip(headers, picks, strict=True)
        ]
        return Pass(bins, paths, *map(np.concatenate, zip(*each, strict=True)))

    def equalize_again(self, header: Header, last: Pass, paths: Paths, data: SoftData) -> Pass:
        """Equalize one burst after cancelling its soft data (turbo equalization)."""
        w, bins = self.waveform, last.all_bins
        if not self.takes_prior:
            return self.equalize([header], bins, paths, [0, len(last.symbols)])
        prior_mean, prior_variance = extrinsic(last.symbols, last.variance, *data)
        prior_mean.flat[:HEADER_CELLS] = data.mean.flat[:HEADER_CELLS]  # The header is known.
        rows, scaled, noise = with_equal_noise(bins, paths, working_noise(paths), last.antennas)
        prior = prior_mean, prior_variance
        equalized = cancel(w, scaled, idaft(w, rows), noise, *prior, _RETRY_TOLERANCE)
        return Pass(bins, paths, equalized.symbols, equalized.variance)

    def _estimator_options(self, max_paths: int = _MOST_PATHS) -> dict[str, Any]:
        """Past `max_paths`, "joint" takes the channel as diffuse and estimates it on a grid."""
        if callable(self.estimator) or not has_grid(self.waveform):
            return {}
        return applicable("estimator", ESTIMATORS, self.estimator, {"max_paths": max_paths})

    def _estimate_each(self, bins: np.ndarray) -> Paths:
        paths = estimate_paths(self.waveform, bins, self.estimator, **self._estimator_options())
        return with_pilot_noise(self.waveform, bins, paths)

    def _detect(
        self,
        bins: np.ndarray,
        paths: Paths,
        modulation: str,
        antennas: int,
        samples: np.ndarray | None = None,
    ) -> tuple[np.ndarray, np.ndarray]:
        options = {"tolerance": _FIRST_TOLERANCE} if self.equalizer == "lmmse" else {}
        choice = self.equalizer, modulation, options
        symbols, variance, _ = detect(self.waveform, bins, paths, None, *choice, antennas, samples)
        return symbols, variance

    def _equalize_one(
        self, header: Header, bins: np.ndarray, paths: Paths, antennas: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """For an equalizer that expects one constellation, although the header is QPSK.

        The header is known, so its cells are first moved to the nearest points of the payload's.
        """
        w, modulation = self.waveform, header.modulation
        move = np.zeros((len(bins) // antennas, w.data_length), np.complex64)
        known = burst.header_cells(header.fields())[: move.size]
        move.flat[: len(known)] = map_bits(decide_bits(known, modulation), modulation) - known
        sent = insert_pilot(w, np.tile(move, (antennas, 1)))
        sent[:, w.pilot_index] = 0
        moved = bins + daft(w, through(w, idaft(w, sent), paths))
        symbols, variance = self._detect(moved, paths, modulation, antennas)
        return symbols - move, variance
