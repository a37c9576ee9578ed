"""The third stage of synchronization: fit the channel's paths to the whole preamble.

The preamble has five times the energy of a pilot of the `sdr` preset, no data in it, and is the
same for every waveform. Its paths set the burst's timing and frequency, and start every later fit.
"""

import numpy as np

from gr_afdm.dsp.cholesky import squared
from gr_afdm.dsp.compiler.jit import inline, kernel
from gr_afdm.dsp.compiler.reference import by_reference
from gr_afdm.dsp.pulse import MATCHED_REACH
from gr_afdm.dsp.spans import Spans, span_row
from gr_afdm.link.fitting.model import (
    MAX_PATHS,
    Model,
    make_model,
    measure_level,
    measure_noise,
    receive,
    total_strength,
    true_dc,
)
from gr_afdm.link.fitting.search import Grid, add_paths, delay_cells, least_strength, make_grid
from gr_afdm.link.format import preamble
from gr_afdm.link.sync.centring import Window, centre, window_of
from gr_afdm.link.sync.locks import Locks, move_lock, sampling_from
from gr_afdm.waveform import Waveform

SPAN = -2 * MATCHED_REACH, 2 * (preamble.LENGTH + MATCHED_REACH)
"""The samples that `PreambleFitter.fit` reads, counted from a lock."""

_MOST_PATHS = 12  # They outline even diffuse scattering, and leave room for the header's own.
_LEAST_ENERGY = 60.0  # of all paths, in noise variances. No header is legible below 200.
_BEYOND_GRID = 6  # chips that the model's table has past the delays that are searched
_ACQUISITION_ERROR = 3 / preamble.LENGTH  # cycles a chip


def reach(waveform: Waveform) -> tuple[int, float]:
    """The most samples by which the fit moves a lock, and the most cycles a chip to a path."""
    doppler = (2 * waveform.max_doppler + 1) / waveform.subcarriers + _ACQUISITION_ERROR
    return 2 * (_margin(waveform) + waveform.max_delay), doppler


def _margin(waveform: Waveform) -> int:
    """Acquisition may find any of the paths, so the others lie a whole window to either side."""
    return delay_cells(2 * waveform.max_delay) // 2 + _BEYOND_GRID


class PreambleFitter:
    """Gives locks their paths."""

    def __init__(self, waveform: Waveform, antennas: int) -> None:
        margin, doppler = _margin(waveform), reach(waveform)[1]
        signal, latest = np.pad(preamble.lead_in(), margin)[preamble.RAMP :], margin - _BEYOND_GRID
        self._model = make_model(signal, margin, waveform.air_rolloff, antennas)
        self._grid = make_grid(self._model, 1 - latest, latest, doppler, 2 * preamble.CHIRP)
        self._window = window_of(waveform)

    def fit(self, spans: Spans, locks: Locks) -> None:
        """Fit each lock's SPAN, in place. A false lock gets no paths."""
        _fit_all(self._model, self._grid, self._window, spans, locks)


@kernel
def _fit_all(model: Model, grid: Grid, window: Window, spans: Spans, table: Locks) -> None:
    m, cells, locks = by_reference(model), by_reference(grid), by_reference(table)
    for burst in range(len(locks.sample)):
        sampling, powers = sampling_from(locks, burst), locks.power[burst]
        for antenna in range(len(m.noise)):
            samples = span_row(spans, burst, antenna)
            measure_level(m, antenna, samples, complex(np.nan))
            receive(m, antenna, samples, sampling)
        measure_noise(m)
        for antenna in range(len(m.noise)):
            powers[antenna] = m.noise[antenna]
        count = add_paths(m, cells, 0, 0, _MOST_PATHS)
        for antenna in range(len(m.noise)):
            locks.dc[burst, antenna] = true_dc(m, antenna, sampling)
            locks.noise[burst, antenna] = _noise_share(m, antenna)
            locks.unexplained[burst] += m.noise[antenna] / powers[antenna]
            powers[antenna] = (powers[antenna] - m.noise[antenna]) / (
                m.scales[antenna] ** 2 + 1e-99
            )
        if total_strength(m, count) * m.energy > _LEAST_ENERGY:
            least = least_strength(m, cells, count)
            move_lock(locks, burst, centre(window, m, count, least, locks.paths[burst]))


@inline
def _noise_share(m: Model, antenna: int) -> float:
    """An antenna whose gains are no more than noise would only add noise to the header."""
    power = 0.0
    for path in range(MAX_PATHS):
        power += squared(m.gains[path, antenna])
    useless = len(m.noise) > 1 and power * m.energy < _LEAST_ENERGY / 2 * m.noise[antenna]
    return np.inf if useless else m.noise[antenna]
