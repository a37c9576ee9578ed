"""The live line and the final report of `afdm measure`."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gr_afdm.experiment.output.summary import COLUMNS, overview, shown_columns, value_text

if TYPE_CHECKING:
    from gr_afdm.cli.running.measured_input import MeasuredInput
    from gr_afdm.experiment.measurement import Measurement


def measurement_line(measurement: "Measurement", samples: "MeasuredInput") -> str:
    parts = [f"analysed {samples.position / samples.sample_rate:.1f} s"]
    if samples.capture is not None:
        parts[0] += f" of {samples.capture.samples / samples.sample_rate:.1f} s"
    if measurement.adding:
        return f"adding noise, pass {measurement.adding}  {parts[0]}"
    parts.append(f"found {measurement.analysis.kinds['test']:,}")
    for names, totals in list(measurement.analysis.totals.items())[:1]:
        row = totals.summary(0)
        parts.append(f"{names.waveform}: delivered {row['delivered']:,}")
        parts.append(f"raw BER {value_text('raw_ber', row['raw_ber'])}  SNR {row['snr_db']:.1f} dB")
    return "  ".join(parts)


def measurement_text(report: Mapping[str, Any], folder: Path) -> str:
    """The counts, a table of the results, the notes, and where the files are."""
    facts = overview(report) | {"Files": str(folder)}
    if (folder / "report.html").exists():
        facts["Page"] = str(folder / "report.html")
    width = max(map(len, facts))
    parts = ["\n".join(f"{label:<{width}}  {text}" for label, text in facts.items())]
    if report["bursts"]["test"]:
        parts += [_table(rows) for rows in (report["results"], report["added_noise"]) if rows]
        parts += ["\n".join(report["notes"])] if report["notes"] else []
    return "\n\n".join(parts)


def _table(rows: Sequence[Mapping[str, Any]]) -> str:
    columns = [
        [COLUMNS[name], *(value_text(name, row.get(name)) for row in rows)]
        for name in shown_columns(rows)
    ]
    padded = [[text.ljust(max(map(len, column))) for text in column] for column in columns]
    return "\n".join("  ".join(line).rstrip() for line in zip(*padded, strict=True))
