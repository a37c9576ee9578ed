import csv
import re

import matplotlib as mpl
import numpy as np
import pytest

from gr_afdm.study.output import plot
from gr_afdm.study.output.figure import Curve, Figure, Map, Panel

CURVES = [
    Curve("clean", [0, 5], [0, 0], low=[0, 0], high=[0.04, 0.03]),
    Curve("lossy", [0, 5], [0.5, 0.1], low=[0.4, 0.05], high=[0.6, 0.2]),
]
LOSS = Panel("SNR (dB)", "Loss", CURVES, log_y=True)
PLANE = Map("x", "y", "z", np.arange(2), np.arange(2), np.array([[1, np.nan], [3, 4]]))


def page_sizes(pdf):
    boxes = re.findall(rb"/MediaBox \[ 0 0 ([\d.]+) ([\d.]+) \]", pdf)
    return [(float(width) / 72, float(height) / 72) for width, height in boxes]


def test_a_figure_comes_as_a_pdf_of_one_column_with_its_csv(tmp_path):
    _, pdf, table = plot.save_figure(Figure("f", "t", [*4 * [LOSS], PLANE]), tmp_path)
    sizes = page_sizes(pdf.read_bytes())
    assert [width for width, _ in sizes] == [3.5, 3.5] and all(tall < 9 for _, tall in sizes)
    assert b"/Type3" not in pdf.read_bytes()
    with table.open() as file:
        rows = list(csv.DictReader(file))
    assert [row["high"] for row in rows[:2]] == ["0.04", "0.03"]
    assert [row["value"] for row in rows[16:]] == ["1.0", "3.0", "4.0"]


def test_no_errors_show_as_an_upper_bound_and_curves_differ_without_colour():
    sheet = plot.canvas(Figure("f", "t", [LOSS]), [LOSS], 1)
    (axes,), (legend,) = sheet.axes, sheet.legends
    marks = {(line.get_marker(), *line.get_ydata()) for line in axes.lines}
    assert {("o", 0.04, 0.03), ("s", 0.5, 0.1)} <= marks and axes.get_ylim()[0] < 0.015
    assert [text.get_text() for text in legend.texts] == ["clean", "lossy", plot.UPPER_BOUND]


def test_a_users_style_wins_over_ours_and_is_left_as_it_was(tmp_path):
    (tmp_path / "mine.mplstyle").write_text("font.family: serif\nfigure.figsize: 3, 2\n")
    with mpl.rc_context():
        plot.use_style(str(tmp_path / "mine.mplstyle"))
        before, pdf = dict(mpl.rcParams), plot.pdf(Figure("f", "t", [LOSS]))
        assert dict(mpl.rcParams) == before
    assert b"DejaVuSerif" in pdf and page_sizes(pdf)[0][0] == 3


def test_a_style_that_is_not_there_is_refused_by_name():
    with pytest.raises(ValueError, match="is not a file, nor one of"):
        plot.use_style("http://127.0.0.1:1/style")
