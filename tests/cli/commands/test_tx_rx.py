import json
import os
import pty
import select
import subprocess
import threading
import time
import tracemalloc

import numpy as np
import pytest

from gr_afdm.cli.app import app
from gr_afdm.endpoints import files
from gr_afdm.flowgraphs.receive import ClockDetector
from gr_afdm.link.receiver import Receiver
from tests.endpoints.running import (
    PATIENCE,
    PAYLOAD,
    burst,
    command,
    read_exactly,
    receive,
    spaced,
    started,
    wait_until,
)

RATE = "--sample-rate", "2M"


def hear(folder, samples, *options):
    samples.astype(np.complex64).tofile(folder / "a.cf32")
    return receive(folder, folder / "a.cf32", *RATE, *options)


@pytest.mark.parametrize(
    ("sending", "hearing"),
    [
        ("--sample-rate 2000000.0 --mcs qpsk-1/2 --packet-size 500", "--sample-rate 2M"),
        ("--mcs 64QAM-3/4 --packet-size 4096 --gap 0", "--sample-rate 2e6"),
        ("--sample-rate 1.25M --chip-rate 1M", "--sample-rate 1.25M --chip-rate 1M"),
        ("--sample-rate 48k", "--sample-rate 48kHz"),
        ("--chip-rate 250k --gap 1ms", "--sample-rate 500k"),
        (
            "--sample-rate 8M --chip-rate 1M --frequency-shift 2M",
            "--sample-rate 8M --chip-rate 1M --frequency-shift 2M",
        ),
    ],
)
def test_a_file_that_is_not_text_comes_back_from_its_recording(tmp_path, rng, sending, hearing):
    (tmp_path / "sent").write_bytes(data := b"\r\n\0\x1a\xff" + rng.bytes(5000))
    air = tmp_path / "a.cf32"
    sent = command("tx", "--input", tmp_path / "sent", "--output", air, *sending.split())
    received, report = receive(tmp_path, air, *hearing.split())
    assert (received, report["file"]["complete"], report.status) == (data, True, 0)
    assert report["delivered"] == report["detected"] == sent["sent"]
    assert report["samples"] == sent["samples"] == air.stat().st_size // 8
    assert report["missing"] == report["cut_off"] == 0


def test_an_empty_file_arrives_and_an_empty_stream_gives_an_empty_recording(tmp_path):
    (tmp_path / "sent").touch()
    command("tx", "--input", tmp_path / "sent", "--output", tmp_path / "b.wav")
    assert receive(tmp_path, tmp_path / "b.wav")[1]["file"]["length"] == 0
    for name in ("a.wav", "a.sigmf", "a.sigmf-meta"):
        assert command("tx", "--input", os.devnull, "--output", tmp_path / name)["sent"] == 0
        assert receive(tmp_path, tmp_path / name)[1]["samples"] == 0


def test_gaps_and_repeats_are_reported_and_repeats_are_written(tmp_path):
    numbers = [3, 4, 4, 7, 9]
    data, report = hear(tmp_path, spaced(*(burst(bytes([n]), n) for n in numbers)))
    assert data == bytes(numbers)
    assert report["gaps"] == [[0, 2], [5, 6], [8, 8]]
    assert (report["missing"], report["repeats"]) == (6, 1)
    assert "6 packet(s) are missing" in report["warning"]


@pytest.mark.parametrize("kept", [3000, 6000, 7500])
def test_a_burst_that_the_end_interrupts_is_reported(tmp_path, kept):
    data, report = hear(tmp_path, np.append(spaced(burst(b"whole")), burst(PAYLOAD * 2, 1)[:kept]))
    assert (data, report["cut_off"]) == (b"whole", 1)
    assert report.status == 3


def test_a_recording_that_starts_and_ends_with_its_burst_decodes(tmp_path):
    data, report = hear(tmp_path, burst()[20:-20])
    assert (data, report["cut_off"]) == (PAYLOAD, 0)


def test_duration_ends_the_input_early(tmp_path):
    data, report = hear(tmp_path, spaced(burst(), burst(PAYLOAD, 1)), "--duration", "8ms")
    assert (data, report["samples"], report["cut_off"], report.status) == (PAYLOAD, 16000, 1, 0)


def test_noise_leaves_the_old_output_and_gets_advice_and_status_3(tmp_path, rng, capsys):
    rng.normal(0, 90, 200_000).clip(-128, 127).astype("i1").tofile(path := tmp_path / "a.cs8")
    (old := tmp_path / "b").write_bytes(b"old")
    status = app(["rx", "--input", str(path), "--output", str(old), *RATE], standalone_mode=False)
    printed = capsys.readouterr().out
    assert (old.read_bytes(), status) == (b"old", 3)
    assert "Nothing found" in printed
    assert "Lower the gain" in printed


