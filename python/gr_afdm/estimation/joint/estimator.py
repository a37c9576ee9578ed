"""The joint estimator, which fits all paths together.

It beats the paper's in three ways. Refitting separates paths that share a delay; stopping at the
noise keeps it from fitting noise; and it allows for the data that leak into the window. In a burst
it also fits one set of delays and Dopplers to a segment of several symbols, and to all antennas.
"""

from collections.abc import Sequence
from functools import lru_cache
from itertools import accumulate, chain, pairwise
from typing import Any, NamedTuple

import numpy as np

from gr_afdm import checks
from gr_afdm.channel.taps import chirp_line, delay_line
from gr_afdm.dsp.pool import borrowed
from gr_afdm.dsp.simd import padded
from gr_afdm.estimation.bank import Bank, make_bank
from gr_afdm.estimation.found import MAX_PATHS, make_found, replace_rows, to_paths
from gr_afdm.estimation.joint.diffuse import grid_paths, has_grid
from gr_afdm.estimation.joint.fit import DELAY, DOPPLER, Fit, make_fit
from gr_afdm.estimation.joint.leakage import leakage
from gr_afdm.estimation.joint.search import search
from gr_afdm.estimation.joint.segment import Rules, Segment, make_segment
from gr_afdm.estimation.overlap import data_density, without_data
from gr_afdm.estimation.window import Atoms, atoms_for, for_kernels, observe, window_offsets
from gr_afdm.paths import Paths
from gr_afdm.waveform import Waveform

SIGNIFICANCE = 7.0

SEGMENT_SYMBOLS = 8
"""The most symbols that share their delays and Dopplers."""

_SHARED_SNR = 1e3  # Above it, the small changes from symbol to symbol matter more than the noise.
_CLOCK_TOLERANCE = 50e-6


class Segments(NamedTuple):
    """Runs of symbols that share their delays and Dopplers, and where each one's search begins."""

    edges: np.ndarray  # Segment i is the symbols from edges[i] to edges[i + 1].
    follows: np.ndarray  # whether it starts from the paths of the segment before
    seeds: Sequence[Paths | None] = ()  # Otherwise, the delays and Dopplers that it starts from.


