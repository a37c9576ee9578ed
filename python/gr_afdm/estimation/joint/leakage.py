"""What the data leak into the pilot's window.

A fractional Doppler shift spreads each data symbol over all bins, falling as one over the
distance. At high SNR that, not the noise, limits an estimate. Seen from the window the tails of
all those symbols are much alike, so they fill a few directions only, which can be turned down.
"""

from functools import lru_cache

import numpy as np

from gr_afdm.dsp.compiler.simd import padded
from gr_afdm.estimation.window import window_offsets
from gr_afdm.waveform import Waveform

_DIRECTIONS = 6


@lru_cache(maxsize=32)
def leakage(waveform: Waveform) -> tuple[np.ndarray, np.ndarray]:
    """The leakage's strongest directions, as padded rows, and its variance along each.

    The variances are shares of the energy that the pilot leaves in the window.
    """
    n, offsets = waveform.subcarriers, window_offsets(waveform)
    outside = np.arange(offsets[-1] + 1, offsets[0] + n)
    # How much data lands on each bin outside the window, with all delays equally likely.
    data = np.zeros(n)
    data[waveform.data_indices - waveform.pilot_index] = 1
    shifts = waveform.bins_per_chip * np.arange(waveform.max_delay + 1)
    landed = np.mean(
        [data[(outside + shift - waveform.max_doppler // 2) % n] for shift in shifts], 0
    )
    # Far bins leak alike, so they are pooled: the work grows with log N.
    steps = np.geomspace(1, len(outside) / 2 + 1, 32).astype(int) - 1
    edges = np.unique(np.concatenate([steps, len(outside) - 1 - steps]))
    # sin²(πν) is one half on average.
    energy = np.add.reduceat(landed, edges) / (2 * waveform.pilot_amplitude**2)
    centres = np.add.reduceat(outside, edges) / np.diff(edges, append=len(outside))
    tails = np.sqrt(energy) / (n * np.sin(np.pi * (centres - offsets[:, None]) / n))
    vectors, strengths, _ = np.linalg.svd(tails, full_matrices=False)
    count = min(_DIRECTIONS, len(offsets) // 4, len(strengths))
    directions = np.zeros((count, padded(len(offsets))), np.float32)
    directions[:, : len(offsets)] = vectors[:, :count].T
    return directions, strengths[:count] ** 2