def test_each_packet_crosses_a_pipeline_without_waiting_for_more():
    with (
        started("tx") as tx,
        started("channel", "--snr", 30, "--clock-ppm", 30, stdin=tx.stdout) as channel,
        started("rx", "--json", stdin=channel.stdout) as rx,
    ):
        for message in (b"\0\xfffirst", PAYLOAD):
            tx.stdin.write(message)
            assert read_exactly(rx.stdout, len(message)) == message
        tx.stdin.close()
        assert [process.wait(PATIENCE) for process in (tx, channel, rx)] == [0, 0, 0]
        assert rx.stdout.read() == b""
        assert json.loads(rx.stderr.read())["delivered"] == 2


def test_a_pipe_faster_than_the_link_is_held_back_and_a_closed_output_ends_quietly():
    with started("tx") as tx:
        tx.stdin.write(b"x")
        read_exactly(tx.stdout, 8)
        written = 0
        while select.select([], [tx.stdin], [], 1.0)[1]:
            written += tx.stdin.write(bytes(4096))
            assert written < 4 << 20
        tx.stdout.close()
        assert (tx.wait(PATIENCE), tx.stderr.read()) == (141, b"")


@pytest.mark.parametrize("name", ["rx", "info", "--help"])
def test_a_reader_that_has_gone_gives_status_141(name):
    reading, writing = os.pipe()
    os.close(reading)
    with started(name, stdout=writing) as process:
        os.close(writing)
        said = process.communicate(spaced(burst()).tobytes(), PATIENCE)[1]
        assert (process.returncode, said) == (141, b"")


def test_memory_does_not_grow_with_the_samples_a_chip(tmp_path):
    def send(size):
        (tmp_path / "sent").write_bytes(bytes(size))
        ends = "--input", tmp_path / "sent", "--output", os.devnull, "--no-whole-file"
        rates = "--chip-rate", "100k", "--sample-rate", "20M"
        return command("tx", *ends, *rates, "--mcs", "ldpc-bpsk-1/4")

    send(1)  # which loads the kernels
    tracemalloc.start()
    report = send(500)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert report["sent"] == 1 and peak < 8 * report["samples"] / 4


def test_throttle_sends_idle_time_as_silence(tmp_path, sdr):
    os.mkfifo(tmp_path / "pipe")
    air, times = tmp_path / "a.cf32", []

    def type_slowly():
        with (tmp_path / "pipe").open("wb", 0) as pipe:
            wait_until(lambda: air.exists() and air.stat().st_size)
            for _ in range(3):
                times.append(time.monotonic())
                pipe.write(bytes(500))
                time.sleep(0.3)

    threading.Thread(target=type_slowly, daemon=True).start()
    command("tx", "--input", tmp_path / "pipe", "--output", air, "--throttle")
    heard = Receiver(sdr).push(np.fromfile(air, np.complex64))
    seconds = [reception.arrival.sample / 2e6 for reception in heard]
    assert np.diff(seconds) == pytest.approx(np.diff(times), abs=0.15)


@pytest.mark.parametrize(("speed", "live"), [(1, True), (1.1, False), (0.9, False), (20, False)])
def test_a_pipe_is_live_once_it_has_kept_to_its_sample_rate(speed, live):
    detector, blocks = ClockDetector(), np.arange(1, 1000) * 0.065  # rtl_sdr's, at 2 MS/s
    assert any(detector.is_steady(7 + seconds / speed, seconds) for seconds in blocks) == live


def test_waveforms_are_sent_in_turn_and_peaks_are_lowered_on_request(tmp_path, sdr):
    (tmp_path / "link.toml").write_text(
        'version = 1\n[packets]\nwaveform = "ofdm,otfs"\npapr = 4.5'
    )
    options = "--test-packets", 3, "--gap", 0, "--settings", tmp_path / "link.toml"
    command("tx", *options, "--output", tmp_path / "a.cf32")
    samples, receiver = np.fromfile(tmp_path / "a.cf32", np.complex64), Receiver(sdr)
    heard = receiver.push(samples) + receiver.flush()
    assert [one.arrival.header.kind for one in heard if one.payload] == ["ofdm", "otfs", "ofdm"]
    power = abs(samples) ** 2
    assert 10 * np.log10(power.max() / power.mean()) == pytest.approx(4.5, abs=0.5)


def test_stdout_by_its_device_name_carries_only_data(afdm):
    result = afdm("rx", "--output", "/dev/stdout", input=burst().tobytes())
    assert (result.stdout, result.stderr[:8]) == (PAYLOAD, b"Received")


