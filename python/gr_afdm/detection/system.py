"""The linear step that every equalizer shares, solved in the time domain.

The DAFT is unitary, so the LMMSE solution is the same there, and there the channel is a few
time-varying taps: O(N·L²) in place of O(N³).
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gr_afdm.channel.matrix import check_dense
from gr_afdm.channel.taps import IDEAL_CHIRP, DelayLine, by_delay_line, time_matrix
from gr_afdm.detection.banded_system import LEAST_GAIN, Workspace, solve_banded
from gr_afdm.detection.batches import SolverPlan, plan_batches
from gr_afdm.dsp.daft import idaft
from gr_afdm.dsp.pool import borrowed
from gr_afdm.paths import Paths
from gr_afdm.waveform import Waveform

PROBES = 2


class Solution(NamedTuple):
    """The result of `solve`, one row a symbol."""

    correction: np.ndarray  # (HᴴH + λI)⁻¹Hᴴ(r − Hm) / μ, in time
    shortfall: np.ndarray  # 1 − μ, where μ is the share of a symbol that the correction restores


def solve(
    waveform: Waveform,
    paths: Paths,
    received: np.ndarray,
    mean: np.ndarray,
    loading: np.ndarray,
    tolerance: float | np.ndarray = 0.0,
) -> Solution:
    """Correct a prior mean of the sent samples by LMMSE.

    The shortfall is λ · tr((HᴴH + λI)⁻¹) / N. Every chirp sweeps all of time and frequency, so
    a few chirps as probes measure that trace.

    Args:
        paths: One row for each row of `received`.
        received: r, shape (antennas · symbols, N), complex64; or the whole symbols, of shape
            (antennas · symbols, symbol_length). The antennas have equal noise.
        mean: m, the prior mean: one row, or one a symbol.
        loading: λ for each symbol: the noise variance over the prior's.
        tolerance: Leave out a pulse's outer taps where they hold less than this share of λ.
    """
    count, n, probes = len(loading), waveform.subcarriers, _probes(waveform)
    prefix = waveform.prefix_length if received.shape[1] > n else 0
    out = Solution(np.empty((count, n), np.complex64), np.empty(count))
    slots = max(1 << paths.gain.shape[1].bit_length(), 256)
    for line, rows in by_delay_line(waveform, *_each_antenna(paths, count)):
        plan, batches = plan_batches(line, paths, rows, loading, tolerance)
        if line.kind == IDEAL_CHIRP or paths.matrix is not None:
            check_dense(waveform)
            bodies = received[:, prefix : prefix + n]
            for row in rows:
                solved = _solve_dense(waveform, line, paths, bodies, mean, plan, row)
                out.correction[row], out.shortfall[row] = solved
            continue
        symbols = received, prefix, mean, plan.loading, plan.scale
        # Allocating this much memory anew would take longer than the solve.
        with borrowed(Workspace) as workspace:
            for group, taps, precision, lanes in batches:
                # A shortened line is approximate already: it gets interpolated taps, and one probe.
                quick = taps < line.taps and precision is np.float32
                stride, probe_count = (_stride(waveform), 1) if quick else (1, PROBES)
                channel = paths.gain, paths.delay, paths.doppler, plan.taps, plan.shift, stride
                used = line._replace(taps=taps)
                band, scratch = workspace.views(used, slots, probe_count, precision, lanes)
                solve_banded(used, group, channel, symbols, probes, band, scratch, *out)
    return out


def _each_antenna(paths: Paths, symbols: int) -> list[Paths]:
    if len(paths.gain) == symbols:
        return [paths]
    return [paths[first : first + symbols] for first in range(0, len(paths.gain), symbols)]


def _stride(waveform: Waveform) -> int:
    """Over this many samples, a straight line follows any tap in the window to −48 dB."""
    turn = 2 * math.pi * (waveform.max_doppler + 0.5) / waveform.subcarriers
    return max(int(math.sqrt(8 * 4e-3) / turn), 1)


def _solve_dense(
    waveform: Waveform,
    line: DelayLine,
    paths: Paths,
    received: np.ndarray,
    mean: np.ndarray,
    plan: SolverPlan,
    row: int,
) -> tuple[np.ndarray, float]:
    scale, loading, probes = plan.scale[row], plan.loading[row], _probes(waveform)
    antennas = range(row, len(received), len(plan.scale))
    matrix = np.vstack([matrix_in_time(waveform, line, paths[i]) for i in antennas]) * scale
    residual = received[antennas].ravel() * scale - matrix @ mean[row % len(mean)]
    gram = matrix.conj().T @ matrix
    gram.flat[:: len(gram) + 1] += loading
    solved = np.linalg.solve(gram, np.column_stack([matrix.conj().T @ residual, probes]))
    shortfall = loading * np.vdot(probes, solved[:, 1:]).real / PROBES
    return solved[:, 0] / max(1 - shortfall, LEAST_GAIN), shortfall


def matrix_in_time(waveform: Waveform, line: DelayLine, paths: Paths) -> np.ndarray:
    """One channel's matrix from sent samples to received samples."""
    if paths.matrix is None:
        return time_matrix(waveform, line, paths)
    from_bins = idaft(waveform, paths.matrix.T.astype(complex)).T
    return idaft(waveform, from_bins.conj()).conj()


@lru_cache(maxsize=16)
def _probes(waveform: Waveform) -> np.ndarray:
    bins = np.zeros((PROBES, waveform.subcarriers), np.complex64)
    bins[np.arange(PROBES), (2 * np.arange(PROBES) + 1) * bins.shape[1] // (2 * PROBES)] = 1
    return np.ascontiguousarray(idaft(waveform, bins).T)
