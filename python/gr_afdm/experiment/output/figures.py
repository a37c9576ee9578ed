"""A measurement's figures, each with its caption."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from scipy.ndimage import gaussian_filter

from gr_afdm.experiment.output.plot_data import CONSTELLATION_AXIS, PAPR_DB, SNR_STEP_DB, PlotData
from gr_afdm.experiment.plan import Names
from gr_afdm.study.output.figure import Curve, Figure, Map, Panel, decibels

Row = Mapping[str, Any]

_MEASURES = {
    "raw_ber": "Raw bit error rate",
    "ber": "Decoded bit error rate",
    "per": "Packet error rate",
    "nmse_db": "Channel NMSE (dB)",
    "evm_db": "EVM (dB)",
}
_RATES = "raw_ber", "ber", "per", "nmse_db"
_PAPR_STEPS = 3  # from one point to the next
_FLOOR_DB = -30.0
_MAX_CELLS, _MARGIN_CELLS = 96, 8
_INTERVALS = "Bars are 95% confidence intervals."


def figures_of(report: Row, data: PlotData) -> Iterator[tuple[Figure, str]]:
    """The figures for which there are data."""
    noisy = [row | {"x": row["added_noise_snr_db"]} for row in report["added_noise"]]
    if len(data.peaks) > 1:
        yield _waveforms(noisy or [row | {"x": row["snr_db"]} for row in report["results"]], data)
    if noisy:
        panels = _panels(noisy, _RATES, "SNR with added noise (dB)")
        caption = f"The noise was added in software, to one capture. {_INTERVALS}"
        yield _figure("added-noise", "Error rates with added noise", panels), caption
    if report["bursts"]["test"]:
        yield _error_rates(data)
    if data.constellations:
        yield _constellations(report["results"], data)
    if data.scattering:
        yield from _channel(report, data)
    yield _history(data)


def _waveforms(rows: Sequence[Row], data: PlotData) -> tuple[Figure, str]:
    panels = _panels(rows, ("raw_ber", "per", "evm_db"), "SNR (dB)")
    labels, peaks = _labels(rows), dict[str, str]()
    for label, row in zip(labels, rows, strict=True):
        peaks.setdefault(row["waveform"], label)
    curves = []
    for waveform, label in peaks.items():
        share = data.papr_exceeded(waveform)
        share, levels = share[::_PAPR_STEPS], PAPR_DB[::_PAPR_STEPS]
        shown = (share > 0) & (np.roll(share, -1) < 1)
        curves.append(Curve(label, levels[shown].round(1), share[shown]))
    panels.append(Panel("PAPR (dB)", "Share of symbols above", curves, log_y=True))
    caption = (
        f"All the waveforms, from one capture. {_INTERVALS} The PAPR is that of each symbol before "
        "the sender's peak limiter, with its pilots and its pulse. The EVM is that of unbiased "
        "symbols, so OFDM's is mostly that of its faded subcarriers."
    )
    return _figure("waveforms", "The waveforms on one channel", panels), caption


def _error_rates(data: PlotData) -> tuple[Figure, str]:
    rows = [
        names._asdict() | totals.summary(0) | {"x": snr}
        for names, bins in data.by_snr.items()
        for snr, totals in sorted(bins.items())
    ]
    caption = (
        f"The test packets that were found, by their own SNR in steps of {SNR_STEP_DB:g} dB. "
        f"Packets that were missed have no SNR. {_INTERVALS}"
    )
    panels = _panels(rows, _RATES, "Measured SNR (dB)")
    return _figure("error-rates", "Error rates", panels), caption


def _constellations(rows: Sequence[Row], data: PlotData) -> tuple[Figure, str]:
    panels = []
    for label, row in zip(_labels(rows), rows, strict=True):
        counts = data.constellations.get(Names(*(row[name] for name in Names._fields)))
        if counts is not None and counts.any():
            axes = "In-phase", "Quadrature", "Density (dB)", CONSTELLATION_AXIS, CONSTELLATION_AXIS
            title = f"{label}\nEVM {row['evm_db']:.1f} dB"
            panels.append(Map(*axes, _relative_db(counts), title, (_FLOOR_DB, 0), square=True))
    caption = "The equalized payload symbols, before decoding."
    return _figure("constellations", "Constellations", panels), caption


def _channel(report: Row, data: PlotData) -> Iterator[tuple[Figure, str]]:
    cells, power = np.array(list(data.scattering)), np.array(list(data.scattering.values()))
    shown = cells[power > power.max() * 10 ** (_FLOOR_DB / 10)]
    low, high = shown.min(axis=0) - _MARGIN_CELLS, shown.max(axis=0) + _MARGIN_CELLS
    steps = -(-(high - low) // _MAX_CELLS)
    delay, doppler = (
        np.arange(a // n, b // n + 2) * n for a, b, n in zip(low, high, steps, strict=True)
    )
    edges = [np.append(x, x[-1] + n) - n / 2 for x, n in zip((delay, doppler), steps, strict=True)]
    grid = np.histogramdd(cells, edges, weights=power)[0].T
    delay, doppler = delay * data.cell[0] * 1e6, doppler * data.cell[1] / 1e3
    x_label, level = "Delay from the first path (µs)", "Relative power (dB)"
    bars = Curve("", delay, np.nan_to_num(_relative_db(grid.sum(axis=0)), nan=_FLOOR_DB), "bars")
    title = f"RMS delay spread {report['delay_spread_s'] * 1e6:.3f} µs"
    figure = Figure("power-delay-profile", title, [Panel(x_label, level, [bars])])
    yield figure, "The mean power of the paths."
    smoothed = _relative_db(gaussian_filter(grid, 0.8, mode="constant"))
    y_label = "Doppler from the\nstrongest path (kHz)"
    panel = Map(x_label, y_label, level, delay, doppler, smoothed, limits=(_FLOOR_DB, 0))
    caption = (
        "The same by delay and Doppler, slightly smoothed. Doppler is measured from the first "
        "burst's strongest path, and that origin follows the oscillators' drift."
    )
    yield Figure("scattering-function", "Scattering function", [panel]), caption


def _history(data: PlotData) -> tuple[Figure, str]:
    time, snr, offset, good = np.array(data.history).T
    groups = {"CRC held": good == 1, "CRC failed": good == 0}
    axes = {"SNR (dB)": snr, "Change of carrier\noffset (Hz)": offset - offset[0]}
    panels = [
        Panel("Time (s)", label, [Curve(k, time[v], y[v], "points") for k, v in groups.items()])
        for label, y in axes.items()
    ]
    caption = f"The first carrier offset is {offset[0]:.0f} Hz. The CRC is the first receiver's."
    return Figure("snr-over-time", "Each burst", panels), caption


def _panels(rows: Sequence[Row], measures: Sequence[str], x_label: str) -> list[Panel]:
    curves: dict[str, list[Row]] = {}
    for label, row in zip(_labels(rows), rows, strict=True):
        curves.setdefault(label, []).append(row)
    return [
        Panel(
            x_label,
            _MEASURES[name],
            [_curve(label, points, name) for label, points in curves.items()],
            log_y=not name.endswith("_db"),
        )
        for name in measures
        if any(row.get(name) is not None for row in rows)
    ]


def _curve(label: str, rows: Sequence[Row], name: str) -> Curve:
    keys = "x", name, f"{name}_low", f"{name}_high"
    x, y, low, high = np.array([[row.get(key) for key in keys] for row in rows], float).T
    return Curve(label, x, y, "", low, high, [row["sent"] for row in rows])


def _labels(rows: Sequence[Row]) -> list[str]:
    """Each row's receiver or, with several waveforms, its waveform and whatever else differs."""
    differ = [name for name in Names._fields if len({row[name] for row in rows}) > 1]
    names = differ if "waveform" in differ else Names._fields[rows[0]["waveform"] == "afdm" :]
    return [", ".join(row[n].upper() if n == "waveform" else row[n] for n in names) for row in rows]


def _figure(name: str, title: str, panels: Sequence[Panel | Map]) -> Figure:
    return Figure(name, title, panels, 2 if len(panels) == 4 else math.ceil(len(panels) / 3))


def _relative_db(power: np.ndarray) -> np.ndarray:
    """NaN below the floor."""
    level = decibels(power / power.max())
    return np.where(level > _FLOOR_DB, level.round(2), np.nan)
