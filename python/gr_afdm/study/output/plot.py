"""Draw figures: a PNG for the screen, and a PDF for a journal's column.

Every curve has its own marker, so that none is told by its colour alone. Whatever the user's
Matplotlib style sets is left as it is.
"""

import io
import math
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

import gr_afdm
from gr_afdm.storage.atomic import replace_file
from gr_afdm.storage.convert import to_csv
from gr_afdm.study.output.figure import Curve, Figure, Map, Panel, curves_of, figure_rows

CSV_VERSION = 1
COLUMN_WIDTH = 3.5  # inches
UPPER_BOUND = "No errors: upper bound"

_COLOURS = ["#0072B2", "#D55E00", "#009E73", "#7B3294", "#B8860B", "#CC79A7", "#3A9FD6"]
_MARKERS = "os^Dv<>x+PX*"
_LINES = {"baseline": "--", "known": "-.", "bound": ":", "points": "none"}
_DASHES = ("-", "--", "-.", ":")  # for lines without markers
_STYLE = {
    "axes.grid": True,
    "axes.titlesize": "medium",
    "grid.alpha": 0.3,
    "image.cmap": "cividis",
    "legend.columnspacing": 1,
    "legend.frameon": False,
    "legend.handlelength": 2.6,
}
# "figure.figsize" is one panel's, in inches. Journals refuse Matplotlib's default of Type 3 fonts.
_SCREEN = {"figure.figsize": (4.4, 3.9), "lines.linewidth": 1.2}
_COLUMN = {
    "font.size": 8,
    "lines.linewidth": 0.9,
    "lines.markersize": 4,
    "pdf.fonttype": 42,
}
_PANELS_ON_A_PAGE, _PAGE_HEIGHT = 4, 7.8  # inches, without the legend
_LETTER_WIDTH, _LINE_HEIGHT = 0.58, 1.55  # of the font's size


def save_figure(figure: Figure, folder: Path, notes: Mapping[str, Any] | None = None) -> list[Path]:
    """Write a figure's PNG, PDF and CSV, and return their paths. `notes` are further columns."""
    table = folder / f"{figure.name}.csv"
    columns = {**(notes or {}), "gr_afdm": gr_afdm.__version__, "format_version": CSV_VERSION}
    replace_file(table, to_csv([row | columns for row in figure_rows(figure)]).encode())
    return [*save_pictures(figure, folder), table]


def save_pictures(figure: Figure, folder: Path) -> list[Path]:
    """Write a figure's PNG and PDF, and return their paths."""
    paths = [folder / f"{figure.name}.{kind}" for kind in ("png", "pdf")]
    for path, render in zip(paths, (png, pdf), strict=True):
        replace_file(path, render(figure))
    return paths


def png(figure: Figure) -> bytes:
    """The figure with its title, and its panels side by side."""
    from PIL import Image

    image, small = io.BytesIO(), io.BytesIO()
    columns = math.ceil(len(figure.panels) / figure.rows)
    with _styled(_SCREEN | ({"figure.figsize": (6.4, 4.4)} if len(figure.panels) == 1 else {})):
        canvas(figure, figure.panels, columns, figure.title).savefig(image, format="png")
    # A palette makes the file a third of the size, and a plot has few colours.
    Image.open(image).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE).save(small, "png")
    return small.getvalue()


def pdf(figure: Figure) -> bytes:
    """The figure one column wide, with four panels to a page. Its title is left to the caption."""
    from matplotlib.backends.backend_pdf import PdfPages

    file, about = io.BytesIO(), {"Title": figure.title, "CreationDate": None}
    height = min(2.5, _PAGE_HEIGHT / min(len(figure.panels), _PANELS_ON_A_PAGE))
    with (
        _styled(_COLUMN | {"figure.figsize": (COLUMN_WIDTH, height)}),
        PdfPages(file, metadata=about) as pages,
    ):
        for first in range(0, len(figure.panels), _PANELS_ON_A_PAGE):
            panels = figure.panels[first : first + _PANELS_ON_A_PAGE]
            pages.savefig(canvas(figure, panels, 1), dpi=300)
    return file.getvalue()


