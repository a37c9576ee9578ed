import json

import numpy as np
import pytest
from scipy.io import wavfile

from tests.endpoints.running import PAYLOAD, burst, command, receive, spaced


def through(folder, samples, *options):
    samples.astype(np.complex64).tofile(folder / "in.cf32")
    ends = "--input", folder / "in.cf32", "--output", folder / "out.cf32"
    report = command("channel", *ends, "--sample-rate", "2M", *options)
    return np.fromfile(folder / "out.cf32", np.complex64), report


def test_a_fixed_path_delays_turns_and_weakens_the_whole_signal(tmp_path):
    out, _ = through(tmp_path, burst(), "--path", "1ms,500,-6", "--snr", "inf")
    expected = burst() * 10 ** (-6 / 20) * np.exp(2j * np.pi * 500 * np.arange(len(burst())) / 2e6)
    assert abs(out[2000:][: len(expected)] - expected).max() < 2e-3


def test_the_snr_refers_to_the_level_and_a_band_one_chip_rate_wide(tmp_path):
    options = "--profile", "awgn", "--snr", 10, "--level", -20, "--chip-rate", "500k"
    out, report = through(tmp_path, np.zeros(100_000), *options)
    assert np.mean(abs(out) ** 2) == pytest.approx(0.01 / 10 * 4, rel=0.03)
    assert report["input_level_dbfs"] is None


def test_an_input_at_another_level_is_told_its_real_snr(tmp_path, capsys):
    _, report = through(tmp_path, spaced(burst(), np.zeros(50_000), burst()), "--snr", 20)
    assert report["input_level_dbfs"] == pytest.approx(report["level_dbfs"], abs=0.3)
    assert not capsys.readouterr().err
    through(tmp_path, np.full(10_240, 0.035), "--snr", 20)
    assert "its SNR was 0.0 dB. For 20 dB, give --level -29.1" in capsys.readouterr().err.replace(
        "-0.0", "0.0"
    )


def test_a_packet_crosses_a_faded_channel_with_offsets_the_same_for_one_seed(tmp_path):
    options = "--profile", "etu", "--snr", 25, "--carrier-offset", "40k", "--clock-ppm", -40
    first, _ = through(tmp_path, burst(), *options)
    assert receive(tmp_path, tmp_path / "out.cf32", "--sample-rate", "2M")[0] == PAYLOAD
    assert np.array_equal(through(tmp_path, burst(), *options)[0], first)
    assert not np.array_equal(through(tmp_path, burst(), *options, "--seed", 1)[0], first)


def test_interferers_and_faults_are_read_with_their_units(tmp_path):
    options = "--profile", "awgn", "--snr", "inf", "--level", -20, "--iq-imbalance", "0dB,2deg"
    options += "--interferer", "tone,10dB,frequency=250kHz", "--interferer", "Tone, 0, frequency=0"
    out, report = through(tmp_path, np.zeros(8000), *options)
    powers = abs(np.fft.fft(out[:8000]) / 8000) ** 2
    assert powers[[1000, 0]] == pytest.approx([0.1, 0.01], rel=0.04)
    assert powers[-1000] / powers[1000] == pytest.approx(np.tan(np.radians(1)) ** 2, rel=1e-3)
    assert [each["level_db"] for each in report["interferers"]] == [10, 0]


def test_a_recording_in_any_format_interferes_at_its_own_rate(tmp_path):
    tone = 1000 * np.exp(2j * np.pi * np.arange(4000) / 20)
    wavfile.write(
        name := tmp_path / "a, b.wav", 1_000_000, tone.view(float).reshape(-1, 2).astype("i2")
    )
    options = "--snr", "inf", "--level", -20, "--interferer", f"recording,3,file={name}"
    out, _ = through(tmp_path, np.zeros(16_000), *options)
    assert abs(np.fft.fft(out[:16_000])[400] / 16_000) ** 2 == pytest.approx(0.02, rel=0.01)
    kept = name.read_bytes()
    with pytest.raises(ValueError, match="is the input"):
        command("channel", "--input", tmp_path / "in.cf32", "--output", name, *options)
    assert name.read_bytes() == kept


def test_two_antennas_go_to_two_files_or_to_one_sigmf_recording(tmp_path):
    options = "--profile", "etu", "--second-gain", -20
    first, _ = through(tmp_path, burst(), *options, "--output", tmp_path / "second.cf32")
    second = np.fromfile(tmp_path / "second.cf32", np.complex64)
    ends = "--input", tmp_path / "in.cf32", "--output", tmp_path / "pair.sigmf-meta"
    command("channel", *ends, "--sample-rate", "2M", "--antennas", 2, *options)
    described = json.loads((tmp_path / "pair.sigmf-meta").read_text())["global"]
    pair = np.fromfile(tmp_path / "pair.sigmf-data", np.complex64).reshape(-1, 2)
    assert described["core:num_channels"] == 2 and np.array_equal(pair.T, [first, second])
    assert np.array_equal(through(tmp_path, burst(), "--profile", "etu")[0], first)
    assert receive(tmp_path, tmp_path / "second.cf32", "--sample-rate", "2M")[0] == PAYLOAD


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ("--interferer ook", "a level in dB"),
        ("--interferer ook,20,260k", "any options"),
        ("--interferer ook,20,frequency=1ms", "frequency"),
        ("--interferer hopping,20,duratoin=2ms", "Unknown option"),
        ("--interferer recording,0", "needs its file"),
        ("--interferer recording,0,file=-", "not a file"),
        ("--interferer radar,0", "Unknown kind"),
        ("--iq-imbalance 3", "dB and degrees"),
        ("--profile leo --doppler 3M", "Doppler"),
        ("--antennas 2", "SigMF"),
    ],
)
def test_a_bad_option_is_named_and_the_output_is_kept(options, reason, tmp_path):
    (tmp_path / "out.cf32").write_text("precious")
    with pytest.raises(ValueError, match=reason):
        through(tmp_path, burst(), *options.split())
    assert (tmp_path / "out.cf32").read_text() == "precious"
