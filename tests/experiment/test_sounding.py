"""The channel's figures, against the rays that tests/air.py was given."""

import numpy as np
import pytest
from scipy.signal import resample_poly

import gr_afdm
from gr_afdm.experiment import measure
from tests.experiment.captures import (
    POWER,
    SDR,
    STEADY,
    TWO_RAY_SPREADS,
    TWO_RAYS,
    bursts,
    heard,
    measured,
    preset,
    table,
)


def spreads(report):
    return report["delay_spread_s"], report["doppler_spread_hz"]


@pytest.mark.parametrize("name", ["sdr", "paper", "wide-doppler"])
def test_the_spreads_and_the_snr_of_two_rays_are_found_with_any_preset(name):
    w = preset(name)
    report = measure(w, heard(bursts(4, waveform=w), 20, TWO_RAYS, 8e3, 15), estimators="mf-gfs")
    assert spreads(report) == pytest.approx(TWO_RAY_SPREADS, rel=0.01)
    assert report["results"][0]["snr_db"] == pytest.approx(20, abs=0.3)


@pytest.mark.parametrize(("delay", "shift"), [(12e-6, 0), (-12e-6, 0), (100e-6, 20e3)])
def test_an_echo_past_the_waveforms_windows_is_measured(delay, shift):
    rays = [0.95, 0.31], np.array([0, delay]) - min(delay, 0), [0, shift]
    report, share = measure(SDR, heard(bursts(2), 25, rays)), 0.95 * 0.31 / (0.95**2 + 0.31**2)
    assert report["delay_spread_s"] == pytest.approx(share * abs(delay), rel=0.01)
    assert report["doppler_spread_hz"] == pytest.approx(share * shift, abs=30)
    assert report["results"][0]["snr_db"] == pytest.approx(25, abs=0.4)


def test_two_rays_29_khz_apart_are_two_paths(tmp_path):
    w, rays = preset("wide-doppler"), ([0.5**0.5] * 2, [0, 2.3e-6], [14.5e3, -14.5e3])
    report = measured(tmp_path, heard(bursts(2, waveform=w), 35, rays, ppm=20), w)
    times = [row["time_s"] for row in table(tmp_path / "paths.csv")]
    assert len(times) == 2 * len(set(times))
    assert spreads(report) == pytest.approx((1.15e-6, 14.5e3), rel=0.005)


@pytest.mark.parametrize(("rays", "expected"), [(STEADY, (0, 0)), (TWO_RAYS, TWO_RAY_SPREADS)])
def test_an_interferer_is_counted_and_does_not_bend_the_channel(rng, rays, expected):
    samples = heard(bursts(4), 25, rays)
    keyed = np.repeat(rng.choice([-0.0075, 0.0075], len(samples) // 200 + 1), 200)[: len(samples)]
    report = measure(SDR, samples + 10 * POWER**0.5 * np.exp(2j * np.pi * np.cumsum(0.1 + keyed)))
    assert report["interfered_bursts"] == 4
    assert report["delay_spread_s"] == pytest.approx(expected[0], abs=0.02e-6)
    assert report["doppler_spread_hz"] == pytest.approx(expected[1], abs=15)


@pytest.mark.parametrize("echo_db", [-8, -15, -22])
def test_dopplers_count_from_the_direct_path_however_strong_an_echo_is(tmp_path, echo_db):
    rays = [1, 10 ** (echo_db / 20)], [0, 3e-6], [0, 1160]
    measured(tmp_path, heard(bursts(2), 30, rays, 7e3))
    for row in table(tmp_path / "paths.csv"):
        echo = float(row["delay_s"]) > 1e-6
        assert float(row["doppler_hz"]) == pytest.approx(1160 * echo, abs=30 if echo else 3)
    offsets = [float(row["carrier_offset_hz"]) for row in table(tmp_path / "bursts.csv")]
    assert offsets == pytest.approx([7e3] * 2, abs=3)


def test_a_mirrored_capture_at_any_rate_and_level_gives_the_same_channel():
    samples = resample_poly(heard(bursts(2), 20, TWO_RAYS, 8e3), 3, 2).conj() * 1e-4 + 3e-5
    assert spreads(measure(SDR, samples, 3e6)) == pytest.approx(TWO_RAY_SPREADS, rel=0.01)


def test_a_failed_ordinary_burst_is_sounded_by_its_preamble():
    burst = gr_afdm.transmit(SDR, bytes(500))
    burst[6000:] = np.roll(burst[6000:], 777)
    report = measure(SDR, heard([burst], 25, TWO_RAYS))
    assert report["bursts"]["other"] == 1
    assert spreads(report) == pytest.approx(TWO_RAY_SPREADS, rel=0.03)
