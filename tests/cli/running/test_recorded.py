"""What a recording states, against what the options say."""

import json

import numpy as np
import pytest
import sigmf

from gr_afdm.cli.app import app
from tests.endpoints.recordings.reading import opened
from tests.endpoints.running import PAYLOAD, burst, command, receive, spaced

OWN = "--sample-rate 3M --chip-rate 500k --subcarriers 512 --max-delay 5 --pilot-boost 20"


@pytest.fixture
def sent(tmp_path):
    """Sends PAYLOAD to a SigMF file with some options."""

    def send(options):
        (tmp_path / "sent").write_bytes(PAYLOAD)
        path = tmp_path / "own.sigmf-meta"
        command("tx", "--input", tmp_path / "sent", "--output", path, *options.split())
        return path

    return send


def capture(folder, *parts):
    """A 4 MS/s recording of bursts sent at 868.3 MHz, from (centre, payload) pairs."""
    captures, data = [], np.empty(0, np.complex64)
    for centre, payload in parts:
        captures.append({"core:sample_start": len(data), "core:frequency": centre})
        samples = spaced(burst(payload, len(captures) - 1, 4e6))
        samples *= np.exp(2j * np.pi * (868.3e6 - centre) / 4e6 * np.arange(len(samples)))
        data = np.append(data, samples)
    data.tofile(folder / "a.sigmf-data")
    fields = {"core:datatype": "cf32_le", "core:sample_rate": 4e6}
    (folder / "a.sigmf-meta").write_text(json.dumps({"global": fields, "captures": captures}))
    return folder / "a.sigmf-meta"


def test_our_sigmf_keeps_its_waveform_through_a_channel_and_a_recording(tmp_path, sent):
    faded, heard = tmp_path / "faded.sigmf", tmp_path / "heard.sigmf-meta"
    own = sent(f"{OWN} --frequency 868M --frequency-shift 700k")
    command("channel", "--input", own, "--output", faded, "--profile", "awgn", "--snr", 30)
    assert receive(tmp_path, faded, "--record", heard)[0] == PAYLOAD
    data, report = receive(tmp_path, heard)
    assert (data, report["chip_rate"], report["input"]["shift"]) == (PAYLOAD, 5e5, 7e5)
    assert report["input_from"]["waveform"] == "the SigMF metadata"
    sigmf.sigmffile.fromfile(str(heard)).validate()
    for frequency in ("868M", "868.7M"):
        assert receive(tmp_path, heard, "--frequency", frequency)[0] == PAYLOAD
    assert receive(tmp_path, heard, "--frequency-shift", "0")[1]["delivered"] == 0


def test_the_waveform_is_stored_whole(sent):
    stored = opened(sent("--preset wide-doppler --pilot-guard 9 --chip-rate 2M"))[0].waveform
    assert (stored.max_doppler, stored.pilot_guard, stored.chip_rate) == (17, 9, 2e6)


@pytest.mark.parametrize(
    ("options", "expected", "warning"),
    [
        ("--subcarriers 512", (512, 5, 5e5), ""),
        ("--subcarriers 2048", (2048, 5, 5e5), "states subcarriers 512; using subcarriers 2048"),
        ("--preset sdr", (1024, 7, 5e5), "as told"),
        ("--max-delay 12us", (512, 6, 5e5), "using max_delay 6"),
        ("--chip-rate 1M", (512, 5, 1e6), "using chip_rate 1000000"),
        ("--sample-rate 6M", (512, 5, 1e6), "states 3000000 samples a second"),
        ("--settings radio.toml", (512, 5, 5e5), ""),
        ("--settings waveform.toml", (512, 6, 5e5), "using max_delay 6"),
    ],
)
def test_an_option_overrides_the_file_and_a_default_does_not(
    tmp_path, monkeypatch, caplog, sent, options, expected, warning
):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "radio.toml").write_text('version = 1\n[radio]\nsample_rate = "2M"')
    (tmp_path / "waveform.toml").write_text("version = 1\n[waveform]\nmax_delay = 6")
    used = receive(tmp_path, sent(OWN), *options.split(), "--duration", "1ms")[1]["input"]
    waveform = used["waveform"]
    assert (waveform["subcarriers"], waveform["max_delay"], used["chip_rate"]) == expected
    assert waveform["c2"] == 1 / (np.pi * expected[0] ** 2)
    assert warning in caplog.text if warning else not caplog.text


@pytest.mark.parametrize("damage", [{"subcarriers": 10**9}, {"taper": 1}, {"chip_rate": None}])
def test_a_waveform_that_cannot_be_read_is_ignored_with_a_warning(tmp_path, caplog, sent, damage):
    meta = json.loads((path := sent("")).read_text())
    meta["global"]["afdm:waveform"] |= damage
    path.write_text(json.dumps(meta))
    assert receive(tmp_path, path)[0] == PAYLOAD
    assert "afdm fields" in caplog.text


