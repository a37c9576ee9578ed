"""What is recorded can be used, and what was there is not lost for nothing."""

import json
import os
import threading

import numpy as np
import pytest
import sigmf
from hypothesis import given
from hypothesis import strategies as st

from gr_afdm.cli.running.rates import Rates
from gr_afdm.cli.running.recorded import settle_rates
from gr_afdm.endpoints.recordings.opening import write_recording
from gr_afdm.endpoints.streams import Mark
from gr_afdm.storage.guard import one_command
from tests.endpoints.fuzzing import file_meta_header
from tests.endpoints.recordings.reading import opened
from tests.endpoints.recordings.test_recordings import pair
from tests.endpoints.running import PAYLOAD, burst, command, receive, spaced

RATE = "--sample-rate", "2M"


@pytest.mark.parametrize("name", ["a.cs8", "a.wav", "a.npy", "a.sigmf", "a.sigmf-meta"])
def test_an_old_recording_stays_if_no_sample_comes(tmp_path, name):
    with write_recording(str(tmp_path / name), None, 2e6):
        pass
    assert len(opened(tmp_path / name)[1]) == 0
    with write_recording(str(tmp_path / name), None, 2e6) as writer:
        writer.write(burst())
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    with write_recording(str(tmp_path / name), None, 4e6) as writer:
        writer.write(burst()[:0])
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


@pytest.mark.parametrize(
    ("source", "option", "target"),
    [
        ("a.sigmf-meta", "--output", "raw.C16"),
        ("a.sigmf-meta", "--record", "raw.C16"),
        ("a.sigmf-meta", "--record", "a.sigmf-data"),
        ("a --format sigmf", "--output", "a.sigmf-meta"),
        ("raw.C16", "--output", "raw.TXT"),
        ("raw.C16", "--output", "raw.C16.hdr"),
    ],
)
def test_no_output_may_be_a_file_that_the_input_reads(
    tmp_path, monkeypatch, source, option, target
):
    monkeypatch.chdir(tmp_path)
    pair(tmp_path, "ci16_le", dataset="raw.C16")
    (tmp_path / "a.sigmf-data").rename("raw.C16")
    (tmp_path / "raw.TXT").write_text("sample_rate=2000000")
    (tmp_path / "raw.C16.hdr").write_text("another program's")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    outputs = {"--output": os.devnull} | {option: target}
    with one_command(), pytest.raises(ValueError, match="is the input file"):
        command("rx", "--input", *source.split(), *(w for item in outputs.items() for w in item))
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


@pytest.mark.parametrize(
    ("level", "name"), [(0.003, "b.cs8"), (1e-9, "b.wav"), (300, "b.cu8"), (1e9, "b.sc16q11")]
)
def test_a_weak_or_strong_signal_recorded_as_integers_decodes(tmp_path, level, name):
    (level * spaced(burst())).astype(np.complex64).tofile(tmp_path / "a.cf32")
    receive(tmp_path, tmp_path / "a.cf32", *RATE, "--record", tmp_path / name)
    (tmp_path / "received").unlink()
    data, report = receive(tmp_path, tmp_path / name, *RATE)
    assert (data, report["clipped"]) == (PAYLOAD, 0)


@given(exponents=st.lists(st.integers(-6, 6), min_size=1, max_size=5), two=st.booleans())
def test_a_file_has_one_gain_throughout_however_the_level_moves(tmp_path_factory, exponents, two):
    path = tmp_path_factory.mktemp("levels") / "a.sigmf"
    parts = [np.float32(3.0**exponent) * burst()[:2000] for exponent in exponents]
    parts = [np.stack([part, -part], 1) for part in parts] if two else parts
    with write_recording(str(path), "cs16", 2e6, channels=1 + two) as writer:
        for part in parts:
            writer.write(part)
    expected = (writer.gain * np.concatenate(parts)).view(np.float32)
    errors = abs(opened(path)[1].view(np.float32) - expected)
    assert abs(expected).max() > 2**-8 and errors[abs(expected) < 1].max() <= 2**-15
    assert (abs(expected) > 1).sum() < 16 * len(parts)


def test_a_signal_that_fits_keeps_its_level_despite_a_spike_or_a_quiet_start(tmp_path):
    spiked = burst().copy()
    spiked[[5, 9]] = 1e6, np.nan
    with write_recording(str(tmp_path / "a.cs8"), None, 2e6) as writer:
        writer.write(1e-4 * burst())
        writer.write(spiked)
    samples = opened(tmp_path / "a.cs8")[1].reshape(2, -1)
    assert (writer.gain, writer.clipped, samples[0].any()) == (1, 1, False)
    np.testing.assert_allclose(samples[1, 10:], burst()[10:], rtol=0, atol=0.006)


