"""afdm measure, with afdm tx --test-packets and afdm channel --replay."""

import json
import os
import signal
from contextlib import contextmanager

import numpy as np
import pytest
import sigmf
import zmq

from tests.endpoints.running import PATIENCE, command, free_port, started, wait_until
from tests.experiment.captures import TWO_RAY_SPREADS, TWO_RAYS, bursts, heard, table

RATE = "--sample-rate", "2M"

SLOW_ESTIMATOR = '''
import pathlib, time
import gr_afdm

def held_up(waveform, bins):
    """Waits until the test lets it go."""
    while not pathlib.Path("go").exists():
        time.sleep(0.01)
    return gr_afdm.estimate_paths(waveform, bins)

def fails_later(waveform, bins, calls=[]):
    calls.append(1)
    if len(calls) > 3:
        raise ArithmeticError("It diverged.")
    return gr_afdm.estimate_paths(waveform, bins)
'''


@pytest.fixture(autouse=True)
def _in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "own.py").write_text(SLOW_ESTIMATOR)


def send(*options, count=4, output="sent.sigmf-meta"):
    return command(
        "tx", "--test-packets", count, "--packet-size", 300, "--output", output, *options
    )


def measure(source, *options, output="results"):
    return command("measure", "--input", source, "--output", output, "--no-figures", *options)


def test_every_combination_has_a_row_and_each_burst_one_line(tmp_path):
    assert (
        send("--frequency", "433.92M", "--frequency-shift", "200k", "--mcs", "16qam-1/2")["sent"]
        == 4
    )
    report = measure("sent.sigmf-meta", "--estimator", "mf-gfs, LS", "--equalizer", "lmmse,ep")
    rows = [(row["estimator"], row["equalizer"], row["per"]) for row in report["results"]]
    assert rows == [(a, b, 0) for a in ("mf-gfs", "ls") for b in ("lmmse", "ep")]
    lines = table(tmp_path / "results/bursts.csv")
    assert [(line["mcs"], float(line["rx_freq"])) for line in lines] == [
        ("16qam-1/2", 434.12e6)
    ] * 4
    assert (
        json.loads((tmp_path / "results/settings.json").read_text())["input"] == "sent.sigmf-meta"
    )


def test_a_recordings_time_reaches_each_row(tmp_path):
    heard(bursts(4)).tofile("x.sigmf-data")
    capture = {"core:sample_start": 0, "core:datetime": "2026-01-01T00:00:00.5Z"}
    about = {"core:datatype": "cf32_le", "core:sample_rate": 2e6, "core:version": "1.0.0"}
    meta = {"global": about, "captures": [capture], "annotations": []}
    (tmp_path / "x.sigmf-meta").write_text(json.dumps(meta))
    measure("x.sigmf-meta")
    assert table(tmp_path / "results/bursts.csv")[0]["rx_time"] == "1767225600.500150000"


@pytest.mark.parametrize(
    "options",
    [
        (
            "--profile",
            "etu",
            "--seed",
            2,
            "--gap",
            "1ms",
            "--sample-rate",
            "3M",
            "--chip-rate",
            "1M",
        ),
        ("--path", "0,900,0", "--path", "2us,-1k,-2", "--doppler-rate", "5k"),
    ],
)
def test_faded_packets_state_their_channel_and_are_the_same_each_time(tmp_path, options):
    assert send(*options)["limited"] == 0
    first = (tmp_path / "sent.sigmf-data").read_bytes()
    send(*options)
    assert first == (tmp_path / "sent.sigmf-data").read_bytes()
    assert abs(np.frombuffer(first, np.complex64)).max() < 0.97
    # The receiver starts late, so it cannot take the channel's time from its own clock.
    (tmp_path / "sent.sigmf-data").write_bytes(first[8 * 5000 :])
    radios = "--profile", "awgn", "--snr", 45, "--carrier-offset", "-12k", "--clock-ppm", 20
    command("channel", "--input", "sent.sigmf-meta", "--output", "heard.sigmf-meta", *radios)
    report = measure("heard.sigmf-meta", "--estimator", "joint,ls")
    joint, least_squares = (row["nmse_db"] for row in report["results"])
    assert joint < -25 and joint < least_squares and not report["bursts"]["unexpected_channel"]