def segment_lengths(symbols: int) -> list[int]:
    """Cut a burst into segments of nearly equal length."""
    count = -(-symbols // SEGMENT_SYMBOLS)
    return [(symbols + i) // count for i in range(count)]


def burst_segments(edges: Sequence[int], seeds: Sequence[Paths | None] = ()) -> Segments:
    """The segments of bursts. Burst i is the symbols from edges[i] on, and starts from seeds[i]."""
    lengths = [segment_lengths(end - first) for first, end in pairwise(edges)]
    return Segments(
        np.array([0, *accumulate(chain(*lengths))]),
        np.array([i > 0 for burst in lengths for i in range(len(burst))]),
        [seed for seed, burst in zip(seeds, lengths, strict=False) for _ in burst],
    )


def joint(
    waveform: Waveform,
    bins: np.ndarray,
    *,
    fractional_delay: bool | None = None,
    max_paths: int = 24,
    significance: float = SIGNIFICANCE,
) -> Paths:
    """Estimate all paths together, for each symbol on its own.

    Args:
        bins: y, shape (symbols, N).
        fractional_delay: Fit delays between whole chips. By default a waveform with a pulse does,
            and the ideal chirp does not.
        significance: The noise variances that a path must explain to be kept.
    """
    window = observe(waveform, bins)
    return fit_window(waveform, window, None, True, fractional_delay, max_paths, significance)


def track(waveform: Waveform, bins: np.ndarray, segments: Segments, **options: Any) -> Paths:
    """`joint` for the symbols of bursts. With several antennas, their rows follow one another."""
    paths = fit_window(waveform, observe(waveform, bins), segments, True, **options)
    return without_data(waveform, bins, paths, segments.edges)


def fit_window(
    waveform: Waveform,
    window: np.ndarray,
    segments: Segments | None,
    leaky: bool,
    fractional_delay: bool | None = None,
    max_paths: int = 24,
    significance: float = SIGNIFICANCE,
) -> Paths:
    """`joint` on a window from `observe`. `leaky` says whether data leak into it.

    A segment of a burst that fills all `max_paths` is taken for diffuse scattering, and is
    estimated on a grid. So are those that follow it.
    """
    fractional = bool(waveform.rolloff if fractional_delay is None else fractional_delay)
    significance = checks.number("significance", significance, 1, 1000)
    atoms, bank, rules = _model(waveform, fractional, significance, segments is not None, leaky)
    slots = min(
        checks.integer("max_paths", max_paths, 1, MAX_PATHS),
        max(rules.width // (3 if fractional else 2), 1),
    )
    if segments is None:
        segments = Segments(np.arange(len(window) + 1), np.zeros(len(window), bool))
    found, diffuse = make_found(len(window), slots), np.zeros(segments.edges[-1], bool)
    antennas, (scaled, norm) = len(window) // max(len(diffuse), 1), for_kernels(window)
    with borrowed(_allocate, waveform, fractional, slots, antennas) as (fit, segment):
        plan = segments.edges, segments.follows, *_seeds(segments, fit, rules.uses_grid)
        search(atoms, bank, rules, fit, segment, scaled, plan, diffuse, found)
    paths = to_paths(waveform, found, norm)
    if not np.count_nonzero(diffuse):
        return paths
    rows = np.tile(diffuse, antennas)
    return replace_rows(paths, rows, grid_paths(waveform, window[rows]))


@lru_cache(maxsize=8)
def _model(
    waveform: Waveform, fractional: bool, significance: float, in_burst: bool, leaky: bool
) -> tuple[Atoms, Bank, Rules]:
    atoms = _atoms(waveform, fractional)
    delays = np.arange(0, waveform.max_delay + 0.25, 0.5 if fractional else 1.0)
    energy = waveform.pilot_amplitude**2 + (0 if leaky else waveform.data_length)
    rules = Rules(
        significance,
        waveform.window_length,
        waveform.max_doppler,
        in_burst and fractional and has_grid(waveform),
        1 / (_SHARED_SNR * energy),
        waveform.symbol_length / waveform.subcarriers if data_density(waveform) else 0.0,
        (_CLOCK_TOLERANCE * waveform.symbol_length) ** 2,
        _quiet_bins(waveform),
        leakage(waveform)[1] * leaky,
    )
    return atoms, make_bank(waveform, atoms.line, tuple(delays), (-0.25, 0.25)), rules


def _atoms(waveform: Waveform, fractional: bool) -> Atoms:
    line = delay_line(waveform, True) if fractional else chirp_line(waveform, False)
    return atoms_for(waveform, line)


def _allocate(
    waveform: Waveform, fractional: bool, slots: int, antennas: int
) -> tuple[Fit, Segment]:
    atoms, rows = _atoms(waveform, fractional), SEGMENT_SYMBOLS * antennas
    fit = make_fit(atoms, slots, rows, fractional, waveform.max_doppler + 0.5, leakage(waveform)[0])
    return fit, make_segment(rows, len(atoms.mask))


def _seeds(segments: Segments, fit: Fit, uses_grid: bool) -> tuple[np.ndarray, np.ndarray]:
    """How many paths each segment starts from, or −1 for a grid; and their places.

    Paths keep their order, unless there are too many: then the weakest go.
    """
    slots, counts = len(fit.place), np.zeros(len(segments.follows), np.int64)
    places = np.zeros((len(segments.seeds), slots, 2))
    for index, seed in enumerate(segments.seeds):
        if seed is not None:
            too_many = len(seed.gain) > slots
            kept = np.argsort(-abs(seed.gain))[:slots] if too_many else slice(None)
            count = min(len(seed.gain), slots)
            places[index, :count, DELAY] = seed.delay[kept]
            places[index, :count, DOPPLER] = seed.doppler[kept]
            counts[index] = -1 if too_many and uses_grid else count
    return counts, places


def _quiet_bins(waveform: Waveform) -> np.ndarray:
    spacing = waveform.bins_per_chip
    tap, doppler = np.divmod(window_offsets(waveform) + spacing // 2, spacing)
    outside = np.maximum(tap, -tap - waveform.max_delay).clip(0)
    distance = (abs(doppler - spacing // 2) - waveform.max_doppler).clip(0) + outside
    quiet = np.zeros(padded(len(distance)), np.float32)
    quiet[: len(distance)] = distance >= np.quantile(distance, 0.7)
    return quiet / quiet.sum()
