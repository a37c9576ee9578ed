"""Estimate paths by a method's name, and give the method what it has declared that it takes."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from gr_afdm import checks
from gr_afdm.estimation.aided import ChannelPrior, reestimate
from gr_afdm.estimation.aided import finite_rows as finite_rows
from gr_afdm.estimation.overlap import pilot_noise, without_data
from gr_afdm.estimation.window import derotation, window_bins
from gr_afdm.methods import ESTIMATORS, Method, declared, resolve
from gr_afdm.paths import Paths, per_symbol, shaped
from gr_afdm.waveform import Waveform


class Seeds(NamedTuple):
    """How the symbols form bursts, and where each burst's search for paths may begin."""

    edges: Sequence[int]  # Burst i is each antenna's rows from edges[i] to edges[i + 1].
    paths: Sequence[Paths]  # Its preamble's, or on a retry the last estimate's. Gains are relative.


def estimate_paths(
    waveform: Waveform,
    bins: np.ndarray,
    method: Method = "mf-gfs",
    *,
    seeds: Seeds | None = None,
    prior: ChannelPrior | None = None,
    **options: Any,
) -> Paths:
    """Estimate the channel's paths, and the noise, from the pilot's echoes.

    A symbol with a non-finite bin, or with none but zeros, has no paths.

    Args:
        bins: y, all N bins: shape (N,) or (symbols, N).
        method: A name, or a function (waveform, bins, **options) that takes one row a symbol. It
            returns Paths, or each symbol's channel matrix: shape (symbols, N, N).
        seeds: From the packet receiver, for a method that `takes` them. The result then always
            has a noise variance.
        prior: From the receiver's last pass. A method that does not take it gets bins in which
            the data have improved the pilot's echoes.
        options: The method's own.
    """
    estimator = resolve("estimator", ESTIMATORS, method, options)
    takes, inputs = declared(estimator), {"seeds": seeds, "prior": prior}
    options |= {word: value for word, value in inputs.items() if word in takes and value}
    bins = checks.symbols("bins", bins, waveform.subcarriers)
    rows = finite_rows(bins.reshape(-1, waveform.subcarriers))

    def estimate(heard: np.ndarray) -> Paths:
        result = estimator(waveform, heard, **options)
        if isinstance(result, np.ndarray):
            result = _from_matrices(waveform, result, len(rows))
        return per_symbol(waveform, result, (len(rows),))

    if prior and "prior" not in takes:
        paths = reestimate(waveform, rows, prior, lambda y: estimate(_with(waveform, rows, y)))
    elif isinstance(method, str) and not takes:
        paths = without_data(waveform, rows, estimate(rows))
    else:
        paths = estimate(rows)
    if seeds and paths.noise_variance is None:
        paths = replace(paths, noise_variance=pilot_noise(waveform, rows, paths))
        paths = without_data(waveform, rows, paths)
    return shaped(paths, bins.shape[:-1])


def _with(waveform: Waveform, bins: np.ndarray, window: np.ndarray) -> np.ndarray:
    """`bins` with another window."""
    changed = bins.copy()
    changed[:, window_bins(waveform)] = window / derotation(waveform)
    return changed


def _from_matrices(waveform: Waveform, matrices: np.ndarray, rows: int) -> Paths:
    """The matrices, with the paths that explain their echoes of the pilot."""
    shape = (rows, waveform.subcarriers, waveform.subcarriers)
    if matrices.shape != shape or matrices.dtype.kind not in "iufc":
        raise ValueError(
            f"An estimator returned an array of {matrices.dtype} with shape {matrices.shape}. "
            f"Return gr_afdm.Paths, or channel matrices of shape {shape}."
        )
    matrices = np.nan_to_num(matrices, posinf=0, neginf=0).astype(np.complex64, copy=False)
    echoes = matrices[:, :, waveform.pilot_index] * waveform.pilot_amplitude
    return replace(estimate_paths(waveform, echoes, "joint"), noise_variance=None, matrix=matrices)
