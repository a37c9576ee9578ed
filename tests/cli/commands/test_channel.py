import json
import os
import threading

import numpy as np
import pytest
from scipy.io import wavfile

from gr_afdm import transmit
from gr_afdm.cli.running.propagation import Propagation
from gr_afdm.endpoints.streams import SampleReader, SampleWriter
from tests import air
from tests.endpoints.running import PAYLOAD, burst, command, receive, spaced
from tests.experiment.captures import SDR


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


def test_the_noise_of_two_channels_in_series_adds_in_power_though_their_seed_is_one(tmp_path):
    samples, options = np.zeros(100_000), ("--profile", "awgn", "--snr", 10, "--level", -20)
    for _ in range(2):
        samples, _ = through(tmp_path, samples, *options)
    assert samples.var() == pytest.approx(2 * 0.01 / 10 * 2, rel=0.03)


def noise_in(out, sent):
    return np.mean(abs(out[: len(sent)] - sent) ** 2)


@pytest.mark.parametrize("ratio", [2, 2.4, 8])
@pytest.mark.parametrize("piped", [False, True])
def test_the_snr_is_applied_to_a_faded_input_at_any_level_and_rate(tmp_path, rng, ratio, piped):
    rays = 0.02 * air.flat(rng)[0], np.zeros(16), rng.uniform(-2e3, 2e3, 16)
    parts = [transmit(SDR, rng.bytes(500), sample_rate=ratio * 1e6) for _ in range(4)]
    faded = [air.propagate(part, rays)[: len(part)] for part in parts]
    sent = np.concatenate([np.pad(part, 9000) for part in faded]).astype(np.complex64)
    options = "--profile", "awgn", "--snr", 10
    if piped:
        os.mkfifo(tmp_path / "in.cf32")
        threading.Thread(target=(tmp_path / "in.cf32").write_bytes, args=[sent.tobytes()]).start()
        ends = "--input", tmp_path / "in.cf32", "--output", tmp_path / "out.cf32"
        report = command("channel", *ends, "--sample-rate", "2M", *options)
        out = np.fromfile(tmp_path / "out.cf32", np.complex64)
    else:
        out, report = through(tmp_path, sent, *options)
    applied = np.mean(abs(np.concatenate(faded)) ** 2) / (noise_in(out, sent) / ratio)
    assert 10 * np.log10(applied) == pytest.approx(report["snr_db"], abs=0.2)
    assert piped or report["snr_db"] == 10


def test_the_report_gives_the_snr_that_a_given_level_and_the_paths_came_to(tmp_path):
    options = "--snr", 20, "--level", 10 * np.log10(0.35**2) + 10, "--path", "0,0,-6"
    _, report = through(tmp_path, spaced(burst(), np.zeros(50_000), burst()), *options)
    assert (report["snr_db"], report["path_gain_db"]) == pytest.approx((10, -6), abs=0.2)


def test_a_stream_that_starts_with_a_pause_gets_the_noise_of_its_signal():
    class Source(SampleReader):
        parts = iter([np.zeros(5000), [], 0.01 * burst(), [], np.zeros(20_000)])

        def read(self, out):
            if (part := next(self.parts, None)) is not None:
                out[: len(part)] = part
                written.append(sum(map(len, sink.parts)))
                return len(part)

    class Sink(SampleWriter):
        def __init__(self):
            self.write = (parts := []).append
            self.parts = parts

    sink, written = Sink(), []
    Propagation(2e6, {"profile": "awgn", "snr_db": 10}, None, None).run(Source(), sink, False, int)
    assert written[2] > 4900 and written[4] > 4900 + len(burst()) - 100  # A pause holds nothing up.
    noise = np.mean(abs(np.concatenate(sink.parts)[-19_000:]) ** 2)
    assert noise == pytest.approx(2 * 0.0035**2 / 10, rel=0.05)


def test_integers_that_cannot_hold_the_snr_are_refused(tmp_path):
    burst().tofile(tmp_path / "in.cf32")
    ends = "--input", tmp_path / "in.cf32", "--sample-rate", "2M", "--output"
    assert command("channel", *ends, tmp_path / "fine.cs8", "--snr", 20)["snr_db"] == 20
    with pytest.raises(ValueError, match="Write cf32"):
        command("channel", *ends, tmp_path / "coarse.cs8", "--snr", 50)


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
    ends = "--input", tmp_path / "in.cf32", "--sample-rate", "2M", "--output", name
    with pytest.raises(ValueError, match="is the input"):
        command("channel", *ends, *options)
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
