"""One self-contained HTML page of a measurement's results, figures and settings."""

import base64
from collections.abc import Mapping, Sequence
from html import escape
from pathlib import Path
from typing import Any

from gr_afdm.experiment.output.figures import figures_of
from gr_afdm.experiment.output.plot_data import PlotData
from gr_afdm.experiment.output.summary import COLUMNS, overview, shown_columns, value_text
from gr_afdm.storage.atomic import replace_file
from gr_afdm.storage.convert import to_json
from gr_afdm.study.output.plot import save_figure

PAGE = "report.html"

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c2330; background: white;
  max-width: 1100px; margin: 2em auto; padding: 0 1em }
h2 { margin-top: 1.8em; border-bottom: 1px solid #ccd2da }
.wide { overflow-x: auto }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { padding: .3em 1.4em .3em 0; text-align: left; vertical-align: top }
.wide td { border-top: 1px solid #e3e7ec; white-space: nowrap }
small { display: block; color: #5b6575 }
.note { background: #fff6df; border-left: 4px solid #e0a800; padding: .4em .8em }
figure { margin: 2em 0 }
img { max-width: 100% }
figcaption { color: #5b6575; font-size: 14px }
pre { background: #f3f5f8; padding: 1em; white-space: pre-wrap; overflow-wrap: anywhere }
"""


def write_figures_and_page(
    folder: Path, report: Mapping[str, Any], settings: Mapping[str, Any], data: PlotData
) -> None:
    """Write each figure as a PNG, a PDF and a CSV, and the page."""
    figures = []
    for figure, caption in figures_of(report, data):
        picture = save_figure(figure, folder)[0].read_bytes()
        source = f"data:image/png;base64,{base64.b64encode(picture).decode()}"
        figures.append(
            f'<figure><img alt="{figure.name}" src="{source}">'
            f"<figcaption>{escape(caption)} ({figure.name}.pdf)</figcaption></figure>"
        )
    replace_file(folder / PAGE, _page(report, settings, figures).encode(errors="replace"))


def _page(report: Mapping[str, Any], settings: Mapping[str, Any], figures: list[str]) -> str:
    facts = {"Input": str(settings["input"])} if "input" in settings else {}
    parts = [
        '<!DOCTYPE html>\n<html lang="en"><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>AFDM measurement</title><style>{_STYLE}</style><h1>AFDM measurement</h1><table>",
        *(f"<tr><th>{k}<td>{escape(v)}" for k, v in (facts | overview(report)).items()),
        "</table>",
        *(f'<p class="note">{escape(note)}</p>' for note in report["notes"]),
        "<h2>Results</h2><p>Every receiver had the same samples. Below each value is its 95% "
        "confidence interval.</p>",
        _table(report["results"]),
        "<h2>Figures</h2>",
        *figures,
    ]
    if report["added_noise"]:
        parts += ["<h2>Results with added noise</h2>", _table(report["added_noise"])]
    text = to_json(settings, indent=2, keep_infinity=True)
    return "\n".join([*parts, f"<h2>Settings and versions</h2><pre>{escape(text)}</pre></html>\n"])


def _table(rows: Sequence[Mapping[str, Any]]) -> str:
    columns = shown_columns(rows)
    lines = ["".join(f"<th>{COLUMNS[name]}" for name in columns)]
    lines += ["".join(_cell(row, name) for name in columns) for row in rows]
    return '<div class="wide"><table><tr>' + "\n<tr>".join(lines) + "</table></div>"


def _cell(row: Mapping[str, Any], name: str) -> str:
    bounds = [row.get(f"{name}_{end}") for end in ("low", "high")]
    interval = "" if None in bounds else " to ".join(value_text(name, end) for end in bounds)
    return f"<td>{escape(value_text(name, row.get(name)))}<small>{interval}</small>"