def use_style(style: str) -> None:
    """Draw from now on in a Matplotlib style: a name or a file.

    Raises:
        ValueError: There is no such style, or it cannot be drawn here, as when it needs LaTeX.
    """
    import matplotlib.style

    if not (style in matplotlib.style.available or style == "default" or Path(style).is_file()):
        names = ", ".join(matplotlib.style.available)
        raise ValueError(f"The style {style!r} is not a file, nor one of: {names}.")
    try:
        matplotlib.style.use(style)
        pdf(Figure("", "", [Panel("x", "y", [Curve("y", [0], [0])])]))
    except (OSError, RuntimeError, ValueError) as error:
        raise ValueError(f"The style {style} cannot be drawn: {error}") from None


@contextmanager
def _styled(sizes: Mapping[str, Any]) -> Iterator[None]:
    """Our own settings, but for those that the user has changed from Matplotlib's."""
    import matplotlib as mpl
    from matplotlib.rcsetup import cycler

    ours: Any = {**_STYLE, **sizes, "axes.prop_cycle": cycler(color=_COLOURS)}
    with mpl.rc_context(
        {k: v for k, v in ours.items() if mpl.rcParams[k] == mpl.rcParamsDefault[k]}
    ):
        yield


def canvas(figure: Figure, panels: Sequence[Panel | Map], columns: int, title: str = "") -> Any:
    """Some of a figure's panels over their legend, made without pyplot: it opens no window."""
    from matplotlib import rcParams
    from matplotlib.figure import Figure as Canvas

    labels = list(dict.fromkeys(c.label for panel in figure.panels for c in curves_of(panel)))
    rows, (width, height) = math.ceil(len(panels) / columns), rcParams["figure.figsize"]
    sheet: Any = Canvas((columns * width, height), layout="constrained")
    em = rcParams["font.size"] / 72
    letters = max(int(columns * width / (em * _LETTER_WIDTH)), 20)
    handles: dict[str, Any] = {}
    for place, panel in enumerate(panels, 1):
        axes = sheet.add_subplot(rows, columns, place)
        axes.set(xlabel=_text(panel.x_label), ylabel=_text(panel.y_label))
        axes.set_title(_text(panel.title, letters // columns - 8))
        (_draw_map if isinstance(panel, Map) else _draw_axes)(axes, panel)
        for curve in curves_of(panel):
            handles |= _draw_curve(axes, curve, labels.index(curve.label), isinstance(panel, Map))
    if title:
        sheet.suptitle(_text(title, letters - 4), fontsize="medium")
    shown = [label for label in (*labels, UPPER_BOUND) if label and label in handles]
    names = [_text(label, letters - 10) for label in shown]
    below = _draw_legend(sheet, [handles[label] for label in shown], names) + em / 2
    tall = rows * height + below + bool(title) * em * _LINE_HEIGHT
    sheet.set_size_inches(columns * width, tall)
    sheet.get_layout_engine().set(rect=(0, below / tall, 1, 1 - below / tall))
    return sheet


def _draw_legend(sheet: Any, handles: list[Any], names: list[str]) -> float:
    """In as many columns as fit. Returns its height in inches."""
    for columns in range(min(len(names), 6), 0, -1):
        legend = sheet.legend(handles, names, loc="lower center", ncols=columns)
        size = legend.get_window_extent()
        if size.width < sheet.bbox.width or columns == 1:
            return size.height / sheet.dpi
        legend.remove()
    return 0.0


def _draw_axes(axes: Any, panel: Any) -> None:
    if panel.log_y:
        axes.set_yscale("log")
        heights = np.concatenate([[], *(np.fmax(*_points(c, True)) for c in panel.curves)])
        shown = heights[np.isfinite(heights)]
        low, high = (shown.min() / 3, shown.max() * 2) if shown.size else (1e-6, 1)
        # Only powers of ten get a label, and a scale needs two.
        axes.set_ylim(min(low, 10.0 ** (math.floor(math.log10(high)) - 1)), high)
    if panel.log_x:
        axes.set_xscale("log", base=2)
        axes.xaxis.set_major_formatter("{x:g}")
        # Error bars would stretch the axis down to the logarithm of x.
        if places := [x for curve in panel.curves for x in curve.x if x > 0]:
            axes.set_xlim(min(places) / 1.25, max(places) * 1.25)
    axes.update_datalim([(x, 1) for curve in panel.curves for x in curve.x], updatey=False)


def _draw_map(axes: Any, panel: Any) -> None:
    axes.grid(False)
    low, high = panel.limits or (None, None)
    places = panel.x, panel.y, panel.values
    mesh = axes.pcolormesh(*places, shading="nearest", vmin=low, vmax=high, rasterized=True)
    axes.figure.colorbar(mesh, ax=axes, label=_text(panel.value_label))
    axes.set_aspect("equal" if panel.square else "auto")


def _draw_curve(axes: Any, curve: Curve, index: int, over_map: bool) -> dict[str, Any]:
    """Returns its entries for the legend."""
    from matplotlib import rcParams
    from matplotlib.lines import Line2D

    colours = rcParams["axes.prop_cycle"].by_key().get("color", _COLOURS)
    neutral, role = rcParams["text.color"], curve.role
    colour = neutral if role in ("known", "bound") else colours[index % len(colours)]
    x, (y, bound) = np.array(curve.x, float), _points(curve, axes.get_yscale() == "log")
    if role == "bars":
        floor = np.nanmin(y, initial=0)
        width = np.diff(np.unique(x)).min() if len(x) > 1 else 1
        return {curve.label: axes.bar(x, y - floor, width, floor, color=colour)}
    style = {
        "color": neutral if over_map else colour,
        "linestyle": _DASHES[index % len(_DASHES)] if role == "line" else _LINES.get(role, "-"),
        "linewidth": rcParams["lines.linewidth"] * (1.8 if role == "ours" else 1),
        "marker": None if role == "line" else _MARKERS[index % len(_MARKERS)],
        "markerfacecolor": colour if role == "ours" or index >= len(_MARKERS) else "none",
    }
    if over_map:
        style["markerfacecolor"] = rcParams["axes.facecolor"]
    entries = {curve.label: axes.plot(x, y, **style)[0]}
    if curve.low is not None:
        low, high = np.where(np.isfinite(y), np.array([curve.low, curve.high], float), np.nan)
        axes.vlines(x, low, high, colour, linewidth=0.9, alpha=0.6)
    if np.isfinite(bound).any():
        axes.errorbar(x, bound, bound / 2, uplims=True, **style | {"linestyle": "none"})
        arrow = {
            "marker": r"$\downarrow$",
            "markersize": rcParams["font.size"],
            "linestyle": "none",
        }
        entries[UPPER_BOUND] = Line2D([], [], color=neutral, markeredgewidth=0, **arrow)
    return entries


def _points(curve: Curve, logarithmic: bool) -> tuple[np.ndarray, np.ndarray]:
    """The values that an axis can show, and the upper bounds that stand for zeros; else NaN."""
    y = np.array(curve.y, float)
    high = np.array(np.nan if curve.high is None else curve.high, float)
    hidden = ~np.isfinite(y) | (logarithmic & (y <= 0))
    return np.where(hidden, np.nan, y), np.where(hidden & (y == 0) & (high > 0), high, np.nan)


def _text(text: str, letters: int = 60) -> str:
    """Wrap to a width. Matplotlib would read a dollar sign as the start of mathematics."""
    lines = (textwrap.fill(line, max(letters, 10)) for line in text.splitlines())
    return "\n".join(lines).replace("$", r"\$")
