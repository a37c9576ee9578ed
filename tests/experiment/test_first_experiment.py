"""Every command of the manual's two pages, with a file in place of the radios."""

import json
import re
import runpy
import shlex
from pathlib import Path
from string import Template

import pytest

from gr_afdm.study.output import plot
from tests.endpoints.running import command
from tests.experiment.captures import table

DOCS = Path(__file__).parents[2] / "docs"


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (DOCS / page).read_text(), re.DOTALL)


def follow(page, lines, drawn=None):
    """Run the lines with fewer packets and SNRs. Returns each output's report."""
    for text in blocks(page, "(?:toml|python)"):
        if text.startswith("# "):  # Its first line names it.
            Path(text.split()[1]).write_text(text)
    variables, reports = {}, {}
    for line in lines.replace("\\\n", "").splitlines():
        if line.startswith("python "):
            runpy.run_path(line.split()[1], run_name="__main__")
        elif not line.startswith("afdm "):  # The file's names come last, so no radio is opened.
            variables = dict(word.split("=", 1) for word in line.split())
        else:
            assert set(variables.values()) <= {"cable.sigmf-meta"}
            line = re.sub(r"--test-packets \d+", "--test-packets 4", line)
            line = re.sub(r"--add-noise \S+", "--add-noise 10", line)
            words = shlex.split(Template(line).substitute(variables))[1:]
            output = words[words.index("--output") + 1]
            quick = ["--no-figures"] * (words[0] == "measure" and output != drawn)
            reports[output] = command(*words, *quick)
    return reports


def test_the_page_goes_from_a_cable_to_its_figures(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for picture in ("png", "pdf"):  # test_measurement.py draws them, which takes seconds.
        monkeypatch.setattr(plot, picture, lambda figure: b"")
    page = "first-experiment.md"
    reports = follow(page, "".join(blocks(page, "sh")), drawn="four")
    for name in ("cable", "faded", "mine", "replayed"):
        assert (reports[name]["results"][0]["sent"], reports[name]["results"][0]["per"]) == (4, 0)
    mf_gfs, joint, least_squares = reports["faded"]["results"]
    assert joint["nmse_db"] < mf_gfs["nmse_db"] < least_squares["nmse_db"]
    assert joint["snr_db"] - joint["es_n0_db"] == pytest.approx(6.4, abs=0.05)
    assert reports["mine"]["results"][1]["nmse_db"] > mf_gfs["nmse_db"]
    assert "command" in json.loads(Path("faded/settings.json").read_text())
    rows = reports["four"]["added_noise"]
    assert [row["waveform"] for row in rows] == ["afdm", "ofdm", "ofdm", "otfs", "ocdm"]
    assert all(row["per"] == 0 < row["raw_ber"] and row["nmse_db"] < -15 for row in rows)
    drawn = {(row["y_label"], row["curve"][:4]) for row in table(Path("four/waveforms.csv"))}
    assert len(drawn) == 4 * 4 and Path("four/waveforms.pdf").exists()


def test_the_manuals_detector_learns_on_one_capture_and_is_scored_on_another(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    ours, learned = follow("measuring.md", blocks("measuring.md", "sh")[1])["score"]["results"]
    assert learned["raw_ber"] == pytest.approx(ours["raw_ber"], rel=0.05)
    assert (learned["equalizer"], learned["per"]) == ("detector", ours["per"])


def test_the_manuals_python_example_runs(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    command("tx", "--test-packets", 2, "--output", "heard.cf32")
    exec(blocks("measuring.md", "python")[1], {})
    assert capsys.readouterr().out.split() == ["mf-gfs", "0.0", "joint", "0.0"]
