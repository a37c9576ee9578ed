"""The uncoded link of any waveform, through the modems that decode its bursts."""

import copy
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from gr_afdm import checks
from gr_afdm.detection.soft import bit_ratios
from gr_afdm.link.format import burst
from gr_afdm.link.format.layouts import SymbolLayout, check_layout
from gr_afdm.link.modems.base import Methods, SoftData
from gr_afdm.link.modems.block import block_lmmse
from gr_afdm.link.modems.ofdm import ici_lmmse
from gr_afdm.link.modems.pilot_aided import Received
from gr_afdm.link.modems.table import MODEMS
from gr_afdm.link.schemes import KINDS, SCHEMES, modulation_of
from gr_afdm.methods import ESTIMATORS, Method, declared, resolve, takes
from gr_afdm.paths import Paths
from gr_afdm.study.sweeps.symbols import BOUND, Outcome, SymbolTrial

_OWN_EQUALIZER = {"ofdm": "one-tap", "otfs": "ep", "ocdm": "ep"}


def equalizer_used(kind: str | None, equalizer: Method) -> Method:
    """A waveform that lacks the chosen equalizer has the LMMSE."""
    if kind in _OWN_EQUALIZER:
        return equalizer if equalizer == _OWN_EQUALIZER[kind] else "lmmse"
    return "lmmse" if equalizer == "one-tap" else equalizer


@dataclass(frozen=True)
class WaveformTrial(SymbolTrial):
    """A `SymbolTrial` of "afdm", "ofdm", "otfs" or "ocdm", each sent at AFDM's mean power.

    A symbol whose channel is estimated follows a burst's header, as it does on the air.
    """

    estimator: Method = "joint"
    kind: str = field(default="afdm", kw_only=True)

    def __post_init__(self) -> None:
        checks.choice("waveform", self.kind, KINDS)
        object.__setattr__(self, "equalizer", equalizer_used(self.kind, self.equalizer))
        super().__post_init__()
        check_layout(self.waveform, self.kind)
        if self.refinements or self.equalizer_options or (self.known_noise and self._estimates):
            raise ValueError(
                "The four waveforms' modems take no refinements, known noise or equalizer options."
            )
        if self._channel.fractional and self.waveform.rolloff is None:
            raise ValueError("Between chips, the waveforms need a pulse. Give a rolloff.")

    def settings(self) -> dict[str, Any]:
        """The fields that bear on this trial's results."""
        return {"link": self.kind.upper()} | super().settings() | {"data_cells": self._data_length}

    @property
    def _data_length(self) -> int:
        return super()._data_length if self.estimator == BOUND else self._layout.data_length

    @property
    def _layout(self) -> SymbolLayout:
        layout = check_layout(self.waveform, self.kind)
        if not self.pilot:
            layout = copy.copy(layout)
            layout.pilots, layout.gain = np.zeros_like(layout.pilots), 1.0
            layout.data_indices = np.arange(len(layout.pilots))
        return layout

    def _exchange(self, data: np.ndarray, true: Paths, rng: np.random.Generator) -> Outcome:
        if self._estimates:
            return self._after_header(data, true, rng)
        if self.kind == "afdm":
            return super()._exchange(data, true, rng)
        layout: Any = self._layout
        chips, true = self._propagate(layout.modulate(data), true, rng)
        noise = np.full(len(data), self._noise / layout.gain**2)
        received = Received(layout.to_bins(chips) / np.float32(layout.gain), true, noise)
        if self.equalizer == "lmmse":  # The modem's own call leaves out a pulse's outer taps.
            solve = ici_lmmse if self.kind == "ofdm" else block_lmmse
            bins, variance = solve(
                layout, received, SoftData(layout.pilots[None], np.ones(len(data)))
            )
            variance = layout.data_bins(variance) if variance.ndim > 1 else variance
            return Outcome(
                true, true, bit_ratios(layout.data_bins(bins), variance, self.modulation)
            )
        modem: Any = MODEMS[self.kind](self.waveform, Methods("ls", self.equalizer))
        modem.layout = layout
        symbols, variance = modem.equalize(received, np.full(len(data), self.modulation))
        return Outcome(true, true, bit_ratios(symbols, variance, self.modulation))

    def _after_header(self, data: np.ndarray, true: Paths, rng: np.random.Generator) -> Outcome:
        w, rows = self.waveform, burst.header_symbols(self.waveform) + 1
        mcs = next(scheme for scheme in SCHEMES if modulation_of(scheme) == self.modulation)
        header = burst.Header(1, mcs, 0, self.kind)
        lead = burst.known_symbols(header, header.known_cells(w)).reshape(rows - 1, -1)
        sent = np.tile(burst.modulate(w, header, np.vstack([lead, data[:1]])), (len(data), 1))
        sent[rows - 1 :: rows] = self._layout.modulate(data)
        each = true[np.arange(len(data)).repeat(rows)]
        time = np.resize(np.arange(1 - rows, 1), len(sent)) * w.symbol_length / w.subcarriers
        each = replace(each, gain=each.gain * np.exp(2j * np.pi * each.doppler * time[:, None]))
        chips, each = self._propagate(sent, each, rng)
        # These symbols meet the waveform's own pulse, so the estimator is not to assume another.
        function = resolve("estimator", ESTIMATORS, self.estimator, {})
        estimator = takes(*declared(function) - {"pulse"})(partial(function, **self._options(true)))
        modem = MODEMS[self.kind](w, Methods(estimator, self.equalizer))
        no_paths = [Paths(*np.zeros((3, 0)))] * len(data)
        edges, last = range(0, len(sent) + 1, rows), slice(rows - 1, None, rows)
        first = modem.first_pass([header] * len(data), chips[None], list(edges), no_paths)
        ratios = first.ratios
        if ratios is None:
            ratios = bit_ratios(first.symbols, first.variance, self.modulation)
        return Outcome(each[last], first.all_paths[last], ratios[last])
