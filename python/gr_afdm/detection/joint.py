"""`joint` as a row of the table of estimators, with all that the packet receiver can give it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gr_afdm.estimation.joint import estimator
from gr_afdm.estimation.joint.aided import aided_paths, corrected_paths
from gr_afdm.estimation.joint.diffuse import has_grid, on_grid
from gr_afdm.estimation.joint.estimator import SIGNIFICANCE, Segments, burst_segments, track
from gr_afdm.methods import takes
from gr_afdm.paths import Paths
from gr_afdm.waveform import Waveform

MOST_ECHOES = 14
"""In a burst with more paths, the channel is taken as diffuse, and is estimated on a grid."""


class Seeds(NamedTuple):
    """How the symbols form bursts, and where each burst's search for paths may begin."""

    edges: Sequence[int]  # Burst i is each antenna's rows from edges[i] to edges[i + 1].
    paths: Sequence[Paths]  # Its preamble's, or on a retry the last estimate's. Gains are relative.


class ChannelPrior(NamedTuple):
    """What the last pass over a burst found, with a row for each row of its bins."""

    paths: Paths
    mean: np.ndarray  # of each data symbol, given the decoder's output: (rows, data_length)
    variance: np.ndarray  # that mean's squared error: (rows,)


@takes("seeds", "prior")
def joint(
    waveform: Waveform,
    bins: np.ndarray,
    *,
    seeds: Seeds | None = None,
    prior: ChannelPrior | None = None,
    fractional_delay: bool | None = None,
    max_paths: int = 24,
    significance: float = SIGNIFICANCE,
) -> Paths:
    """Estimate all paths together. Without `seeds`, each symbol is estimated on its own.

    Args:
        bins: y, shape (symbols, N).
        fractional_delay: Fit delays between whole chips. By default a waveform with a pulse does,
            and the ideal chirp does not.
        significance: The noise variances that a path must explain to be kept.
    """
    if prior is not None:
        return _with_data(waveform, bins, prior, seeds)
    if seeds is not None and has_grid(waveform):
        max_paths = min(max_paths, MOST_ECHOES)
    options = {"fractional_delay": fractional_delay, "significance": significance}
    if seeds is None:
        return estimator.joint(waveform, bins, max_paths=max_paths, **options)  # type: ignore[arg-type]
    return track(waveform, bins, burst_segments(*seeds), max_paths=max_paths, **options)


def _with_data(
    waveform: Waveform, bins: np.ndarray, prior: ChannelPrior, seeds: Seeds | None
) -> Paths:
    if on_grid(prior.paths).any():
        return corrected_paths(waveform, bins, *prior)
    if seeds is None:
        return aided_paths(waveform, bins, *prior, waveform.rolloff is not None)
    rows, edges = seeds.edges[-1], burst_segments(seeds.edges).edges
    assert prior.paths.noise_variance is not None
    # Each segment starts from its own middle symbol, on the antenna with the least noise.
    first = rows * int(prior.paths.noise_variance.reshape(-1, rows).sum(axis=1).argmin())
    starts = [prior.paths[first + middle] for middle in (edges[:-1] + edges[1:]) // 2]
    segments = Segments(edges, np.zeros(len(starts), bool), starts)
    return aided_paths(waveform, bins, *prior, waveform.rolloff is not None, segments)
