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
from gr_afdm.dsp.compiler.simd import padded
from gr_afdm.dsp.pool import borrowed
from gr_afdm.estimation.aided import ChannelPrior, reestimate
from gr_afdm.estimation.bank import Bank, make_bank
from gr_afdm.estimation.estimate import Seeds
from gr_afdm.estimation.found import MAX_PATHS, make_found, replace_rows, to_paths
from gr_afdm.estimation.joint.diffuse import correct_grid, grid_paths, has_grid, on_grid
from gr_afdm.estimation.joint.fit import DELAY, DOPPLER, Fit, make_fit
from gr_afdm.estimation.joint.leakage import leakage
from gr_afdm.estimation.joint.search import search
from gr_afdm.estimation.joint.segment import Rules, Segment, make_segment
from gr_afdm.estimation.overlap import bin_weights, data_density, doppler_reach, without_data
from gr_afdm.estimation.window import Atoms, atoms_for, for_kernels, observe, window_offsets
from gr_afdm.methods import takes
from gr_afdm.paths import Paths
from gr_afdm.waveform import Waveform

SIGNIFICANCE = 7.0
MAX_FITTED = 24

MOST_ECHOES = 14
"""In a burst with more paths, the channel is taken as diffuse, and is estimated on a grid."""

SEGMENT_SYMBOLS = 8
"""The most symbols that share their delays and Dopplers."""

_SHARED_SNR = 1e3  # Above it, the small changes from symbol to symbol matter more than the noise.
_CLOCK_TOLERANCE = 50e-6
_GUARD_WEIGHT = 0.5  # of a match in the Doppler guard, where paths are not expected
_MOST_TRIED = 8  # paths that are fitted before any is judged, where their sidelobes fill every bin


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


@takes("seeds", "prior", "pulse")
def joint(
    waveform: Waveform,
    bins: np.ndarray,
    *,
    seeds: Seeds | None = None,
    prior: ChannelPrior | None = None,
    fractional_delay: bool | None = None,
    max_paths: int = MAX_FITTED,
    significance: float = SIGNIFICANCE,
) -> Paths:
    """Estimate all paths together. Without `seeds`, each symbol is estimated on its own.

    Args:
        bins: y, shape (symbols, N).
        fractional_delay: Fit delays between whole chips. By default a waveform with a pulse does,
            and the ideal chirp does not.
        significance: The noise variances that a path must explain to be kept.
    """
    if prior is None:
        if seeds and has_grid(waveform):
            max_paths = min(max_paths, MOST_ECHOES)
        options = fractional_delay, max_paths, significance
        return track(waveform, bins, burst_segments(*seeds) if seeds else None, *options)
    diffuse = _in_diffuse_bursts(seeds, prior.paths) if seeds else np.zeros(len(bins), bool)
    if seeds and diffuse.all():
        return correct_grid(waveform, bins, prior)
    plan = _segments_again(seeds, prior.paths) if seeds else None
    fit = plan, False, fractional_delay, max_paths, significance
    paths = reestimate(waveform, bins, prior, lambda window: fit_window(waveform, window, *fit))
    if not diffuse.any():
        return paths
    own = ChannelPrior(prior.paths[diffuse], prior.mean[diffuse], prior.variance[diffuse])
    return replace_rows(paths, diffuse, correct_grid(waveform, bins[diffuse], own))


def track(
    waveform: Waveform, bins: np.ndarray, segments: Segments | None, *args: Any, **options: Any
) -> Paths:
    """`joint` from the pilots of given segments. Each antenna's rows follow the last one's."""
    paths = fit_window(waveform, observe(waveform, bins), segments, True, *args, **options)
    return without_data(waveform, bins, paths, segments.edges if segments else None)


def _in_diffuse_bursts(seeds: Seeds, last: Paths) -> np.ndarray:
    """For each row, whether any row of its burst was estimated on a grid."""
    symbols = on_grid(last).reshape(-1, seeds.edges[-1])
    bursts = np.logical_or.reduceat(symbols.any(axis=0), seeds.edges[:-1])
    return np.tile(bursts.repeat(np.diff(seeds.edges)), len(symbols))