def test_short_packets_need_the_fading_options_at_both_ends(caplog):
    fading = "--profile", "rayleigh", "--seed", 1
    send(*fading, "--packet-size", 40)
    assert "no room to state this fading" in caplog.text
    assert "nmse_db" not in measure("sent.sigmf-meta")["results"][0]
    assert measure("sent.sigmf-meta", *fading, output="again")["results"][0]["nmse_db"] < -25


def test_a_replay_gives_another_waveform_the_measured_spreads():
    heard(bursts(4), 25, TWO_RAYS, 5e3).tofile("field.cf32")
    measure("field.cf32", *RATE, output="field")
    send("--preset", "paper", "--sample-rate", "4M", "--chip-rate", "1M")
    command("channel", "--input", "sent.sigmf-meta", "--output", "lab.sigmf", "--replay", "field")
    report = measure("lab.sigmf")
    spreads = report["delay_spread_s"], report["doppler_spread_hz"]
    assert spreads == pytest.approx(TWO_RAY_SPREADS, rel=0.05) and report["results"][0]["per"] == 0


def test_two_inputs_are_two_antennas():
    for seed in (1, 2):
        heard(bursts(4), 0, seed=seed).tofile(f"{seed}.cf32")
    alone = measure("1.cf32", *RATE, output="one")["results"][0]
    both = measure("1.cf32", "--input", "2.cf32", *RATE)["results"][0]
    assert both["evm_db"] == pytest.approx(alone["evm_db"] - 3, abs=0.3)


def test_a_duration_does_not_count_later_packets_as_lost():
    heard(bursts(30)).tofile("x.cf32")
    (row,) = measure("x.cf32", *RATE, "--duration", "30ms")["results"]
    assert row["per"] == 0 and row["sent"] == 0.03 * 2e6 // (len(bursts(30)[0]) + 300)


@contextmanager
def piped(name):
    """Make a file the process's stdin, which cannot be read twice."""
    kept = os.dup(0)
    with open(name, "rb") as file:  # noqa: PTH123
        os.dup2(file.fileno(), 0)
    try:
        yield "-"
    finally:
        os.dup2(kept, 0)
        os.close(kept)


@pytest.mark.parametrize("rate", [4e6, 2e6, 2.048e6])
@pytest.mark.parametrize("source", ["-", "offset_250k.cf32"])
def test_a_guessed_rate_gives_way_to_the_one_that_the_packets_state(source, rate):
    rays = "--path", "0us,0,0", "--path", "2us,1000,0"
    send("--sample-rate", rate, *rays, output="offset_250k.cf32")
    with piped("offset_250k.cf32"):
        report = measure(source, "--add-noise", 20)
    assert (report["sample_rate"], report["packets"]["found"]) == (rate, 4)
    assert report["added_noise"][0]["found"] == 4
    spreads = report["delay_spread_s"], report["doppler_spread_hz"]
    assert spreads == pytest.approx((1e-6, 500), rel=0.02)


@pytest.mark.parametrize("source", ["-", "offset_250k.cf32"])
def test_a_guessed_rate_that_no_packet_confirms_is_refused(tmp_path, source):
    heard(bursts(4)).tofile("offset_250k.cf32")
    with piped("offset_250k.cf32"), pytest.raises(ValueError, match="Give --sample-rate"):
        measure(source)
    assert not (tmp_path / "results").exists()


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        (("--input", "absent.cf32", *RATE), "absent.cf32"),
        (("--input", "own.py", "--format", "cf32"), "sample rate"),
        (("--estimator", "joint,"), "Unknown estimator"),
        (("--estimator", "own.py:absent"), "no function"),
        (("--add-noise", "0:20"), "FIRST:LAST:STEP"),
        (("--input", "own.py", "--format", "cf32", *RATE, "--add-noise", "0:500:100"), "SNR"),
        (
            ("--input", "own.py", "--format", "cf32", *RATE, "--frequency-shift", "1M"),
            "does not fit",
        ),
    ],
)
def test_a_failed_start_makes_no_folder(tmp_path, options, reason):
    with pytest.raises((ValueError, OSError), match=reason):
        command("measure", "--output", "results", *options)
    assert not (tmp_path / "results").exists()


