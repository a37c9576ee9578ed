"""The set-ups of the literature, against closed forms and dense matrices."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from gr_afdm import Paths, Waveform, apply_channel
from gr_afdm.link.format.layouts import symbol_layout
from gr_afdm.study import SymbolTrial, WaveformTrial, simulate
from gr_afdm.study.sweeps.results import abscissa

SMALL = Waveform(64, 1, 2, 1, 25)
RAYS = Paths([0.7, 0.5j, -0.5], [0, 1, 2], [0.9, -0.6, 0.2])


def channels(draws=250, waveform=SMALL, **fields):
    """The paths that a trial hands its equalizer."""
    seen = []

    def spy(w, bins, paths, noise, modulation):
        seen.append(paths)
        return np.zeros((len(bins), w.data_length)), 1, 1

    SymbolTrial(waveform, 0, "known", spy, **fields).run(np.random.default_rng(0), draws)
    return seen[0]


def test_jakes_shifts_follow_the_arcsine_law_and_uniform_ones_fill_the_range_asked_for():
    jakes = channels(channel="jakes").doppler.ravel()
    assert stats.kstest(jakes, stats.arcsine(-2, 4).cdf).pvalue > 0.01
    uniform = channels(doppler=500).doppler.ravel()
    assert stats.kstest(uniform, stats.uniform(-0.5, 1).cdf).pvalue > 0.01
    assert set(channels(channel="jakes", whole_doppler=True).doppler.flat) == {-2, -1, 0, 1, 2}


def test_a_profile_keeps_its_delays_and_shifts_in_the_waveforms_units():
    sdr = Waveform.preset("sdr")
    paths = channels(2, sdr, channel="railway", doppler=1000)
    assert paths.delay.tolist() == 2 * [[0, 2]]
    np.testing.assert_allclose(paths.doppler, 2 * [[1.024, -1.024]])


def test_the_ber_rises_once_the_doppler_leaves_the_window_and_is_plotted_against_it():
    trials = [
        SymbolTrial(SMALL, s, "joint", doppler=hz) for s in (25, 20) for hz in (0, 2000, 8000)
    ]
    results = simulate(trials, max_draws=250)
    still, inside, outside = (result.measures["ber"].value for result in results[:3])
    assert outside > 0.1 > 10 * max(still, inside) and abscissa(results) == "doppler_hz"


def test_an_amplifier_adds_distortion_and_leaves_the_snr_as_stated():
    clean = SymbolTrial(SMALL, 6, "known", channel="awgn", pilot=False)
    linear, limited = simulate([replace(clean, backoff_db=db) for db in (40, -40)], max_draws=500)
    # A hard limiter passes π/4 of a Gaussian signal's power undistorted.
    sinr = np.pi / 4 / (1 - np.pi / 4 + 10**-0.6)
    assert linear.measures["ber"].value == pytest.approx(stats.norm.sf(10**0.3), rel=0.08)
    assert limited.measures["ber"].value == pytest.approx(stats.norm.sf(sinr**0.5), rel=0.05)


@pytest.mark.parametrize("equalizer", ["lmmse", "ep", "lmmse-guard"])
def test_a_frame_with_no_pilot_has_data_in_every_bin(equalizer):
    trial = SymbolTrial(SMALL, 0, "known", equalizer, channel="awgn", pilot=False)
    wrong = trial.run(np.random.default_rng(0), 100)["ber"]
    assert np.all(wrong * 128 % 1 == 0)
    assert wrong.mean() == pytest.approx(stats.norm.sf(1), rel=0.06)


def test_the_guards_zeros_make_fewer_errors():
    trials = [SymbolTrial(SMALL, 12, "known", name) for name in ("lmmse", "lmmse-guard")]
    plain, aware = (result.measures["ber"].value for result in simulate(trials, max_draws=250))
    assert aware < 0.95 * plain


KINDS = "afdm", "ofdm", "otfs", "ocdm"


@pytest.mark.parametrize("kind", KINDS)
def test_each_waveforms_ber_with_no_pilot_and_a_known_channel_is_a_dense_lmmses(kind, rng):
    w = Waveform(128, 2, 1, 1)
    trial = WaveformTrial(w, 8, "known", kind=kind, pilot=False, channel=lambda *_: RAYS)
    layout = symbol_layout(w, kind)
    basis = layout.to_chips(np.eye(len(layout.pilots), dtype=np.complex64))
    h = layout.to_bins(apply_channel(w, basis, RAYS)).T
    missed = 10**-0.8 * np.linalg.inv(h.conj().T @ h + 10**-0.8 * np.eye(len(h))).diagonal().real
    expected = stats.norm.sf(np.sqrt(1 / missed - 1)).mean()
    assert trial.run(rng, 250)["ber"].mean() == pytest.approx(expected, rel=0.1)


def test_each_waveform_estimates_its_channel_and_records_the_equalizer_that_it_had():
    sdr = Waveform.preset("sdr")
    trials = [WaveformTrial(sdr, 25, "joint", "ep", kind=kind) for kind in KINDS]
    results = simulate(trials, max_draws=5)
    assert [result.settings["equalizer"] for result in results] == ["ep", "lmmse", "ep", "ep"]
    assert all(r.measures["nmse"].value < 0.01 > r.measures["ber"].value for r in results)