def _segments_again(seeds: Seeds, last: Paths) -> Segments:
    """Each starts from its own middle symbol, on the antenna with the least noise."""
    assert last.noise_variance is not None
    rows, edges = seeds.edges[-1], burst_segments(seeds.edges).edges
    noise = np.add.reduceat(last.noise_variance.reshape(-1, rows), edges[:-1], axis=1)
    starts = [last[row] for row in rows * noise.argmin(axis=0) + (edges[:-1] + edges[1:]) // 2]
    return Segments(edges, np.zeros(len(starts), bool), starts)


def fit_window(
    waveform: Waveform,
    window: np.ndarray,
    segments: Segments | None,
    leaky: bool,
    fractional_delay: bool | None = None,
    max_paths: int = MAX_FITTED,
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
    antennas, weights = len(window) // max(len(diffuse), 1), bin_weights(waveform)
    scaled, norm = for_kernels(window * weights if leaky and weights is not None else window)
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
    weights = bin_weights(waveform) if leaky else None
    # Where data fill the window, they hide what leaks in from outside it.
    leaks = leakage(waveform)[1] * (leaky and (weights is not None or not data_density(waveform)))
    if weights is None:
        weights = np.ones(waveform.window_length)
    mask = np.pad(weights, (0, len(atoms.mask) - len(weights))).astype(np.float32)
    quiet = _quiet_bins(waveform, weights == 1)
    crowded = waveform.rolloff is None and waveform.doppler_guard < 2
    rules = Rules(
        significance,
        round(float(weights @ weights)),
        max(waveform.max_doppler + waveform.doppler_guard - 1, waveform.max_doppler),
        in_burst and fractional and has_grid(waveform),
        1 / (_SHARED_SNR * energy),
        waveform.symbol_length / waveform.subcarriers if data_density(waveform) else 0.0,
        (_CLOCK_TOLERANCE * waveform.symbol_length) ** 2,
        quiet,
        min(waveform.window_length // (3 + waveform.doppler_guard), _MOST_TRIED) if crowded else 0,
        leaks,
    )
    bank = make_bank(waveform, atoms.line, tuple(delays), (-0.25, 0.25))
    in_guard = abs(np.arange(-bank.reach, bank.reach + 1)) > waveform.max_doppler
    matches = bank.weights * np.where(in_guard, _GUARD_WEIGHT, 1).astype(np.float32)
    return atoms._replace(mask=mask), bank._replace(weights=matches), rules


def _atoms(waveform: Waveform, fractional: bool) -> Atoms:
    line = delay_line(waveform, True) if fractional else chirp_line(waveform, False)
    return atoms_for(waveform, line)


def _allocate(
    waveform: Waveform, fractional: bool, slots: int, antennas: int
) -> tuple[Fit, Segment]:
    atoms, rows = _atoms(waveform, fractional), SEGMENT_SYMBOLS * antennas
    # A path may move through the guard, to just short of the next delay's bins.
    reach = waveform.bins_per_chip / 2 - 0.1 if waveform.doppler_guard else doppler_reach(waveform)
    fit = make_fit(atoms, slots, rows, fractional, reach, leakage(waveform)[0])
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


def _quiet_bins(waveform: Waveform, usable: np.ndarray) -> np.ndarray:
    """Weights that average the bins farthest from any path, or all if paths reach them all."""
    spacing = waveform.bins_per_chip
    tap, doppler = np.divmod(window_offsets(waveform) + spacing // 2, spacing)
    outside = np.maximum(tap, -tap - waveform.max_delay).clip(0)
    distance = (abs(doppler - spacing // 2) - waveform.max_doppler).clip(0) + outside
    quiet = np.zeros(padded(len(distance)), np.float32)
    quiet[: len(distance)] = usable & (
        distance >= max(np.quantile(distance[usable], 0.7), distance[usable].any())
    )
    return quiet / quiet.sum()
