"""Every example, compiled by grcc under an empty home folder, and run."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import yaml

ROOT = Path(__file__).parents[2]
EXAMPLES = sorted(ROOT.glob("examples/*.grc"))
RADIOS = [path for path in EXAMPLES if path.stem.startswith(("usrp", "hackrf"))]


def python(folder, *arguments, status=0):
    settings = {"HOME": folder, "GRC_BLOCKS_PATH": ROOT / "grc", "QT_QPA_PLATFORM": "offscreen"}
    done = subprocess.run(
        [sys.executable, *map(str, arguments)],
        cwd=folder,
        env=os.environ | settings,
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        timeout=200,
    )
    assert done.returncode == status and "Traceback" not in done.stderr, done.stdout + done.stderr
    return done


@pytest.fixture(scope="module")
def programs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("home")
    python(folder, shutil.which("grcc"), *EXAMPLES)
    return folder


@pytest.fixture
def drive(programs, tmp_path):
    def run(name, *arguments, status=0):
        driver, samples = Path(__file__).with_name("drive.py"), tmp_path / "samples"
        done = python(tmp_path, driver, programs / f"{name}.py", samples, *arguments, status=status)
        report = {} if status else json.loads((tmp_path / "report.json").read_text())
        return report | {"output": done.stdout + done.stderr}

    return run


def test_each_example_has_a_test_here():
    for example in EXAMPLES:
        assert re.search(rf'"{example.stem}(\.py)?"', Path(__file__).read_text())


def test_the_headless_loopback_prints_the_papers_figures(programs, tmp_path):
    output = python(tmp_path, programs / "loopback_headless.py", "--symbols", 2000).stdout
    ber, nmse = re.search(r"2000 symbols: BER (\S+), NMSE (\S+) dB", output).groups()
    assert float(ber) < 1e-3 and -34 < float(nmse) < -30


def test_the_qt_loopback_draws_estimates_on_the_true_paths(drive):
    estimated, true = map(np.array, drive("loopback_qt")["paths"])
    np.testing.assert_allclose(true[:, 0], np.array([0, 1, 3, 4]) / 0.256)
    for delay, doppler in true:
        assert any((estimated[:, 0] == delay) & (abs(estimated[:, 1] - doppler) < 150))


def test_the_headless_packet_loopback_delivers_every_packet(programs, tmp_path):
    output = python(tmp_path, programs / "packet_loopback_headless.py", "--packets", 20).stdout
    assert "20 of 20 packets arrived" in output


def test_the_qt_packet_loopback_draws_the_stock_channels_taps(drive):
    delays = np.array(drive("packet_loopback_qt")["paths"][0])[:, 0]
    for tap in (3, 8):  # Counted from the strongest, at 2 MS/s.
        assert abs(delays - delays[0] - tap / 2).min() < 0.5


def test_the_usrp_examples_exchange_tagged_bursts_through_stand_ins(drive):
    sent = drive("usrp_transmit", "--text", "AFDM")
    assert (sent["device"], sent["length_tag"]) == ("type=b200,", "")
    assert sent["calls"]["set_gain"] == 0 and sent["calls"]["set_center_freq"] == 433.92e6
    offsets, keys = zip(*sent["tags"][:3], strict=True)
    assert keys == ("tx_sob", "tx_eob", "tx_sob") and (offsets[0], offsets[1] + 1) == (
        0,
        offsets[2],
    )
    assert "41 46 44 4d" in drive("usrp_receive")["output"]


def test_the_hackrf_examples_exchange_flushed_bursts_through_osmosdr(drive, tmp_path):
    device = f"file={tmp_path / 'samples'},rate=4e6,freq=433.92e6"
    drive("hackrf_transmit", "--text", "AFDM", "--device", f"{device},throttle=false")
    loud = np.flatnonzero(np.fromfile(tmp_path / "samples", np.complex64))
    assert np.diff(loud).max() > 262144 // 2  # The driver's buffer, at two bytes a sample.
    heard = drive("hackrf_receive", "--device", f"{device},repeat=true,throttle=true")
    assert "41 46 44 4d" in heard["output"]


def test_an_empty_device_is_refused_before_the_driver_is_asked(drive):
    assert "Name a device" in drive("usrp_transmit", "--device", "", status=1)["output"]


@pytest.mark.parametrize("path", RADIOS, ids=lambda path: path.stem)
def test_a_radio_example_names_its_device_and_transmits_at_the_least_gain(path):
    found = {b["name"]: b["parameters"] for b in yaml.safe_load(path.read_text())["blocks"]}
    assert "=" in found["device"]["value"]
    assert found["need_device"]["section"] == "init_before_blocks"
    assert "receive" in path.stem or found["gain"]["value"] == "0"
