"""A figure as data, apart from how it is drawn."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np


class Curve(NamedTuple):
    """One line of a panel. A label keeps its colour and marker in all of a figure's panels.

    Attributes:
        role: "ours", "baseline", "known" and "bound" each have a line style. "line" has no
            markers, "points" has no line, and "bars" has bars.
        low, high: Each point's confidence interval. On a logarithmic axis, a point at zero is
            drawn as an upper bound, at `high`.
        draws, notes: For the CSV only.
    """

    label: str
    x: Any
    y: Any
    role: str = ""
    low: Any = None
    high: Any = None
    draws: Any = None
    notes: Any = None


class Panel(NamedTuple):
    """Curves on one pair of axes."""

    x_label: str
    y_label: str
    curves: Sequence[Curve]
    title: str = ""
    log_y: bool = False
    log_x: bool = False


class Map(NamedTuple):
    """A value over a plane."""

    x_label: str
    y_label: str
    value_label: str
    x: np.ndarray
    y: np.ndarray
    values: np.ndarray  # [y, x]; NaN leaves a cell blank
    title: str = ""
    limits: tuple[float, float] | None = None  # of the colour scale
    marks: Sequence[Curve] = ()  # drawn over it
    square: bool = False  # whether both axes have one scale


class Figure(NamedTuple):
    """Panels side by side, in one row or more. `name` is its files' stem."""

    name: str
    title: str
    panels: Sequence[Panel | Map]
    rows: int = 1


def decibels(power: Any) -> np.ndarray:
    """10 log10, where 0 gives −∞."""
    with np.errstate(divide="ignore"):
        return 10 * np.log10(power)


def curves_of(panel: Panel | Map) -> Sequence[Curve]:
    return panel.marks if isinstance(panel, Map) else panel.curves


def figure_rows(figure: Figure) -> Iterator[dict[str, Any]]:
    """Every point of a figure, one a row, with what its axes mean."""
    for number, panel in enumerate(figure.panels, 1):
        where = {"panel": panel.title or number, "x_label": panel.x_label, "y_label": panel.y_label}
        if isinstance(panel, Map):
            for (row, column), value in np.ndenumerate(panel.values):
                if not np.isnan(value):
                    place = {"x": panel.x[column], "y": panel.y[row], "value": value}
                    yield {"curve": panel.value_label} | place | where
        for curve in curves_of(panel):
            extras = {name: getattr(curve, name) for name in ("low", "high", "draws", "notes")}
            for i, (x, y) in enumerate(zip(curve.x, curve.y, strict=True)):
                known = {name: values[i] for name, values in extras.items() if values is not None}
                yield {"curve": curve.label, "x": x, "y": y} | known | where