@pytest.mark.parametrize(
    ("centre", "options", "shift", "warning"),
    [
        (868.9e6, "--frequency 868.3M", -6e5, ""),
        (868.9e6, "--frequency 868.3M --frequency-shift -600k", -6e5, ""),
        (868.9e6, "--frequency 868.9M --frequency-shift -600k", -6e5, ""),
        (868.9e6, "--frequency 868.1M --frequency-shift -600k", -6e5, "not --frequency"),
        (868.3e6, "--frequency 5.8G", 0, "taken as its true centre"),
    ],
)
def test_frequency_finds_the_signal_in_a_capture(tmp_path, caplog, centre, options, shift, warning):
    path = capture(tmp_path, (centre, PAYLOAD))
    data, report = receive(tmp_path, path, "--chip-rate", "1M", *options.split())
    assert (data, report["input"]["shift"]) == (PAYLOAD, shift)
    assert warning in caplog.text if warning else not caplog.text


def test_frequency_follows_a_radio_that_was_retuned(tmp_path, caplog):
    # The last part's signal is an alias: 868.3 MHz was not in its band.
    parts = (900e6, b"far"), (868.9e6, b"one"), (867.2e6, b"two"), (872.9e6, b"alias")
    options = "--chip-rate", "1M", "--frequency", "868.3M"
    assert receive(tmp_path, capture(tmp_path, *parts), *options)[0] == b"onetwo"
    assert "tuned too far" in caplog.text


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("2026-03-01T09:30:00.123456789Z", "2026-03-01T09:30:00.123456789Z"),
        ("2026-03-01T11:30:00+02:00", "2026-03-01T09:30:00Z"),
        ("2026-03-01 09:30:00.5", "2026-03-01T09:30:00.5Z"),
        ("yesterday", None),
    ],
)
def test_a_captures_time_is_kept_to_the_nanosecond(tmp_path, text, expected):
    meta = json.loads((path := capture(tmp_path, (868.3e6, b"a"))).read_text())
    meta["captures"][0]["core:datetime"] = text
    path.write_text(json.dumps(meta))
    report = receive(tmp_path, path, "--record", tmp_path / "b.sigmf-meta")[1]
    recorded = json.loads((tmp_path / "b.sigmf-meta").read_text())["captures"][0]
    assert report["input"]["start_time"] == recorded.get("core:datetime") == expected


def test_the_report_says_where_each_value_came_from(tmp_path, capsys):
    burst().tofile(path := tmp_path / "gqrx_20260301_093000_868300000_2000000_fc.raw")
    arguments = ["rx", "--input", str(path), "--output", str(tmp_path / "b"), "--chip-rate", "1M"]
    app(arguments, standalone_mode=False)
    printed = capsys.readouterr().out
    assert (tmp_path / "b").read_bytes() == PAYLOAD
    assert "2 MS/s, centre 868.3 MHz, start 2026-03-01T09:30:00Z: from the file's name" in printed
    assert "1 Mchip/s: from --chip-rate" in printed
    origins = receive(tmp_path, path, "--sample-rate", "2M")[1]["input_from"]
    assert (origins["sample_rate"], origins["frequency"]) == ("--sample-rate", "the file's name")


def test_a_frequency_from_the_settings_file_is_reported_as_that(tmp_path):
    burst().tofile(path := tmp_path / "a.cf32")
    (tmp_path / "link.toml").write_text('version = 1\n[radio]\nfrequency = "433.92M"\n')
    options = "--sample-rate", "2M", "--settings", tmp_path / "link.toml"
    assert receive(tmp_path, path, *options)[1]["input_from"]["frequency"] == "the settings file"
    report = receive(tmp_path, path, *options, "--frequency", "868M")[1]
    assert report["input_from"]["frequency"] == "--frequency"


def test_a_doubtful_rate_in_a_name_gets_a_message_unless_an_option_settles_it(tmp_path, caplog):
    for name in ("a_2M.cf32", "a_500k.cf32", "a_2000k.cf32"):
        burst().tofile(tmp_path / name)
    with pytest.raises(ValueError, match=r"2M in its name may be .* Give --sample-rate"):
        receive(tmp_path, tmp_path / "a_2M.cf32")
    assert receive(tmp_path, tmp_path / "a_500k.cf32", "--sample-rate", "2M")[0] == PAYLOAD
    assert not caplog.text
    assert receive(tmp_path, tmp_path / "a_2000k.cf32")[0] == PAYLOAD
    assert "2000k in its name is taken as the sample rate" in caplog.text
