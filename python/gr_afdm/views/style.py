"""The colours and the empty plot that every view starts from."""

from typing import Any

import PyQt5.QtWidgets  # noqa: F401  pyqtgraph takes the Qt that is loaded, and GNU Radio's is 5.
import pyqtgraph as pg

BACKGROUND, PANEL, LINE = "#0f1218", "#181d27", "#39424f"
TEXT, MUTED = "#e6eaf0", "#9aa5b5"
BLUE, GREEN, AMBER, RED = "#5ab4ff", "#4fd69c", "#ffc24b", "#ff5d5d"


def make_plot(title: str, x_label: str, y_label: str) -> Any:
    """A dark plot with a grid, which the mouse does not move."""
    widget = pg.PlotWidget(background=PANEL, enableMenu=False)
    plot = widget.getPlotItem()
    plot.setTitle(title, color=TEXT, size="11pt")
    for side, label in (("bottom", x_label), ("left", y_label)):
        style_axis(plot.getAxis(side), label)
    plot.getAxis("left").setWidth(58)
    plot.showGrid(x=True, y=True, alpha=0.35)
    plot.setMouseEnabled(x=False, y=False)
    plot.hideButtons()
    plot.layout.setContentsMargins(6, 6, 14, 6)
    return widget


def style_axis(axis: Any, label: str) -> None:
    """Colour and name an axis. Its label holds the unit, so it takes no prefix of its own."""
    axis.enableAutoSIPrefix(False)
    axis.setPen(LINE)
    axis.setTextPen(MUTED)
    axis.setLabel(label, color=MUTED)
    font = axis.font()
    font.setPixelSize(13)  # The axes have fixed widths, so that the plots line up.
    axis.setTickFont(font)
    axis.label.setFont(font)
