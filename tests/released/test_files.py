"""What a release stored opens whole in this one. README.md says how each file was made."""

import base64
import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import zmq

from gr_afdm import Receiver, Waveform, transmit

FIRST, SECOND = (Path(__file__).with_name(commit) for commit in ("ab6fab6", "0768407"))
PAYLOAD = bytes(range(7, 157))
SWEEP = "simulate --snr 0,4 --estimator mf-gfs,joint --min-draws 50 --max-draws 50 --seed 3"
BURSTS = [
    *(
        (file, "sdr", file.stem.replace("_", "/"))
        for file in sorted(FIRST.parent.glob("*/*_?.cs8"))
    ),
    *((SECOND / f"{name}.cs8", name, "ldpc-qpsk-1/2") for name in ("paper", "wide-doppler")),
]


def stored_taps():
    messages = json.loads((FIRST / "taps.json").read_text())
    return [[base64.b64decode(frame) for frame in frames] for frames in messages]


def test_there_is_a_stored_burst_of_each_released_scheme_and_preset():
    assert len(BURSTS) == 15 + 2


@pytest.mark.parametrize(("file", "preset", "mcs"), BURSTS, ids=[file.stem for file, *_ in BURSTS])
def test_a_stored_burst_decodes_and_is_still_what_the_transmitter_sends(file, preset, mcs):
    w, stored = Waveform.preset(preset), np.fromfile(file, np.int8).astype(np.float32)
    receiver = Receiver(w)
    (reception,) = receiver.push(stored.view(np.complex64)) + receiver.flush()
    assert reception.payload == PAYLOAD
    sent = 127.5 * transmit(w, PAYLOAD, mcs).view(np.float32)
    np.testing.assert_allclose(sent, stored[: len(sent)], atol=1.1)


def test_a_settings_file_means_the_same(afdm):
    settings, stored = ("--settings", FIRST / "link.toml"), FIRST / "settings.cs8"
    sent = np.frombuffer(afdm("tx", *settings, "--format", "cs8", input=PAYLOAD).stdout, np.int8)
    np.testing.assert_allclose(sent, np.fromfile(stored, np.int8), atol=1)
    faded = afdm("channel", *settings, "--input", stored, input=b"").stdout
    assert afdm("rx", *settings, input=faded).stdout == PAYLOAD


@pytest.mark.parametrize("name", ["sent.sigmf-meta", "heard.sigmf"])
def test_sigmf_recordings_open(name, afdm):
    assert afdm("rx", "--input", FIRST / name, input=b"").stdout == PAYLOAD


def test_a_whole_file_arrives(afdm):
    stored = SECOND / "whole-file.cs8"
    assert afdm("rx", "--input", stored, "--sample-rate", "2M", input=b"").stdout == PAYLOAD


def test_recorded_test_packets_measure_the_same(afdm, tmp_path):
    options = "--output", tmp_path, "--no-figures", "--json"
    report = json.loads(afdm("measure", "--input", SECOND / "heard.sigmf", *options).stdout)
    (result,) = report["results"]
    assert (result["per"], result["raw_ber"]) == (0, 0)
    assert result["nmse_db"] < -25  # The packets state the sender's two paths.
    assert report["delay_spread_s"] == pytest.approx(2e-6 * 0.5**0.5 / 1.5, rel=0.05)


def test_a_measured_channel_replays(afdm):
    burst = "--input", SECOND / "ldpc-qpsk-1_2.cs8", "--sample-rate", "2M"
    faded = afdm("channel", *burst, "--replay", SECOND / "measurement", input=b"").stdout
    assert afdm("rx", input=faded).stdout == PAYLOAD


@pytest.mark.parametrize("release", [FIRST, SECOND], ids=lambda folder: folder.name)
def test_a_finished_sweep_opens_says_its_release_and_is_left_as_it_was(release, afdm, tmp_path):
    shutil.copytree(release / "sweep", tmp_path / "sweep")
    result = afdm(*SWEEP.split(), "--output", tmp_path / "sweep", "--json")
    stored = json.loads((release / "sweep/results.json").read_text())
    for before, after in zip(stored["points"], json.loads(result.stdout)["points"], strict=True):
        assert (after["draws"], after["errors"]) == (before["draws"], before["errors"])
    assert "0.1.0" in result.stdout + result.stderr
    for file in (release / "sweep").iterdir():
        assert (tmp_path / "sweep" / file.name).read_bytes() == file.read_bytes()


def test_taps_keep_their_topics_and_fields(tmp_path):
    address = f"ipc://{tmp_path}/taps"
    command = [sys.executable, "-m", "gr_afdm", "rx", "--output", "/dev/null", "--taps", address]
    with zmq.Context() as context, context.socket(zmq.SUB) as socket:
        socket.subscribe("")
        socket.connect(address)
        with subprocess.Popen(command, stdin=subprocess.PIPE) as receiver:
            now = dict([socket.recv_multipart()[:2]])
            receiver.stdin.write((FIRST / "sent.sigmf-data").read_bytes() + bytes(160_000))
            receiver.stdin.flush()
            while not all(topic in now for topic, *_ in stored_taps()):
                now.setdefault(*socket.recv_multipart()[:2])
    for topic, header, _ in stored_taps():
        old, new = json.loads(header), json.loads(now[topic])
        assert old.keys() <= new.keys()
        assert (old["version"], old["dtype"]) == (new["version"], new["dtype"])


def test_the_subscriber_reads_stored_tap_messages():
    app = Path(__file__).parents[2] / "apps/afdm_subscribe.py"
    with zmq.Context() as context, context.socket(zmq.XPUB) as socket:
        address = f"tcp://127.0.0.1:{socket.bind_to_random_port('tcp://127.0.0.1')}"
        command = [sys.executable, app, address, "packets", "--data", "--count", "1"]
        with subprocess.Popen(command, stdout=subprocess.PIPE) as subscriber:
            socket.recv()
            for frames in stored_taps():
                socket.send_multipart(frames)
            assert subscriber.stdout.read() == PAYLOAD
