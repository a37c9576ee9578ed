"""afdm tx --test-packets and afdm measure, over the real drivers."""

import json

import numpy as np
import pytest

from tests.endpoints.radios.hardware import HACKRF, SOAPY, TUNED, USRP
from tests.endpoints.running import command
from tests.experiment.captures import bursts, heard, table


def measure(lab, device, seconds, *options, **fake):
    ends = "--input", device, "--output", lab.folder / "r", "--duration", seconds, "--no-figures"
    return lab.run(device, "measure", *ends, *TUNED, *options, **fake)


@pytest.mark.parametrize(("device", "rate"), [(HACKRF, 8e6), (USRP, 2e6)])
def test_faded_packets_give_an_nmse_through_a_radio_and_again_from_its_recording(lab, device, rate):
    options = "--test-packets", 4, "--profile", "rayleigh", "--seed", 2, "--lo-offset", "300k"
    assert lab.run(device, "tx", "--output", device, *TUNED, *options).report["sent"] == 4
    seconds = (np.flatnonzero(lab.on_the_air(device))[-1] + 10000) / rate
    device += ",buffers=100" * (device == HACKRF)
    (live,) = measure(lab, device, seconds, "--lo-offset", "300k", rx=lab.air).report["results"]
    assert (live["sent"], live["lost"]) == (4, 0) and live["nmse_db"] < -20
    assert lab.events()[-2:] == ["stop_rx", "close"]
    assert float(table(lab.folder / "r/bursts.csv")[0]["rx_freq"]) == 433.92e6
    ends = "--input", lab.folder / "r/samples.sigmf-meta", "--output", lab.folder / "again"
    (again,) = command("measure", *ends, "--no-figures")["results"]
    assert again == pytest.approx(live, abs=0.01)


def test_two_channels_of_a_radio_are_measured_and_saved_together(lab):
    files = {"rx": lab.folder / "zero", "rx1": lab.folder / "one"}
    for seed, path in enumerate(files.values()):
        (0.3 * heard(bursts(4), 3, seed=seed)).tofile(path)
    (row,) = measure(lab, SOAPY, 0.03, "--channel", "0,1", **files).report["results"]
    assert row["lost"] == 0 and row["evm_db"] == pytest.approx(-6.2, abs=0.5)
    assert (lab.folder / "r/samples.sigmf-data").stat().st_size == 2 * 8 * 60000


def test_an_unplugged_radio_leaves_its_results_and_its_samples(lab):
    heard(bursts(4)).tofile(lab.air)
    assert "stopped giving samples" in measure(lab, USRP, 60, rx=lab.air, unplug=0.5).error
    assert json.loads((lab.folder / "r/results.json").read_text())["results"][0]["delivered"] == 4
    assert table(lab.folder / "r/bursts.csv")[0]["rx_time"]
