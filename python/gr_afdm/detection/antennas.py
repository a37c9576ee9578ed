"""Combine antennas. In a batch, each antenna's rows follow the last one's."""

import numpy as np

from gr_afdm.detection.lmmse import Detection
from gr_afdm.paths import Paths

_LEAST_NOISE = 1e-10  # of a channel's power


def with_equal_noise(
    rows: np.ndarray, paths: Paths, noise: np.ndarray, antennas: int
) -> tuple[np.ndarray, Paths, np.ndarray]:
    """Scale each antenna's rows and paths to the same noise, and give that noise for each symbol.

    A silent antenna gets no weight.
    """
    if antennas == 1:
        return rows, paths, noise
    noise = np.maximum(noise, _LEAST_NOISE * (abs(paths.gain) ** 2).sum(axis=1))
    weight = np.divide(1, np.sqrt(noise), np.zeros(len(noise)), where=noise > 0)[:, None]
    matrix = None if paths.matrix is None else paths.matrix * weight[..., None]
    scaled = Paths(paths.gain * weight, paths.delay, paths.doppler, None, matrix)
    return rows * weight.astype(np.float32), scaled, np.ones(len(rows) // antennas)


def combined(each: Detection, antennas: int) -> Detection:
    """Maximal-ratio combining of symbols that were equalized for each antenna on its own."""
    if antennas == 1:
        return each
    usable = np.isfinite(each.symbols).all(axis=1) & each.symbols.any(axis=1) & (each.variance >= 0)
    precision = np.where(usable, 1 / np.maximum(each.variance, 1e-12), 0).reshape(antennas, -1)
    total = np.maximum(precision.sum(axis=0), 1e-12)
    symbols = np.where(usable[:, None], each.symbols, 0).reshape(*precision.shape, -1)
    mean = (symbols * (precision / total)[..., None]).sum(axis=0).astype(np.complex64)
    return Detection(mean, 1 / total, np.ones(len(total)))
