"""The paper's figures that need no receiver: 1 to 4, and 11."""

import math
import time
from dataclasses import replace

import numpy as np

from gr_afdm.channel.matrix import channel_matrix
from gr_afdm.paths import Paths
from gr_afdm.study.analysis import complexity, orthogonality, sinr_loss, window_atoms
from gr_afdm.study.output.figure import Curve, Figure, Map, Panel, decibels
from gr_afdm.study.sweeps.effort import Effort
from gr_afdm.waveform import Waveform

PAPER = Waveform.preset("paper")
BASELINES = {"ls": "LS", "ml": "Approximate ML", "omp": "On-grid OMP", "sbl": "Off-grid SBL"}
_METHODS = {"elementwise": "Element-wise", "fft": "FFT", "segments": "Segments"}


def sinr_loss_map(effort: Effort) -> Figure:
    """The paper gives N = 64 but no c1, so this keeps Table II's 2Nc1 = 13."""
    waveform, fractions = Waveform(64, 1, 2), np.linspace(-0.5, 0.5, 41)
    # A negative fraction is that much short of one chip; −½ must not round to no delay.
    loss = sinr_loss(waveform, fractions * (1 - 1e-9) % 1, fractions[:, None])
    axes = "Fractional delay ι (chips)", "Fractional Doppler κ (subcarriers)", "SINR loss (dB)"
    title = "SINR loss of a path's main peak: N = 64, 2Nc1 = 13"
    return Figure("sinr-loss", title, [_with_peak(Map(*axes, fractions, fractions, loss))])


def estimator_complexity(effort: Effort) -> Figure:
    """Table I's expressions, with l_max = 8."""
    dopplers = range(2, 11)
    tables = [complexity(Waveform(1024, 8, k)) for k in dopplers]
    curves = [
        Curve(
            BASELINES.get(name, name.upper()),
            dopplers,
            [table[name] for table in tables],
            "baseline" if name in BASELINES else "",
        )
        for name in tables[0]
    ]
    axes = "Largest Doppler k_max (subcarriers)", "Cost (operations per symbol)"
    title = "Estimator complexity by Table I: l_max = 8, P = 5, ρ = 20, T_iter = 15, T_G = 8"
    return Figure("complexity", title, [Panel(*axes, curves, log_y=True)])


def matrix_cost(effort: Effort) -> Figure:
    """One path with fractional delay and Doppler. The times are this thread's CPU time."""
    sizes = 2 ** np.arange(6, 12)
    timed = sizes[sizes <= (512 if effort.quick else 2048)]
    counts = {
        "elementwise": sizes**3,
        "fft": sizes**2 * np.log2(sizes),
        "segments": sizes**2 * PAPER.bins_per_chip,
    }
    counted = [Curve(label, sizes, counts[method]) for method, label in _METHODS.items()]
    measured = [
        Curve(label, timed, [_seconds_to_build(int(n), method) for n in timed])
        for method, label in _METHODS.items()
    ]
    x = "N (subcarriers)"
    panels = [
        Panel(x, "Cost (operations)", counted, "Counted: N³, N² log₂N and N²R", True, True),
        Panel(x, "CPU time (s)", measured, "Timed", True, True),
    ]
    return Figure("matrix-cost", "Building one path's channel matrix: R = 2Nc1 = 13", panels)


def atom_orthogonality(effort: Effort) -> Figure:
    """Five paths, each on a whole delay of its own, as the paper has it."""
    guards, sizes = range(1, 9), range(200, 1601, 200)
    by_guard = [replace(PAPER, doppler_guard=guard) for guard in guards]
    by_size = [Waveform(n, PAPER.max_delay, PAPER.max_doppler) for n in sizes]
    by_spacing = [Waveform.from_physical(PAPER.chip_rate, 1.56e-5, 2e3, n) for n in sizes]
    sweeps = (
        ("Doppler guard ξ (subcarriers)", "N = 256", guards, by_guard),
        ("N (subcarriers)", "ξ = 4, k_max = 2", sizes, by_size),
        ("N (subcarriers)", "ξ = 4, fixed bandwidth: k_max grows with N", sizes, by_spacing),
    )
    kinds = {"Whole delays": False, "Fractional delays": True}
    panels = []
    for x_label, title, values, waveforms in sweeps:
        curves = [
            Curve(label, values, [_mean_orthogonality(w, fractional, effort) for w in waveforms])
            for label, fractional in kinds.items()
        ]
        panels.append(Panel(x_label, "NMSE_A (dB)", curves, title))
    return Figure("orthogonality", "How far the paths' atoms are from orthonormal", panels)


def atom_correlation(effort: Effort) -> Figure:
    """One atom stays at 2 chips and no Doppler; the other moves over the whole window."""
    shifts = np.linspace(-2, 2, 41 if effort.quick else 81)
    fixed = window_atoms(PAPER, Paths(np.ones(1), np.full(1, 2), np.zeros(1)))[0]
    moved = Paths(*np.broadcast_arrays(1.0, 2 + shifts, shifts[:, None]))
    correlation = abs(window_atoms(PAPER, moved) @ fixed.conj())
    axes = "Delay difference (chips)", "Doppler difference (subcarriers)", "|aᵢᴴaⱼ| (ratio)"
    title = "Correlation of two atoms in the pilot's window"
    return Figure("atom-correlation", title, [Map(*axes, shifts, shifts, correlation)])


def _with_peak(panel: Map) -> Map:
    row, column = np.unravel_index(panel.values.argmax(), panel.values.shape)
    label = f"Largest: {panel.values.max():.2f}"
    return panel._replace(marks=[Curve(label, [panel.x[column]], [panel.y[row]], "points")])


def _seconds_to_build(subcarriers: int, method: str) -> float:
    """The best of up to five runs, and of one only when it takes seconds."""
    path = Paths(np.ones(1), np.full(1, 0.3), np.full(1, 1.3))
    channel_matrix(Waveform(64, 1, 2), path, method)  # compiles the kernel
    waveform, best, spent = Waveform(subcarriers, 1, 2), math.inf, 0.0
    for _ in range(5):
        start = time.thread_time()
        channel_matrix(waveform, path, method)
        seconds = time.thread_time() - start
        best, spent = min(best, seconds), spent + seconds
        if spent > 1:
            break
    return best


def _mean_orthogonality(waveform: Waveform, fractional: bool, effort: Effort) -> float:
    rng, taps = np.random.default_rng(effort.seed), np.arange(waveform.max_delay + 1)
    shape = (20 if effort.quick else 500, len(taps))
    doppler = rng.uniform(-waveform.max_doppler, waveform.max_doppler, shape)
    delay = rng.uniform(np.maximum(taps - 0.5, 0), np.minimum(taps + 0.5, taps[-1]), shape)
    paths = Paths(np.ones(shape), delay if fractional else np.rint(delay), doppler)
    return float(decibels(orthogonality(waveform, paths).mean()))
