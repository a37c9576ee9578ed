"""The channel estimator block."""

from typing import Any

import numpy as np
import pmt

from gr_afdm import checks
from gr_afdm.blocks.runtime import path_stream
from gr_afdm.blocks.runtime.base import SymbolBlock, log
from gr_afdm.blocks.runtime.messages import MessagePort, to_message
from gr_afdm.blocks.runtime.tags import BURST, ESTIMATOR, SEED, seed_of
from gr_afdm.detection.refinement import refine_paths
from gr_afdm.dsp.qam import bits_per_symbol
from gr_afdm.estimation.estimate import estimate_paths, finite_rows
from gr_afdm.estimation.joint.estimator import SEGMENT_SYMBOLS, Segments, segment_lengths, track
from gr_afdm.estimation.window import window_bins
from gr_afdm.methods import ESTIMATORS, Method, applicable
from gr_afdm.paths import Paths
from gr_afdm.waveform import Waveform, check_waveform

_CHECK_INTERVAL, _CHECKED = 256, 8  # The pilot is looked for in the first few of so many symbols.
_LEAST_BOOST_DB = 20  # A weaker pilot's echoes may be no stronger than data.
_STANDS_OUT = 15.0  # times the median data bin, which data and noise rarely reach
_STRAY_SHARE = 0.2  # of the window's peak: more than a path inside it leaks
_NO_PILOT = (
    "channel_estimator sees no pilot where it should be, from symbol %d on, so its paths are "
    "wrong. If a block before the demodulator delays or advances the chips, as the stock Channel "
    "Model does, use a symbol_synchronizer in place of Stream to Vector. Otherwise check that both "
    "ends have one waveform, and that it covers the channel's delay and Doppler."
)


class channel_estimator(SymbolBlock):
    """Estimate each symbol's paths and noise variance from its pilot.

    In a stream from the synchronizer, "joint" fits several symbols of a burst together. In any
    other stream, it logs a warning when the pilot is absent or out of place.

    Input:
        Vectors of N bins.

    Output:
        The paths, as vectors of 512 floats. docs/blocks.md gives their layout.

    Message output:
        paths: The same as a dictionary, in seconds, hertz and decibels.

    Args:
        method: As for `estimate_paths`.
        refinements: Rounds of data-aided refinement.
        modulation: The data's constellation, which refinement needs.
        report_interval: Symbols from one message to the next.
        options: Those of any method. Each method takes the ones that it knows.
    """

    def __init__(
        self,
        waveform: Waveform,
        method: Method = "mf-gfs",
        *,
        refinements: int = 0,
        modulation: str = "qpsk",
        report_interval: int = 100,
        **options: Any,
    ) -> None:
        self._waveform, self._options = check_waveform(waveform), options
        self._refinements = checks.integer("refinements", refinements, 0, 100)
        self._report_interval = checks.integer("report_interval", report_interval, 1)
        bits_per_symbol(modulation)
        self._modulation = modulation
        self._last: Paths | None = None  # the paths of a burst's latest symbol
        self._lengths: list[int] = []  # of the segments that remain of that burst
        self._segments: list[tuple[int, bool]] = []  # in this batch: length, and if it follows
        self._without_pilot = 0  # checked symbols in a row
        self.set_method(method)
        super().__init__([(np.complex64, (waveform.subcarriers,))], [path_stream.PORT])
        self.set_min_noutput_items(SEGMENT_SYMBOLS)
        self._reports = MessagePort(self, "paths")

    def set_method(self, method: Method) -> None:
        """Change the estimator, while running too."""
        options = applicable("estimator", ESTIMATORS, method, self._options)
        if isinstance(method, str):  # Checks the options and loads the kernels, in this thread.
            estimate_paths(self._waveform, np.zeros(self._waveform.subcarriers), method, **options)
        self._choice = method, options

    def batch_size(self, available: int) -> int:
        """In a burst, take whole segments only."""
        first = self.nitems_read(0)
        tags = self.get_tags_in_window(0, 0, available, BURST)
        bursts = {tag.offset - first: int(pmt.f64vector_ref(tag.value, 0)) for tag in tags}
        self._segments, self.needed, count = [], 1, 0
        if not (bursts or self._lengths):
            return super().batch_size(available)
        while count < available:
            lengths = segment_lengths(max(bursts[count], 1)) if count in bursts else self._lengths
            # A burst's tag may also come early, after `unlock()` has dropped some symbols.
            length = min([lengths[0] if lengths else 1, *(i - count for i in bursts if i > count)])
            if count + length > available:
                self.needed = length
                break
            self._segments.append((length, bool(lengths) and count not in bursts))
            self._lengths, count = lengths[1:], count + length
        return count

    def process(self, *batches: np.ndarray) -> list[np.ndarray]:
        (bins,), w = batches, self._waveform
        if not self._segments:
            self._check_pilot(bins)
        paths = self._estimate(bins)
        if self._refinements:
            fractional = self._choice[1].get("fractional_delay")
            paths = refine_paths(
                w,
                bins,
                paths,
                modulation=self._modulation,
                rounds=self._refinements,
                fractional_delay=fractional,
            )
        if self._reports.connected:
            first = self.nitems_read(0)
            for row in range(-first % self._report_interval, len(bins), self._report_interval):
                self._reports.publish(to_message(paths[row].physical(w) | {"symbol": first + row}))
        self.tag_bursts(len(bins), ESTIMATOR, self._choice[0])
        return [path_stream.pack(paths)]

    def _check_pilot(self, bins: np.ndarray) -> None:
        numbers = self.nitems_read(0) + np.arange(len(bins))
        if not (checked := numbers % _CHECK_INTERVAL < _CHECKED).any():
            return
        lacking = _lacks_pilot(self._waveform, bins[checked])
        for number, lacks in zip(numbers[checked], lacking, strict=True):
            self._without_pilot = self._without_pilot + 1 if lacks else 0
            if self._without_pilot == _CHECKED:
                log.warning(_NO_PILOT, number + 1 - _CHECKED)

    def _estimate(self, bins: np.ndarray) -> Paths:
        method, options = self._choice
        if method != "joint" or not self._segments:
            self._last = None
            return estimate_paths(self._waveform, bins, method, **options)
        lengths, follows = np.array(self._segments).T
        first, edges = self.nitems_read(0), np.append(0, np.cumsum(lengths))
        tags = self.get_tags_in_window(0, 0, len(bins), SEED)
        seeds = {0: self._last if follows[0] else None}
        seeds |= {tag.offset - first: seed_of(tag.value) for tag in tags}
        segments = Segments(edges, follows.astype(bool), [seeds.get(i) for i in edges[:-1]])
        paths = track(self._waveform, finite_rows(bins), segments, **options)
        self._last = paths[-1]
        return paths


def _lacks_pilot(waveform: Waveform, bins: np.ndarray) -> np.ndarray:
    """For each row of `bins`: no echo stands out in the pilot's window, or a strong one outside."""
    if waveform.pilot_boost_db < _LEAST_BOOST_DB:
        return np.zeros(len(bins), bool)
    power = np.nan_to_num(abs(bins)).astype(float) ** 2
    level = _STANDS_OUT * np.median(power[:, waveform.data_indices], axis=1)
    inside = power[:, window_bins(waveform)].max(axis=1)
    power[:, window_bins(waveform)] = 0
    return (inside <= level) | (power.max(axis=1) > np.maximum(2 * level, _STRAY_SHARE * inside))
