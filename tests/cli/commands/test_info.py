import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from gr_afdm import Waveform
from gr_afdm.cli.app import app
from gr_afdm.link.design import design
from tests import air
from tests.endpoints.running import command, receive

TRAIN = "--carrier 2.1G --speed 1000 --delay-spread 12us --bandwidth 1.25M"


@pytest.mark.parametrize(("doppler", "preset"), [(2e3, "sdr"), (16e3, "wide-doppler")])
def test_the_presets_are_the_designs_for_their_channels(doppler, preset):
    assert design(1e6, 5e-6, doppler) == Waveform.preset(preset)


@given(st.floats(1e4, 5e7), st.floats(0, 126), st.floats(0, 0.03))
def test_a_design_covers_its_channel_and_keeps_most_bins_for_data(chip_rate, chips, shift):
    assume((chips + 7) * shift < 0.15)
    w = design(chip_rate, chips / chip_rate * (1 - 1e-12), shift * chip_rate * (1 - 1e-12))
    assert w.max_delay >= chips and w.max_doppler >= shift * w.subcarriers - 1e-6
    assert w.data_length >= 0.7 * w.subcarriers


@pytest.mark.parametrize("speed", ["360", "360 km/h", "100m/s", "0.1km/s", "223.694mph"])
def test_a_speed_may_have_any_usual_unit(speed):
    report = command("info", *TRAIN.split(), "--speed", speed)
    assert report["speed_km_h"] == pytest.approx(360, rel=1e-5)
    assert report["max_speed_km_h"] >= 360 and report["bandwidth_hz"] == 1.25e6


@pytest.mark.parametrize(
    "options", [TRAIN, "--preset wide-doppler --chip-rate 123456.7", "", "--c1 9/512 --c2 1/512"]
)
def test_the_written_file_gives_the_same_waveform(options, tmp_path):
    written = command("info", *options.split(), "--output", tmp_path / "link.toml")
    read = command("info", "--settings", tmp_path / "link.toml")
    assert read == {key: written[key] for key in read}


def test_a_designed_link_crosses_the_channel_that_it_is_for(tmp_path, rng):
    settings = tmp_path / "link.toml"
    command("info", *TRAIN.split(), "--output", settings)
    (tmp_path / "sent").write_bytes(payload := rng.bytes(1500))
    ends = "--input", tmp_path / "sent", "--output", tmp_path / "air.cf32"
    command("tx", *ends, "--settings", settings)
    paths = np.full(2, 0.7), np.array([0, 12e-6]), np.array([1945, -1945])
    samples = np.fromfile(tmp_path / "air.cf32", np.complex64)
    air.over_the_air(rng, samples, paths, 15).tofile(tmp_path / "air.cf32")
    assert receive(tmp_path, tmp_path / "air.cf32", "--settings", settings)[0] == payload


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ("--speed 100", "--carrier and --delay-spread and --bandwidth"),
        (f"{TRAIN} --speed fast", "km/h"),
        (f"{TRAIN} --delay-spread 5", "its unit"),
        (f"{TRAIN} --speed 7.5km/s", "wider bandwidth"),
        (f"{TRAIN} --speed 10000 --delay-spread 100us", "No waveform"),
        (f"{TRAIN} --max-delay 9", "chooses"),
        (f"{TRAIN} --bandwidth 0", "--bandwidth"),
    ],
)
def test_an_impossible_design_says_why_and_keeps_the_old_file(options, reason, tmp_path):
    (tmp_path / "link.toml").write_text("precious")
    with pytest.raises(ValueError, match=reason):
        command("info", *options.split(), "--output", tmp_path / "link.toml")
    assert (tmp_path / "link.toml").read_text() == "precious"


def test_the_waveforms_own_options_constrain_a_design():
    report = command("info", *TRAIN.split(), "--rolloff", 0.5, "--subcarriers", 512)
    assert (report["subcarriers"], report["rolloff"], report["pilot_guard"]) == (512, 0.5, 0)
    assert report["chip_rate"] == pytest.approx(1.25e6 / 1.5)


def test_a_waveform_without_a_guard_says_so(capsys):
    app(["info", "--preset", "wide-doppler"], standalone_mode=False)
    assert "no guard: data share the 518 bins" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("options", "rate", "doppler"),
    [
        ("--c1 13/2048", 13, (3, 3)),
        ("--c1 0.00244", 5, (2, 0)),
        ("--c1 13/2048 --max-doppler 5", 13, (5, 1)),
        ("--c1 13/2048 --doppler-guard 2", 13, (4, 2)),
    ],
)
def test_c1_sets_the_doppler_window(options, rate, doppler):
    report = command("info", "--preset", "sdr", "--c2", "0", *options.split())
    assert (report["c1"], report["c2"]) == (rate / 2048, 0)
    assert (report["max_doppler"], report["doppler_guard"]) == doppler


def test_the_chirp_rates_may_be_in_a_settings_file(tmp_path):
    (tmp_path / "a.toml").write_text('version = 1\n[waveform]\nc1 = "11/2048"\nc2 = 1e-4\n')
    report = command("info", "--settings", tmp_path / "a.toml")
    assert (report["c1"], report["c2"]) == (11 / 2048, 1e-4)


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ("--c1 0", "--waveform"),
        ("--c1 8/512", "odd number over 2N"),
        ("--c1 1/0", "fraction"),
        ("--c2 nan", "fraction"),
        ("--c1 5/512 --max-doppler 3", "add up to 2"),
    ],
)
def test_a_chirp_rate_that_cannot_be_used_says_why(options, reason):
    with pytest.raises(ValueError, match=reason):
        command("info", *options.split())
