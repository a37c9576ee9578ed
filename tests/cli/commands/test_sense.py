"""afdm sense"""

import csv
import json
from pathlib import Path

import numpy as np
import pytest
from scipy.signal import resample_poly
from typer.testing import CliRunner

from gr_afdm.cli.app import app
from tests.endpoints.running import command
from tests.sensing.scenes import assert_finds, bursts, heard, noisy

TARGETS = [(2e-6, 1160, -15), (6e-6, -300, -40)]
RAW = "--sample-rate", "2M", "--frequency", "5.8G"


@pytest.fixture(scope="module")
def scene():
    return heard(bursts(12), TARGETS)


@pytest.fixture(autouse=True)
def _in_a_new_folder(tmp_path, monkeypatch, scene):
    monkeypatch.chdir(tmp_path)
    scene.tofile("scene.cf32")


def sense(*options, source="scene.cf32"):
    return command("sense", "--input", source, "--output", "out", "--no-figures", *options)


def test_the_folder_has_both_pictures_and_the_detections():
    shown = CliRunner().invoke(app, ["sense", "--input", "scene.cf32", "--output", "out", *RAW])
    assert shown.exit_code == 0 and "12 used" in shown.output and "+59.9" in shown.output
    pictures = {f"{a}.{b}" for a in ("range-speed", "speed-time") for b in ("png", "pdf", "csv")}
    files = {path.name for path in Path("out").iterdir()}
    assert files == pictures | {"results.json", "detections.csv"}
    report = json.loads(Path("out/results.json").read_text())
    assert_finds(report, TARGETS)
    rows = list(csv.DictReader(Path("out/detections.csv").read_text().splitlines()))
    assert {row["format_version"] for row in rows} == {str(report["format_version"])} == {"1"}
    assert [float(row["range_m"]) for row in rows] == pytest.approx([599.6, 1798.8], abs=15)
    assert [float(row["speed_m_s"]) for row in rows] == pytest.approx([59.96, -15.51], abs=0.1)


def test_a_mirrored_signal_off_centre_at_another_rate_gives_the_same_targets(scene):
    wide = resample_poly(scene, 3, 2, window=("kaiser", 10)).conj()
    (wide * np.exp(2j * np.pi * 0.2 * np.arange(len(wide)))).astype("c8").tofile("scene.cf32")
    rates = "--sample-rate", "3M", "--chip-rate", "1M"
    report = sense(*rates, "--frequency", "915M", "--frequency-shift", "600k")
    assert_finds(report, TARGETS)
    assert report["frequency_hz"] == 915.6e6


def test_a_recording_may_state_the_frequency_and_a_long_one_has_each_target_once():
    command("tx", "--test-packets", 40, "--sample-rate", "250k", "--output", "sent.sigmf-meta")
    paths = "--path", "0,0,0", "--path", "24us,-90,-30", "--snr", 30
    command("channel", "--input", "sent.sigmf-meta", "--output", "heard.sigmf-meta", *paths)
    meta = json.loads(Path("heard.sigmf-meta").read_text())
    meta["captures"][0]["core:frequency"] = 2.4e9
    Path("heard.sigmf-meta").write_text(json.dumps(meta))
    report = sense(source="heard.sigmf-meta")
    assert_finds(report, [(24e-6, -90, -30)])
    assert report["targets"][0]["detections"] == report["dwells"] > 1
    assert report["targets"][0]["speed_m_s"] == pytest.approx(-11.24, abs=0.02)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (RAW[:2], "no frequency"),
        ((*RAW, "--false-alarm", 2), "false-alarm rate"),
        ((*RAW, "--duration", 0), "--duration"),
        ((*RAW, "--preset", "paper"), "No bursts could be decoded"),
    ],
)
def test_a_refusal_names_its_cause_and_leaves_no_folder(options, message):
    with pytest.raises(ValueError, match=message):
        sense(*options)
    assert not Path("out").exists()


def test_with_no_bursts_the_report_has_no_targets_and_says_why():
    noisy(np.zeros(50_000)).tofile("scene.cf32")
    arguments = ["sense", "--input", "scene.cf32", "--output", "out", "--json", *RAW]
    shown = CliRunner().invoke(app, arguments)
    report = json.loads(shown.stdout)
    assert report["targets"] == [] and report["failure"] == str(shown.exception)


def test_a_used_folder_is_refused():
    Path("out").mkdir()
    Path("out/detections.csv").write_text("mine")
    with pytest.raises(ValueError, match="not empty"):
        sense(*RAW)
    assert Path("out/detections.csv").read_text() == "mine"
