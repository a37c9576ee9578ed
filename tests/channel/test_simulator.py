"""Interferers, radio faults and a second antenna, against closed forms."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from gr_afdm.channel.interferers import KINDS
from gr_afdm.channel.profiles import seeded_rays
from gr_afdm.channel.simulator import Simulator
from tests import air

RATE = 2e6
NOISE = air.noise(np.random.default_rng(1), 30_000, 1).astype(np.complex64)


def through(samples, profile="awgn", snr_db=np.inf, **options):
    simulator = Simulator(RATE, profile, snr_db, signal_power=1, **options)
    outputs = simulator.finish(np.asarray(samples, np.complex64))
    return outputs[0] if len(outputs) == 1 else outputs


def alone(kind, level_db=0, samples=400_000, **options):
    return through(np.zeros(samples), interferers=[(kind, level_db, options)])


def power(samples):
    return np.mean(abs(samples) ** 2)


def hertz(samples):
    return np.angle(samples[1:] * samples[:-1].conj()) * RATE / (2 * np.pi)


def test_a_tone_has_its_level_and_frequency():
    tone = alone("tone", 13, frequency=-123e3)
    assert abs(tone) == pytest.approx(10 ** (13 / 20), rel=1e-5)
    assert abs(hertz(tone) + 123e3).max() < 1


def test_on_off_keying_switches_only_between_its_symbols():
    envelope = abs(alone("ook", 20, rate=10e3))[:400_000].reshape(-1, 200)
    assert np.ptp(envelope[:, 1:], axis=1).max() < 1e-4
    assert set(envelope[:, 100].round(3)) == {0, 10}
    assert np.mean(envelope > 5) == pytest.approx(0.5, abs=0.04)


def test_fsk_takes_two_frequencies_with_a_continuous_phase():
    frequency = hertz(alone("fsk", frequency=260e3, deviation=5e3, rate=20e3)) - 260e3
    assert abs(abs(frequency) - 5e3).max() < 1
    changes = np.count_nonzero(np.diff(frequency > 0))
    assert changes == pytest.approx(0.2 * 20e3 / 2, rel=0.06)


def test_a_chirp_sweeps_its_bandwidth_in_its_duration():
    frequency = hertz(alone("chirp", frequency=-180e3))
    assert (frequency.min(), frequency.max()) == pytest.approx((-242.5e3, -117.5e3), abs=70)
    assert np.median(np.diff(frequency)) * RATE == pytest.approx(125e3 / 1.024e-3, rel=0.01)


def test_a_hopper_dwells_and_covers_the_modems_band():
    frequency = hertz(alone("hopping", duration=1e-3, deviation=1))[:398_000].reshape(-1, 2000)
    assert np.ptp(frequency[:, 2:-2], axis=1).max() < 5
    assert abs(frequency).max() < 5e5 + 5
    assert frequency[:, 100].std() == pytest.approx(1e6 / np.sqrt(12), rel=0.1)


def test_impulses_are_on_for_the_share_that_poisson_gives():
    samples = alone("impulses", 20, rate=5e3, duration=20e-6)
    assert np.mean(samples != 0) == pytest.approx(1 - np.exp(-5e3 * 20e-6), rel=0.1)
    assert power(samples[samples != 0]) == pytest.approx(100, rel=0.03)


def test_dense_pulses_have_their_mean_power_and_a_rectangles_autocorrelation():
    samples = alone("pulses", 3, duration=2e-6)
    lags = [np.vdot(samples[:-8], samples[k : k - 8]).real / len(samples) for k in range(6)]
    assert lags == pytest.approx(2 * np.array([1, 0.75, 0.5, 0.25, 0, 0]), abs=0.06)


def test_an_interferer_can_come_and_go():
    on = abs(alone("tone", on=1e-3, off=3e-3))[:400_000] > 0.5
    assert on.mean() == pytest.approx(0.25) and np.array_equal(on[8000:], on[:-8000])


@pytest.mark.parametrize("length", [3, 20_000])
def test_a_recording_repeats_at_its_level(length, tmp_path):
    recorded = 1e-4 * NOISE[:length]
    recorded.tofile(tmp_path / "band.cf32")
    out = alone("recording", 6, 50_000, file=tmp_path / "band.cf32")
    expected = np.resize(recorded, len(out)) * np.sqrt(10**0.6 / power(recorded))
    assert abs(out - expected * out[0] / expected[0]).max() < 1e-4
    assert abs(out[0]) == pytest.approx(abs(expected[0]), rel=1e-4)


def test_a_recording_at_another_rate_keeps_its_frequencies_and_its_level_counts_the_band_only():
    n = np.arange(80_000)
    recorded = np.exp(2j * np.pi * n * 2e5 / 8e6) + 10 * np.exp(2j * np.pi * n * 3e6 / 8e6)
    out = alone("recording", 0, 50_000, file=recorded, rate=8e6, frequency=1e4)[100:]
    assert np.median(hertz(out)) == pytest.approx(2.1e5, rel=1e-2)
    assert power(out) == pytest.approx(1, rel=0.02)


def test_the_amplifier_follows_rapps_curve_and_keeps_the_phase():
    sent = np.geomspace(0.01, 100, 2000) * np.exp(1j)
    expected = sent / (1 + (abs(sent) / 10 ** (3 / 20)) ** 4) ** 0.25
    assert through(sent, backoff_db=3)[:2000] == pytest.approx(expected, rel=1e-4)


def test_phase_noise_has_a_lorentzian_spectrum():
    carrier = through(np.ones(1_000_000), phase_noise=2000)[:1_000_000]
    frequency, density = signal.welch(carrier, RATE, nperseg=1 << 14, detrend=False,
                                      return_onesided=False)  # fmt: skip
    for low, high in ((0, 1e3), (1e3, 1e4), (1e4, 1e5)):
        band = (low <= abs(frequency)) & (abs(frequency) < high)
        lorentzian = 1000 / np.pi / (1000**2 + frequency[band] ** 2)
        assert density[band].mean() == pytest.approx(lorentzian.mean(), rel=0.08)


@given(st.floats(-3, 3), st.floats(-20, 20))
def test_iq_imbalance_leaves_the_textbook_image(gain_db, degrees):
    out = through(np.exp(2j * np.pi * np.arange(1000) / 10), iq_imbalance=(gain_db, degrees))
    bins, g, cosine = abs(np.fft.fft(out[:1000])), 10 ** (gain_db / 20), np.cos(np.radians(degrees))
    image = (1 - 2 * g * cosine + g * g) / (1 + 2 * g * cosine + g * g)
    assert (bins[-100] / bins[100]) ** 2 == pytest.approx(image, rel=1e-3, abs=1e-9)


@given(st.lists(st.integers(0, len(NOISE)), max_size=8), st.sampled_from(["leo", "train"]))
def test_everything_at_once_is_the_same_for_any_chunking(cuts, profile):
    others = [(kind, 0, {"file": NOISE} if kind == "recording" else {}) for kind in KINDS]
    options = {"interferers": others, "backoff_db": 3, "phase_noise": 50, "iq_imbalance": (1, 3)}
    options |= {"antennas": 2, "second_gain_db": -7, "clock_ppm": 30, "seed": len(cuts)}
    simulator = Simulator(RATE, profile, 10, signal_power=1, **options)
    *chunks, last = np.split(NOISE, sorted(cuts))
    pieces = np.concatenate([*map(simulator.push, chunks), simulator.finish(last)], axis=1)
    assert np.array_equal(pieces, through(NOISE, profile, 10, **options))


def test_an_interferer_or_a_second_antenna_leaves_the_fading_and_the_noise_as_they_were():
    plain = through(NOISE, "etu", 10, seed=3)
    assert np.array_equal(through(NOISE, "etu", 10, seed=3, antennas=2)[0], plain)
    added = through(NOISE, "etu", 10, seed=3, interferers=[("tone", 0)]) - plain
    assert abs(added) == pytest.approx(1, abs=1e-5)
    drawn = Simulator(RATE, "etu", signal_power=1, seed=3).rays[0]
    assert np.array_equal(seeded_rays("etu", 3).gain, drawn.gain)


@pytest.mark.parametrize("profile", ["rayleigh", "leo", [(0, 100, 0), (1e-6, 0, -3)]])
def test_two_antennas_share_delays_and_shifts_and_fade_independently(profile):
    pairs = [Simulator(2e5, profile, signal_power=1, antennas=2, seed=s).rays for s in range(100)]
    for first, second in pairs:
        assert np.array_equal(first.delay, second.delay) and first.motion == second.motion
        assert np.array_equal(first.doppler, second.doppler)
    first, second = (np.concatenate([pair[i].gain for pair in pairs]) for i in (0, 1))
    assert power(second) == pytest.approx(power(first), rel=0.2)
    assert abs(np.mean(first * second.conj())) < 0.25 * power(first)


def test_the_second_antenna_has_its_own_noise_gain_and_snr():
    options = {"antennas": 2, "second_gain_db": -20, "second_snr_db": 0}
    first, second = through(np.ones(100_000), snr_db=10, **options)
    assert abs(second.mean()) == pytest.approx(0.1, rel=0.02)
    assert (first.var(), second.var()) == pytest.approx((2 / 10, 2 / 100), rel=0.03)
    assert abs(np.corrcoef(first, second)[0, 1]) < 0.02


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"interferers": "ook"}, "Use a list"),
        ({"interferers": ("ook", 20)}, "Use a kind"),
        ({"interferers": [("radar", 20)]}, "Unknown kind"),
        ({"interferers": [("ook", np.inf)]}, "level"),
        ({"interferers": [("ook", 0, {"deviation": 5})]}, "Unknown option"),
        ({"interferers": [("fsk", 0, {"rate": 0})]}, "rate"),
        ({"interferers": [("pulses", 0, {"rate": 1e-320})]}, "rate"),
        ({"interferers": [("tone", 0, {"frequency": 3e6})]}, "frequency"),
        ({"interferers": [("tone", 0, {"on": 1})]}, "both on and off"),
        ({"interferers": [("pulses", 0, {"duration": 100})]}, "duration"),
        ({"interferers": [("recording", 0)]}, "Name a file"),
        ({"interferers": [("recording", 0, {"file": __file__})]}, "Convert it"),
        ({"interferers": [("recording", 0, {"file": np.zeros(0)})]}, "no samples"),
        ({"interferers": [("recording", 0, {"file": np.full(9, np.nan)})]}, "no signal"),
        ({"iq_imbalance": 3}, "dB and degrees"),
        ({"phase_noise": -1}, "linewidth"),
        ({"antennas": 3}, "antennas"),
        ({"second_gain_db": -3}, "two antennas"),
    ],
)
def test_a_bad_argument_is_named(options, reason):
    with pytest.raises(ValueError, match=reason):
        through(np.zeros(10), **options)
