"""The fourth stage of synchronization: read the header through the preamble's paths.

Their delays and Dopplers still hold, so each of the header's pilots only has to give their gains.
It is searched for further paths too, since one may have been faded during the preamble.
"""

import numpy as np

from gr_afdm.dsp.compiler.jit import inline, kernel
from gr_afdm.dsp.compiler.reference import by_reference
from gr_afdm.dsp.compiler.simd import LANES, store
from gr_afdm.dsp.daft import daft
from gr_afdm.dsp.fft import get
from gr_afdm.dsp.pulse import MATCHED_REACH
from gr_afdm.dsp.spans import Spans, span_row
from gr_afdm.link.fitting.model import (
    MAX_PATHS,
    Model,
    adopt_path,
    measure_level,
    measure_noise,
    receive,
)
from gr_afdm.link.fitting.search import Grid, add_paths, least_strength, make_grid, refit_paths
from gr_afdm.link.format import preamble
from gr_afdm.link.format.burst import Header, header_symbols
from gr_afdm.link.sync.centring import Window, centre, window_of
from gr_afdm.link.sync.header_decoding import HeaderDecoder
from gr_afdm.link.sync.header_equalizer import Equalizer, equalize, make_equalizer
from gr_afdm.link.sync.locks import Locks, move_lock, sampling_from
from gr_afdm.link.sync.pilot_model import make_pilot_model, model_span
from gr_afdm.waveform import Waveform


def header_span(waveform: Waveform) -> tuple[int, int]:
    """The samples that hold the header's symbols, counted from a lock."""
    first, end = model_span(waveform)
    end += (header_symbols(waveform) - 1) * waveform.symbol_length
    return 2 * (preamble.LENGTH + first - MATCHED_REACH), 2 * (
        preamble.LENGTH + end + MATCHED_REACH
    )


class HeaderReader:
    """Reads headers."""

    def __init__(self, waveform: Waveform, antennas: int) -> None:
        w, (first, _) = waveform, model_span(waveform)
        self._waveform, self._window, self._symbols = w, window_of(w), header_symbols(w)
        self._model = make_pilot_model(w, antennas)
        # Past half of 2Nc1 subcarriers, the pilot looks like that of a neighbouring delay.
        self._grid = make_grid(self._model, 0, w.max_delay, (w.bins_per_chip / 2) / w.subcarriers)
        self._equalizer = make_equalizer(self._model, w.air_rolloff)
        self._body = slice(w.prefix_length - first, w.prefix_length - first + w.subcarriers)
        # A long symbol's pilot resolves Doppler better than the preamble does.
        preamble_information = (np.pi * preamble.LENGTH) ** 2 * preamble.LENGTH / 3
        self._refines = self._model.doppler_information > preamble_information
        self._decoder = HeaderDecoder(w)

    def read(self, spans: Spans, locks: Locks, warned: set[str]) -> list[Header | None]:
        """Each burst's header, from its lock's `header_span`. None where that fails."""
        bins = daft(self._waveform, self.equalize(spans, locks))
        return self._decoder.decode(bins.reshape(len(bins), -1), warned)

    def equalize(self, spans: Spans, locks: Locks) -> np.ndarray:
        """The headers' symbols in time, without pilot or prefix: shape (bursts, symbols, N).

        The locks are centred again if the pilot is the better measure of the paths.
        """
        chips = np.zeros((len(locks.sample), self._symbols, len(self._model.chips)), np.complex64)
        memory = self._model, self._grid, self._equalizer
        length = self._waveform.symbol_length
        _equalize_all(*memory, self._window, self._refines, length, spans, locks, chips)
        return chips[..., self._body]


@kernel
def _equalize_all(
    model: Model,
    grid: Grid,
    equalizer: Equalizer,
    window: Window,
    refines: bool,
    symbol_length: int,
    spans: Spans,
    table: Locks,
    chips: np.ndarray,
) -> None:
    m, cells, e = by_reference(model), by_reference(grid), by_reference(equalizer)
    locks = by_reference(table)
    for burst in range(len(chips)):
        count = locks.path_count[burst]
        if count == 0:
            continue
        fixed = 0 if refines else count
        for path in range(count):
            adopt_path(m, path, locks.paths[burst, path])
        for symbol in range(chips.shape[1]):
            _receive_symbol(m, spans, locks, burst, 2 * symbol * symbol_length)
            refit_paths(m, fixed, count)
            count = add_paths(m, cells, fixed, count, MAX_PATHS)
            equalize(e, m, count, locks.noise[burst])
            for row in range(m.rows):
                store(chips, (burst, symbol, row * LANES), get(e.solution, row))
        if refines:
            least = least_strength(m, cells, count)
            move_lock(locks, burst, centre(window, m, count, least, locks.paths[burst]))


@inline
def _receive_symbol(m: Model, spans: Spans, locks: Locks, burst: int, first: int) -> None:
    length = 2 * (len(m.chips) + 2 * MATCHED_REACH)
    for antenna in range(len(m.noise)):
        samples = span_row(spans, burst, antenna)[first:]
        measure_level(m, antenna, samples[:length], locks.dc[burst, antenna])
        receive(m, antenna, samples, sampling_from(locks, burst))
    measure_noise(m)