def test_the_report_does_not_overwrite_an_output(tmp_path, monkeypatch):
    with (tmp_path / "a.cf32").open("wb") as redirected:
        monkeypatch.setattr(files, "stdout_descriptor", redirected.fileno())
        with pytest.raises(ValueError, match="also stdout"):
            command("tx", "--input", os.devnull, "--output", tmp_path / "a.cf32")


def test_a_terminal_shows_a_live_line(tmp_path):
    ours, theirs = pty.openpty()
    terminal = os.environ | {"TERM": "xterm"}
    settings = {"stderr": theirs, "stdout": subprocess.DEVNULL, "env": terminal}
    with started("rx", **settings) as rx, os.fdopen(ours, "rb", 0) as screen:
        os.close(theirs)
        rx.stdin.write(spaced(burst(), burst(PAYLOAD, 2)).tobytes())
        shown = b""
        while not shown.endswith(b"missing 1"):
            shown += read_exactly(screen, 1)
    assert b"received 2  512 B  SNR" in shown
    assert b"\n" not in shown


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("tx --input absent --output kept.cf32", "No such file"),
        ("tx --input . --output kept.cf32", "is a folder"),
        ("tx --input kept.cf32 --output ./kept.cf32", "is the input file"),
        ("tx --input in.cf32 --output kept.cf32 --mcs qpsk", "qpsk-1/2"),
        ("tx --input in.cf32 --output kept.cf32 --packet-size 16385", "1 to 16384"),
        ("tx --input in.cf32 --output kept.cf32 --gap -1", "--gap"),
        ("tx --input in.cf32 --output kept.cf32 --sample-rate 0", "--sample-rate"),
        ("tx --input in.cf32 --output kept.cf32 --sample-rate 1M --chip-rate 1M", "bandwidth"),
        ("tx --input in.cf32 --output kept.sigmf-meta --frequency-shift 9M", "does not fit"),
        ("tx --input in.cf32 --output kept.cf32 --format wav --sample-rate 2000.5", "whole"),
        ("tx --input in.cf32 --output absent/a.cf32", "does not exist"),
        ("tx --input in.cf32 --output - --format sigmf", "cannot go to a pipe"),
        ("rx --input in.cf32 --output kept.cf32 --format wav", "not a WAV file"),
        ("rx --input in.cf32 --output kept.cf32 --format mp3", "Unknown format"),
        ("rx --input in.cf32 --output kept.cf32 --format sigmf", "not a SigMF archive"),
        ("rx --input kept.sigmf-meta --output kept.sigmf-data", "is the input file"),
        ("rx --input kept.sigmf-data --record kept.sigmf-meta", "is the input file"),
        (
            "rx --input in.cf32 --output kept.cf32 --sample-rate 2M --record kept.cf32",
            "Two outputs",
        ),
        ("rx --input in.cf32 --output link.toml --settings link.toml", "is the input file"),
        ("tx --input in.cf32 --output link.toml --settings link.toml --format cs8", "is the input"),
        ("loopback --input in.cf32 --output link.toml --settings link.toml", "is the input file"),
        ("rx --input in.cf32 --sample-rate 2M --output zmq-pub:ipc://kept.cf32", "not a socket"),
        ("tx --input in.cf32 --output zmq-push:ipc://kept.cf32", "not a socket"),
        ("tx --input in.cf32 --output kept.cf32 --waveform afdm,fm", "ofdm, otfs"),
        ("tx --input in.cf32 --output kept.cf32 --papr 1", "from 2 to 20"),
        ("rx --input in.cf32 --output kept.cf32 --sample-rate 2M --record a.b", "--format"),
        ("channel --input in.cf32 --output kept.cf32 --sample-rate 2M --profile x", "profile"),
        ("link --tx kept.cf32 --rx in.cf32", "either --tun"),
    ],
)
def test_a_failed_start_says_why_and_changes_no_file(tmp_path, monkeypatch, arguments, message):
    monkeypatch.chdir(tmp_path)
    files = dict.fromkeys(("in.cf32", "kept.cf32", "kept.sigmf-data"), b"precious")
    files["link.toml"] = b'version = 1\nradio.sample_rate = "2M"'
    fields = {"core:datatype": "cf32_le", "core:sample_rate": 2e6, "core:version": "1.0.0"}
    files["kept.sigmf-meta"] = json.dumps({"global": fields, "captures": []}).encode()
    for name, data in files.items():
        (tmp_path / name).write_bytes(data)
    with pytest.raises((ValueError, OSError), match=message):
        command(*arguments.split())
    assert {file.name: file.read_bytes() for file in tmp_path.iterdir()} == files
