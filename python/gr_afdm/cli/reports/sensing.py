"""The live line and the final report of `afdm sense`."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gr_afdm.sensing.radar import Radar

if TYPE_CHECKING:
    from gr_afdm.cli.running.measured_input import MeasuredInput

_LEFT_OUT = {
    "unsteady": "with no steady direct path",
    "undecoded": "not decoded",
    "interfered": "with interference",
    "too_short": "too short",
    "other_frequency": "at another frequency",
}
_COLUMNS = {
    "target": ("Target", "d"),
    "range_m": ("Range (m)", ".1f"),
    "speed_m_s": ("Speed (m/s)", "+.2f"),
    "doppler_hz": ("Doppler (Hz)", "+.1f"),
    "power_db": ("Power (dB)", ".1f"),
    "first_s": ("From (s)", ".1f"),
    "last_s": ("To (s)", ".1f"),
}
_MOST_ROWS = 20


def sensing_line(radar: Radar, samples: "MeasuredInput") -> str:
    seconds, targets = samples.position / samples.sample_rate, len(radar.tracker)
    return f"analysed {seconds:.1f} s  bursts used {radar.bursts['used']:,}  targets {targets:,}"


def sensing_text(report: Mapping[str, Any], folder: Path) -> str:
    """The counts, what could be resolved, and a table of the strongest targets."""
    bursts, targets = report["bursts"], report["targets"]
    left_out = [f"{bursts[key]:,} {text}" for key, text in _LEFT_OUT.items() if bursts[key]]
    facts = {
        "Bursts": f"{bursts['used']:,} used" + (", until interrupted" * report["interrupted"]),
        "Left out": ", ".join(left_out),
        "Overflows": f"{report['overflows']:,}" * bool(report["overflows"]),
        "Resolution": "{range_resolution_m:.4g} m, {doppler_resolution_hz:.3g} Hz".format(**report),
        "Threshold": f"{report['weakest_power_db']:.0f} dB from the direct path",
        "Targets": f"{len(targets):,}" + "; the strongest follow" * (len(targets) > _MOST_ROWS),
        "Files": str(folder),
    }
    lines = [f"{label:<10}  {text}" for label, text in facts.items() if text]
    if targets:
        lines += ["", "  ".join(title for title, _ in _COLUMNS.values())]
    for row in targets[:_MOST_ROWS]:
        cells = (f"{row[key]:{form}}".rjust(len(title)) for key, (title, form) in _COLUMNS.items())
        lines.append("  ".join(cells))
    return "\n".join(lines)
