"""A file arrives whole or not at all, and a stream says when it did not: through the modem."""

import contextlib
import json
import os

import numpy as np
import pytest

from gr_afdm.link.whole_file.sender import send_file
from tests.endpoints.running import PATIENCE, burst, command, receive, spaced, started

DATA = np.random.default_rng(0).bytes(60_000)
RATE = "--sample-rate", "2M"


@pytest.fixture(scope="module")
def signal(tmp_path_factory):
    folder = tmp_path_factory.mktemp("whole")
    (folder / "sent").write_bytes(DATA)
    ends = "--input", folder / "sent", "--output", folder / "a.cf32"
    command("tx", *ends)
    return np.fromfile(folder / "a.cf32", np.complex64)


def erased(folder, signal, *spans):
    samples = signal.copy()
    for start, end in spans:
        samples[int(start * len(samples)) : int(end * len(samples))] = 0
    samples.tofile(folder / "a.cf32")
    return folder / "a.cf32"


@pytest.mark.parametrize(
    "spans",
    [[(0, 0.15)], [(0.425, 0.575)], [(0.85, 1)], [(0, 0.05), (0.475, 0.525), (0.95, 1)]],
    ids=["start", "middle", "end", "all three"],
)
def test_a_file_arrives_whole_with_15_percent_of_the_signal_erased(tmp_path, signal, spans):
    data, report = receive(tmp_path, erased(tmp_path, signal, *spans), *RATE)
    assert data == DATA
    assert (report["file"]["complete"], report["warning"]) == (True, None)


def test_with_45_percent_erased_the_status_is_3_and_the_old_output_stays(tmp_path, signal, afdm):
    (tmp_path / "old").write_bytes(b"precious")
    ends = "--input", erased(tmp_path, signal, (0.3, 0.75)), "--output", tmp_path / "old"
    result = afdm("rx", *ends, *RATE, "--json", check=False)
    report = json.loads(result.stdout)
    missing = report["file"]["packets_missing"]
    assert (result.returncode, (tmp_path / "old").read_bytes()) == (3, b"precious")
    assert missing == 126 - report["delivered"] == pytest.approx(126 - 0.55 * 164, abs=2)
    assert f"{missing} of the 126 packets that it needs are missing" in result.stderr
    assert sorted(file.name for file in tmp_path.iterdir()) == ["a.cf32", "old"]


def test_rx_ends_when_it_has_enough_though_its_input_stays_open(tmp_path, signal):
    with started("rx", "--output", tmp_path / "got") as rx:
        rest = memoryview(signal[: int(0.78 * len(signal))].tobytes())
        with contextlib.suppress(BrokenPipeError):  # It may have enough before the last write.
            while rest:
                rest = rest[rx.stdin.write(rest) :]
        assert rx.wait(PATIENCE) == 0
    assert (tmp_path / "got").read_bytes() == DATA


def hear(folder, payloads, *options, numbers=None):
    numbered = zip(payloads, numbers or range(len(payloads)), strict=True)
    spaced(*(burst(*packet) for packet in numbered)).tofile(folder / "a.cf32")
    data, report = receive(folder, folder / "a.cf32", *RATE, *options)
    return data, report.status


def packets_of(data):
    with send_file([data], 100, 1) as sender:
        return list(sender)


def test_the_output_is_the_kind_that_most_packets_are_unless_one_is_asked_for(tmp_path):
    file, other = packets_of(DATA[:100]), packets_of(DATA[:99])
    assert hear(tmp_path, [b"stray", *file, b"stray"]) == (DATA[:100], 0)
    assert hear(tmp_path, [other[0], *file, *file]) == (DATA[:100], 0)
    assert hear(tmp_path, [other[0], b"a", b"b"]) == (b"ab", 0)
    assert hear(tmp_path, file + other) == (DATA[:100], 3)
    assert hear(tmp_path, file + other, "--whole-file") == (DATA[:100], 0)
    assert hear(tmp_path, file, "--no-whole-file") == (b"".join(file), 0)
    assert hear(tmp_path, [b"plain"], "--whole-file") == (b"", 3)
    assert hear(tmp_path, file[:1]) == (b"", 3)
    assert not (tmp_path / "received").exists()


def test_a_stray_packet_that_went_out_before_a_file_is_reported(tmp_path):
    file = packets_of(DATA[:200])
    ends = "--input", tmp_path / "a.cf32", *RATE, "--throttle"  # which writes packets as they come
    spaced(*map(burst, [b"stray", *file])).tofile(tmp_path / "a.cf32")
    assert command("rx", *ends, "--output", tmp_path / "got").status == 0
    assert (tmp_path / "got").read_bytes() == DATA[:200]
    reading, writing = os.pipe()
    with os.fdopen(reading, "rb", 0) as pipe, os.fdopen(writing, "wb"):
        report = command("rx", *ends, "--output", f"/dev/fd/{writing}")
        assert (pipe.read(1000), report.status) == (b"stray" + DATA[:200], 3)
    assert "starts with 5 bytes of other packets" in report["warning"]
    spaced(*map(burst, [b"stray", *file[:2]])).tofile(tmp_path / "a.cf32")
    report = command("rx", *ends, "--output", tmp_path / "got")
    assert "has only 5 bytes of other packets" in report["warning"]


@pytest.mark.parametrize(
    ("numbers", "status"),
    [([0, 1], 0), ([0, 1, 0], 0), ([0, 3], 3), ([1, 2], 3), ([40_000], 3), ([0, 1, 1], 3)],
)
def test_a_plain_stream_with_holes_or_repeats_ends_with_status_3(tmp_path, numbers, status):
    payloads = [b"x"] * len(numbers)
    assert hear(tmp_path, payloads, numbers=numbers) == (b"".join(payloads), status)


@pytest.mark.parametrize("kept", [1200, 6000], ids=["header", "payload"])
def test_so_does_one_whose_last_burst_fails(tmp_path, rng, kept):
    samples = spaced(burst(b"x"), burst(DATA[:1000], 1))
    start = len(spaced(burst(b"x"))) + kept
    samples[start:] = rng.normal(0, 0.2, (len(samples) - start, 2)) @ [1, 1j]
    samples.tofile(tmp_path / "a.cf32")
    data, report = receive(tmp_path, tmp_path / "a.cf32", *RATE)
    assert (data, report.status) == (b"x", 3)


def test_the_warning_does_not_spoil_json_on_stderr(afdm):
    result = afdm("rx", "--json", input=burst(b"x", 4).tobytes(), check=False)
    assert (result.returncode, result.stdout) == (3, b"x")
    assert "4 packet(s) are missing" in json.loads(result.stderr)["warning"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("tx --input /dev/null --output b.cf32 --redundancy 0.3", "Add --whole-file"),
        ("tx --input udp:9 --output b.cf32 --whole-file", "needs a file or a pipe"),
        ("rx --input a.wav --output udp:9 --whole-file", "needs a file or a pipe"),
        ("rx --input a.wav --output absent/b --whole-file", "does not exist"),
    ],
)
def test_a_whole_file_needs_files_at_its_ends(tmp_path, monkeypatch, arguments, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "a").touch()
    command("tx", "--input", "a", "--output", "a.wav")
    with pytest.raises(ValueError, match=message):
        command(*arguments.split())