def test_a_transmitters_level_is_kept(tmp_path):
    with write_recording(str(tmp_path / "a.cs16"), None, 2e6, keep_level=True) as writer:
        writer.write(1e-3 * burst())
    np.testing.assert_allclose(opened(tmp_path / "a.cs16")[1], 1e-3 * burst(), rtol=0, atol=3e-5)


def test_a_pipe_is_turned_down_before_it_would_clip(tmp_path, caplog):
    os.mkfifo(path := tmp_path / "a.cs16")
    got = []
    (thread := threading.Thread(target=lambda: got.append(path.read_bytes()))).start()
    with write_recording(str(path), None, 2e6) as writer:
        writer.write(burst())
        writer.write(50 * burst())
    thread.join()
    loud = np.frombuffer(got[0], "<i2").reshape(2, -1)[1] / 32768
    np.testing.assert_allclose(loud, 50 * writer.gain * burst().view("f"), rtol=0, atol=2e-5)
    assert "turned down 1 time" in caplog.text


def test_bursts_that_the_format_cannot_hold_beside_others_are_a_failure(tmp_path):
    spaced(1e-3 * burst(), burst(PAYLOAD, 1)).tofile(tmp_path / "a.cf32")
    with pytest.raises(ValueError, match="lost its weakest bursts: cs8"):
        receive(tmp_path, tmp_path / "a.cf32", *RATE, "--record", tmp_path / "b.cs8")


def test_a_channel_with_a_strong_interferer_decodes_from_integers(tmp_path):
    spaced(burst(), burst(PAYLOAD, 1)).tofile(tmp_path / "a.cf32")
    ends = "--input", tmp_path / "a.cf32", "--output", tmp_path / "b.cs16", *RATE
    command("channel", *ends, "--profile", "awgn", "--snr", 25, "--interferer", "tone,30")
    assert receive(tmp_path, tmp_path / "b.cs16", *RATE)[0] == 2 * PAYLOAD


@pytest.mark.parametrize("start", [1_772_357_400, 0])
def test_each_jump_in_time_or_frequency_starts_a_capture(tmp_path, start):
    with write_recording(str(path := tmp_path / "a.sigmf-meta"), None, 2e6, 868e6) as writer:
        writer.mark(Mark(0, (start, 0.0), None))
        writer.mark(Mark(500, (start, 0.00025), 868e6))  # which is no jump
        writer.mark(Mark(1000, (start + 2, 0.5), None))
        writer.mark(Mark(2000, None, 869e6))
        writer.mark(Mark(3000, None, None))
        writer.write(burst())
    recording = sigmf.sigmffile.fromfile(str(path))
    recording.validate()
    assert [one["core:sample_start"] for one in recording.get_captures()] == [0, 1000, 2000, 3000]
    jump = 1000, (start + 2, pytest.approx(0.5)), None
    assert opened(path)[2] == [(0, (start, 0), 868e6), jump, (2000, None, 869e6)]


def test_bare_samples_are_not_written_where_they_would_be_read_at_another_rate(tmp_path):
    (tmp_path / "a.cf32.hdr").write_bytes(file_meta_header())
    for name in ("a_4Msps.cs16", "a.cf32"):
        with pytest.raises(ValueError, match="would be read"):
            write_recording(str(tmp_path / name), None, 2e6)


@pytest.mark.parametrize(
    ("name", "rates", "guess"),
    [
        ("offset_250k.cf32", (None, None), True),
        ("offset_250k.cf32", (2e6, None), False),
        ("433MHz_offset_250k.cf32", (None, None), True),
        ("g001_433.92M_250k.cf32", (None, None), False),
        ("a_250ksps.cf32", (None, None), False),
        ("-", (None, None), True),
        ("-", (None, 5e5), False),
    ],
)
def test_a_rate_that_nothing_states_is_known_to_be_a_guess(tmp_path, sdr, name, rates, guess):
    (path := tmp_path / f"{name}.cf32").touch()
    reader = opened(path)[0]
    settle_rates(reader, name, sdr, Rates(*rates), needs_rate=False)
    assert reader.rate_is_guess == guess


def test_a_guessed_rate_stays_a_guess_in_a_recording(tmp_path):
    with write_recording(str(path := tmp_path / "a.sigmf-meta"), None, 2e6, rate_is_guess=True):
        pass
    assert json.loads(path.read_text())["global"]["afdm:sample_rate_guessed"] is True
    assert opened(path)[0].rate_is_guess
