"""A sweep's results: in Python, and as CSV, JSON and a plot."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from gr_afdm.storage.atomic import replace_file
from gr_afdm.storage.convert import to_csv, to_json
from gr_afdm.study.output.figure import Curve, Figure, Panel, decibels
from gr_afdm.study.output.plot import save_pictures
from gr_afdm.study.sweeps.tally import CONFIDENCE, Interval, Tally

FORMAT, VERSION = "gr-afdm sweep results", 1
MAX_CURVES = 24
AXES = {
    "ber": "BER (errors per bit)",
    "nmse": "NMSE (dB)",
    "raw_ber": "Raw BER (errors per bit)",
    "loss": "Packet loss (lost per packet sent)",
    "snr_db": "SNR (dB)",
    "doppler_hz": "Largest Doppler shift (Hz)",
    "backoff_db": "Amplifier back-off (dB)",
}
_NAMED_BY_VALUE = ("link", "estimator", "equalizer", "modulation", "mcs", "channel")
_DIGEST = re.compile("@[0-9a-f]{8}$")  # of a user's function or a measured channel
_IMPLIED = ("c2", "chip_rate", "known_noise", "data_cells")  # mostly follow from other settings


@dataclass(frozen=True)
class Result:
    """One point of a sweep.

    Args:
        settings: The trial's.
        errors: How many of the draws held an error.
        measures: Each as (value, low, high), with 95% confidence. The NMSE is a ratio, not dB.
        release: That of gr-afdm which made the draws.
    """

    settings: dict[str, Any]
    draws: int
    errors: int
    measures: dict[str, Interval]
    release: str

    @classmethod
    def of(cls, settings: dict[str, Any], tally: Tally, release: str) -> "Result":
        """The result that a finished tally stands for."""
        measures = {n: tally.interval(n) for n in tally.sums if n[0] != "_" and tally.count(n)}
        return cls(settings, tally.draws, round(tally.errors), measures, release)


def write_results(folder: Path, header: Mapping[str, Any], results: Sequence[Result]) -> None:
    """Write results.json, results.csv, results.png and results.pdf."""
    points = [{"settings": result.settings, **numbers(result)} for result in results]
    stored = {"format": FORMAT, "version": VERSION, "confidence": CONFIDENCE, "sweep": header}
    replace_file(folder / "results.json", to_json(stored | {"points": points}, indent=1).encode())
    sweep = {("stop_errors" if key == "errors" else key): value for key, value in header.items()}
    rows = [
        {"curve": label} | numbers(result) | result.settings | sweep | {"format_version": VERSION}
        for label, result in zip(labels(results), results, strict=True)
    ]
    replace_file(folder / "results.csv", to_csv(rows).encode())
    save_pictures(_figure(results, header), folder)


def numbers(result: Result) -> dict[str, Any]:
    """A result's counts and measures, flat, with the NMSE in dB and None for what is infinite."""
    flat: dict[str, Any] = {"draws": result.draws, "errors": result.errors}
    for name, interval in result.measures.items():
        key, values = (f"{name}_db", decibels(interval)) if name == "nmse" else (name, interval)
        for suffix, value in zip(("", "_low", "_high"), values, strict=True):
            flat[key + suffix] = float(value) if math.isfinite(value) else None
    return flat


def curve(label: str, results: Sequence[Result], x: str, measure: str, role: str = "") -> Curve:
    """One measure of some results against one of their settings. The NMSE comes in dB."""
    ordered = sorted(results, key=lambda result: result.settings[x])
    intervals = [result.measures[measure] for result in ordered]
    value, low, high = zip(*(decibels(intervals) if measure == "nmse" else intervals), strict=True)
    along = [result.settings[x] for result in ordered]
    return Curve(label, along, value, role, low, high, [result.draws for result in ordered])


def abscissa(results: Sequence[Result]) -> str:
    """The setting to plot against.

    It is whichever of the SNR, the Doppler and the back-off has the most values. If all three are
    fixed, it is the first number that varies.
    """

    def count(name: str) -> int:
        values = [result.settings.get(name) for result in results]
        return len(set(values)) if all(type(value) in (int, float) for value in values) else 0

    others = [name for name in _varying(results) if name != "data_cells"]
    names = max(("snr_db", "doppler_hz", "backoff_db"), key=count), *others
    return next((name for name in names if count(name) > 1), "snr_db")


def labels(results: Sequence[Result]) -> list[str]:
    """For each result, the name of its curve: the settings in which it differs from others."""
    along, varying = abscissa(results), _varying(results)
    first = next(name for name in (*_NAMED_BY_VALUE, along) if name in results[0].settings)
    shown = [name for name in varying if name not in (along, first, *_IMPLIED)]

    def points(names: Sequence[str]) -> int:
        return len({repr([*map(r.settings.get, (along, first, *names))]) for r in results})

    for name in _IMPLIED:
        shown += [name] * (points([*shown, name]) > points(shown))
    names = []
    for result in results:
        parts = [_DIGEST.sub("", str(result.settings.get(first, "")))]
        for name in shown:
            if (value := result.settings.get(name)) is None or (name, value) == ("refinements", 0):
                continue
            text = f"{value:g}" if isinstance(value, float) else _DIGEST.sub("", str(value))
            parts.append(text if name in _NAMED_BY_VALUE else f"{name}={text}")
        names.append(", ".join(parts))
    return names


def _varying(results: Sequence[Result]) -> list[str]:
    """The settings that differ, or that a curve lacks though another of its estimator has them."""
    values_of: dict[str, set[str]] = {}
    for result in results:
        for name, value in result.settings.items():
            values_of.setdefault(name, set()).add(repr(value))
    layouts: dict[Any, list[set[str]]] = {}
    for result in results:
        layouts.setdefault(result.settings.get("estimator"), []).append(set(result.settings))
    uneven = [set.union(*names) - set.intersection(*names) for names in layouts.values()]
    return [
        name for name in values_of if len(values_of[name]) > 1 or any(name in u for u in uneven)
    ]


def _figure(results: Sequence[Result], header: Mapping[str, Any]) -> Figure:
    along = abscissa(results)
    groups: dict[str, dict[str, list[Result]]] = {}
    for label, result in zip(labels(results), results, strict=True):
        groups.setdefault(next(iter(result.measures)), {}).setdefault(label, []).append(result)
    panels = []
    for measure, members in groups.items():
        curves = [
            curve(label, points, along, measure, "bound" if label.startswith("bound") else "")
            for label, points in list(members.items())[:MAX_CURVES]
        ]
        note = f"The first {MAX_CURVES} of {len(members)} curves" * (len(members) > MAX_CURVES)
        axes = AXES.get(along, along), AXES.get(measure, measure)
        panels.append(Panel(*axes, curves, note, log_y=measure != "nmse"))
    title = f"gr-afdm {header['gr_afdm']}, seed {header['seed']}; bars show 95% confidence"
    return Figure("results", title, panels)
