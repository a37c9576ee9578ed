import json
import signal
import subprocess
import sys

import pytest

import gr_afdm
from tests.endpoints.running import command

OWN_ESTIMATORS = """
import gr_afdm

def plain(waveform, bins):
    return gr_afdm.estimate_paths(waveform, bins, "mf-je")

def asking(waveform, bins, *, fractional_delay=False):
    assert fractional_delay
    return plain(waveform, bins)
"""


def test_the_papers_link_gives_one_json_object_with_its_figures(afdm):
    arguments = "--preset paper --snr 20 --estimator mf-gfs --symbols 5000 --seed 1 --json"
    report = json.loads(afdm("loopback", *arguments.split()).stdout)
    assert report["bits"] == 5000 * 254
    assert report["ber"] < 1e-3
    assert report["nmse_db"] == pytest.approx(-32, abs=1)


@pytest.mark.parametrize("name", ["plain", "asking"])
def test_a_users_estimator_is_told_of_fractional_delays_only_if_it_asks(name, tmp_path):
    (tmp_path / "own.py").write_text(OWN_ESTIMATORS)
    options = "--symbols", 20, "--fractional-delay", "--estimator", f"{tmp_path}/own.py:{name}"
    assert command("loopback", *options)["symbols"] == 20


def test_a_file_crosses_the_uncoded_link_and_its_errors_are_counted(tmp_path, rng):
    sent, source, target = bytes(3000) + rng.bytes(20001), tmp_path / "a", tmp_path / "b"
    source.write_bytes(sent)
    report = command("loopback", "--input", source, "--output", target, "--snr", 12)
    wrong = sum(a != b for a, b in zip(sent, target.read_bytes(), strict=True))
    assert 0 < report["byte_errors"] == wrong < len(sent) / 5
    assert report.status == 1


def test_a_file_crosses_the_packet_radio_intact(afdm, rng):
    sent = rng.bytes(7001)
    result = afdm("loopback", "--preset", "sdr", "--input", "-", "--output", "-", input=sent)
    assert result.stdout == sent
    assert b"arrived intact" in result.stderr


@pytest.mark.parametrize(("snr", "arrives"), [(4.2, True), (-5, False)])
def test_a_file_is_repaired_or_the_old_output_stays(tmp_path, rng, snr, arrives):
    (tmp_path / "a").write_bytes(sent := rng.bytes(9000))
    (tmp_path / "b").write_bytes(b"old")
    ends = "--input", tmp_path / "a", "--output", tmp_path / "b"
    report = command("loopback", "--preset", "sdr", "--snr", snr, "--redundancy", 3, *ends)
    assert report["lost"] > 0
    assert (report["intact"], report.status) == (arrives, 1 - arrives)
    assert (tmp_path / "b").read_bytes() == (sent if arrives else b"old")


def test_the_stated_snr_holds_when_lower_peaks_raise_the_mean_power():
    options = "--preset", "sdr", "--profile", "awgn", "--snr", 6, "--packets", 4, "--papr", 5
    assert command("loopback", *options)["snr_db"] == pytest.approx(6, abs=0.5)


def test_an_equalizer_alone_does_not_select_the_uncoded_link():
    options = "--preset", "sdr", "--equalizer", "ep", "--input", __file__
    assert command("loopback", *options, "--waveform", "afdm,ocdm")["delivered"] > 0


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("--subcarriers 64", "no data bins"),
        ("--snr nan", "nan"),
        ("--estimator best", "mf-gfs"),
        ("--preset sdr --packet-size 99999", "16384"),
    ],
)
def test_a_failed_start_says_why_and_leaves_the_output_alone(arguments, words, tmp_path):
    (target := tmp_path / "kept").write_text("precious")
    with pytest.raises(ValueError, match=words):
        command("loopback", "--input", __file__, "--output", target, *arguments.split())
    assert target.read_text() == "precious"


def test_the_output_is_never_the_input(afdm, tmp_path):
    (source := tmp_path / "a").write_text("precious")
    (tmp_path / "b").symlink_to(source)
    result = afdm("loopback", "--input", source, "--output", tmp_path / "b", check=False)
    assert (result.returncode, len(result.stderr.splitlines())) == (2, 1)
    assert "is the input" in result.stderr
    assert source.read_text() == "precious"


def test_ctrl_c_stops_a_running_link_cleanly():
    command = [sys.executable, "-m", "gr_afdm", "loopback", "--input", "/dev/zero", "--output", "-"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.read(1)
        process.send_signal(signal.SIGINT)
        _, errors = process.communicate(timeout=30)
    assert (process.returncode, errors) == (130, b"")


def test_info_gives_table_twos_speed_and_delay(afdm):
    report = json.loads(afdm("info", "--json").stdout)
    assert report["max_speed_km_h"] == pytest.approx(540, abs=1)
    assert report["max_delay_s"] == pytest.approx(1.56e-5, rel=0.01)
    assert gr_afdm.__version__ in afdm("--version").stdout


def test_the_bench_measures_receivers_that_really_deliver(afdm):
    report = json.loads(afdm("bench", "--seconds", 0.05, "--json").stdout)
    assert report["receiver"]["delivered"] == 1
    assert (
        report["receiver_over_ofdm"] == report["receiver"]["samples"] / report["ofdm_rx"]["samples"]
    )
    assert all(stage["seconds"] > 0 < stage["floor"] for stage in report["stages"])
    # Nothing comes out before its last sample has gone in.
    for latency in (report["latency_s"], report["empty_latency_s"]):
        assert 0 < latency["median"] <= latency["p99"]
