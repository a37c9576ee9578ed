import csv

import pytest

from gr_afdm.cli.app import app
from gr_afdm.study.output.figure import curves_of
from gr_afdm.study.paper.figures import FIGURES
from gr_afdm.study.sweeps.effort import Effort


@pytest.fixture(scope="module")
def figures():
    return {number: make(Effort(quick=True)) for number, make in enumerate(FIGURES, 1)}


def last(figure, panel=0):
    return {curve.label: curve.y[-1] for curve in figure.panels[panel].curves}


def test_every_figure_has_units_and_named_curves(figures):
    assert len(figures) == 11
    for figure in figures.values():
        for panel in figure.panels:
            assert panel.x_label.endswith(")") and panel.y_label.endswith(")")
            assert all(curve.label for curve in curves_of(panel))


def test_the_figures_show_what_the_equations_say(figures):
    loss, correlation = figures[1].panels[0].values, figures[11].panels[0].values
    assert loss[20, 20] == pytest.approx(0, abs=1e-6)
    assert loss[0, 20] == pytest.approx(3.92, abs=0.01)  # 20 log10(π / 2)
    assert correlation[20, 20] == pytest.approx(1)
    assert correlation[30, 20] == pytest.approx(0, abs=1e-9)  # one whole subcarrier apart
    nmse = last(figures[8])
    assert nmse["Cramér–Rao bound"] < nmse["Joint (ours)"] < nmse["MF"] < nmse["LS"]


def reproduce(folder, *arguments):
    app(["reproduce", f"--output={folder}", *arguments], standalone_mode=False)


def test_the_command_writes_each_figure_asked_for_and_replaces_no_other_run(tmp_path):
    for figure in (2, 11):
        reproduce(tmp_path, "--quick", f"--figure={figure}")
    stems = "02-complexity", "11-atom-correlation"
    names = [f"{stem}.{kind}" for stem in stems for kind in ("csv", "pdf", "png")]
    assert sorted(path.name for path in tmp_path.iterdir()) == [*names, "run.json"]
    with (tmp_path / "02-complexity.csv").open(encoding="utf-8") as file:
        row = next(csv.DictReader(file))
    assert (row["curve"], row["x"], float(row["y"])) == ("LS", "2", 9 * 13 - 1)
    with pytest.raises(ValueError, match="quick was True"):
        reproduce(tmp_path, "--figure=2")


@pytest.mark.parametrize(("output", "said"), [("notes", "is a file"), ("", "not empty")])
def test_an_output_that_is_a_file_or_holds_one_is_refused_and_kept(tmp_path, output, said):
    (tmp_path / "notes").write_text("mine")
    with pytest.raises(ValueError, match=said):
        reproduce(tmp_path / output, "--quick")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]
