"""The loopback examples, compiled by grcc under an empty home folder, and run."""

import json
import os
import re
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest

from tests.grc.generated import ROOT, python

EXAMPLES = [*sorted(ROOT.glob("examples/*loopback*.grc")), ROOT / "examples/stock_channel_qt.grc"]

pytest.importorskip("gnuradio.grc")
pytest.importorskip("gnuradio.qtgui")


@pytest.fixture(scope="module")
def programs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("home")
    beside_python = os.pathsep.join([f"{sys.base_prefix}/bin", os.environ["PATH"]])
    done = python(folder, shutil.which("grcc", path=beside_python), *EXAMPLES)
    assert "is deprecated" not in done.stdout + done.stderr
    return folder


@pytest.fixture
def drive(programs, tmp_path):
    def run(name):
        python(tmp_path, Path(__file__).with_name("drive.py"), programs / f"{name}.py")
        return json.loads((tmp_path / "report.json").read_text())

    return run


def test_the_headless_loopback_prints_the_papers_figures(programs, tmp_path):
    output = python(tmp_path, programs / "loopback_headless.py", "--symbols", 2000).stdout
    ber, nmse = re.search(r"2000 symbols: BER (\S+), NMSE (\S+) dB", output).groups()
    assert float(ber) < 1e-3 and -34 < float(nmse) < -30


def test_the_qt_loopback_draws_the_paths_and_scores_each_choice_of_methods(drive):
    report = drive("loopback_qt")
    estimated, true = map(np.array, report["paths"])
    np.testing.assert_allclose(true[:, 0], np.array([0, 1, 3, 4]) / 0.256)
    for delay, doppler in true:
        assert any((estimated[:, 0] == delay) & (abs(estimated[:, 1] - doppler) < 150))
    pattern = r"(.*): BER (\S+) .*NMSE (\S+) dB"
    before, after = (re.fullmatch(pattern, score).groups() for score in report["scores"])
    assert (before[0], after[0]) == (
        "mf-gfs and lmmse at 20 dB, Doppler 1.7",
        "joint and ep at 35 dB, Doppler 1.7",
    )
    assert max(float(after[1]), float(before[1])) < 0.01
    assert float(after[2]) < float(before[2]) < -25


def test_the_headless_packet_loopback_delivers_every_packet(programs, tmp_path):
    output = python(tmp_path, programs / "packet_loopback_headless.py", "--packets", 20).stdout
    assert "20 of 20 packets arrived" in output


def test_the_qt_packet_loopback_draws_the_stock_channels_taps(drive):
    delays = np.array(drive("packet_loopback_qt")["paths"][0])[:, 0]
    for tap in (3, 8):  # Counted from the strongest, at 2 MS/s.
        assert abs(delays - delays[0] - tap / 2).min() < 0.5


def test_the_papers_blocks_cross_the_stock_channel_model(drive):
    report = drive("stock_channel_qt")
    strongest = np.array(report["paths"][0])[:3]
    np.testing.assert_allclose(strongest, [[0, 1e3], [2 / 0.256, 1e3], [3 / 0.256, 1e3]], atol=50)
    assert float(report["score"].split()[1]) < 1e-3


def test_the_file_loopback_carries_a_file_whole_and_ends(programs, tmp_path, rng):
    (tmp_path / "sent").write_bytes(data := rng.bytes(25_879))
    output = python(tmp_path, programs / "file_loopback.py", "--input-file", "sent").stdout
    assert "25,879 bytes arrived whole" in output
    assert (tmp_path / "received.bin").read_bytes() == data


def test_gr_modtool_knows_the_module():
    modtool = pytest.importorskip("gnuradio.modtool.core.info")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(ROOT)
        assert modtool.ModToolInfo(directory=str(ROOT))._get_base_dir(str(ROOT)) == str(ROOT)