def test_earlier_results_are_never_replaced(tmp_path):
    send()
    measure("sent.sigmf-meta")
    before = {path: path.read_bytes() for path in (tmp_path / "results").iterdir()}
    for output, reason in (("results", "not empty"), ("own.py", "is a file")):
        with pytest.raises(ValueError, match=reason):
            measure("sent.sigmf-meta", output=output)
    assert before == {path: path.read_bytes() for path in (tmp_path / "results").iterdir()}


def test_ordinary_packets_alone_give_their_channel_and_an_error(tmp_path):
    command("tx", "--input", "own.py", "--output", "x.sigmf")
    with pytest.raises(ValueError, match=r"No test packets were found, only \d other"):
        measure("x.sigmf")
    assert table(tmp_path / "results/bursts.csv")[0]["kind"] == "other"


@pytest.mark.parametrize(
    "options", [("--input", "own.py"), ("--packet-size", 8), ("--profile", "x")]
)
def test_a_refused_sender_leaves_its_output_alone(tmp_path, options):
    (tmp_path / "kept.cf32").write_text("kept")
    with pytest.raises(ValueError):
        send(*options, output="kept.cf32")
    assert (tmp_path / "kept.cf32").read_text() == "kept"


def test_results_so_far_are_kept_when_a_users_estimator_fails(tmp_path):
    heard(bursts(30)).tofile("x.cf32")
    with pytest.raises(ArithmeticError):
        measure("x.cf32", *RATE, "--estimator", "own.py:fails_later")
    report = json.loads((tmp_path / "results/results.json").read_text())
    assert report["interrupted"] and 0 < report["results"][0]["found"] < 30
    assert report["results"][0]["per"] == 0


def test_ctrl_c_on_an_endless_pipe_keeps_the_results(tmp_path):
    with (
        started("tx", "--test-packets", 0) as sender,
        started("measure", "--output", "r", "--no-figures", "--json", stdin=sender.stdout) as meter,
    ):
        wait_until((tmp_path / "r/bursts.csv").exists)
        meter.send_signal(signal.SIGINT)
        assert meter.wait(PATIENCE) == 130
        report = json.loads(meter.stdout.read())
    assert report == json.loads((tmp_path / "r/results.json").read_text())
    assert report["interrupted"] and report["results"][0]["per"] == 0


def test_a_live_source_is_saved_whole_while_the_analysis_is_held_up(tmp_path):
    samples, port, data = heard(bursts(30), 10), free_port(), tmp_path / "r/samples.sigmf-data"
    options = "--estimator", "own.py:held_up", "--no-figures", "--json"
    with (
        zmq.Context() as context,
        context.socket(zmq.PUSH) as socket,
        started(
            "measure", "--input", f"zmq-pull:{port}", *RATE, "--output", "r", *options
        ) as meter,
    ):
        socket.setsockopt(zmq.LINGER, 0)
        socket.bind(f"tcp://127.0.0.1:{port}")
        assert socket.poll(1000 * PATIENCE, zmq.POLLOUT)
        for part in np.array_split(samples, 20):
            socket.send(part.tobytes())
        wait_until(lambda: data.exists() and data.stat().st_size == samples.nbytes)
        meter.send_signal(signal.SIGINT)
        (tmp_path / "go").touch()
        assert meter.wait(PATIENCE) == 130
        (live,) = json.loads(meter.stdout.read())["results"]
    np.testing.assert_array_equal(sigmf.fromfile(data.with_suffix("")).read_samples(), samples)
    (again,) = measure("r/samples.sigmf-meta", "--estimator", "mf-gfs")["results"]
    assert (live["found"], live["per"]) == (30, 0) and live["raw_errors"] > 0
    assert live["raw_errors"] == pytest.approx(again["raw_errors"], rel=0.1)
