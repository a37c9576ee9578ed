import dataclasses

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import kstest

import gr_afdm as afdm
from gr_afdm.channel.fading import noise
from tests import air, dense
from tests.links import through
from tests.strategies import seeds, waveforms


@given(waveforms(), st.booleans(), st.booleans(), seeds)
def test_every_method_and_the_link_itself_are_theorem_one(w, fractional, whole_doppler, seed):
    rng = np.random.default_rng(seed)
    paths = afdm.random_paths(w, rng, count=2, fractional_delay=fractional)
    if whole_doppler:
        paths = afdm.Paths(paths.gain, paths.delay, np.rint(paths.doppler))
    expected = dense.theorem_one(w, paths)
    for method in ("elementwise", "fft", "segments"):
        assert abs(afdm.channel_matrix(w, paths, method) - expected).max() < 1e-9
    x = air.noise(rng, w.subcarriers, 1)
    assert through(w, x, paths) == pytest.approx(expected @ x, abs=1e-9)


@pytest.mark.parametrize("size", [1024, 513])
def test_a_pulses_matrix_matches_an_oversampled_simulation(sdr, size, rng):
    """Pulse, true delay and Doppler, matched filter, at eight samples a chip."""
    w = dataclasses.replace(sdr, subcarriers=size, c2=None)
    paths = afdm.Paths(air.noise(rng, 5, 1), rng.uniform(0.6, 6.4, 5), rng.uniform(-3, 3, 5))
    x, length = air.noise(rng, size, 1), 8 * 2048
    chips = afdm.add_prefix(w, afdm.idaft(w, x))
    impulses, root = np.zeros(length, complex), dense.root_raised_cosine(8, w.rolloff, length)
    impulses[800::8][: len(chips)] = chips
    sent, frequency = 8 * np.fft.fft(impulses) * root, np.fft.fftfreq(length, 1 / 8)
    time, arrived = np.arange(length) / 8 - 100 - w.prefix_length, 0
    for h, tau, nu in zip(paths.gain, paths.delay, paths.doppler, strict=True):
        delayed = np.fft.ifft(sent * np.exp(-2j * np.pi * frequency * tau))
        arrived += h * delayed * np.exp(2j * np.pi * nu * (time - tau) / size)
    filtered = np.fft.ifft(np.fft.fft(arrived) * root)[800 + 8 * w.prefix_length :: 8][:size]
    y = dense.daft_matrix(w) @ filtered
    assert dense.error_db(afdm.channel_matrix(w, paths) @ x, y) < -35
    assert dense.error_db(through(w, x, paths), y) < -35


@given(st.one_of(waveforms(), waveforms(pulse=True)), seeds)
def test_the_channel_error_is_that_of_the_matrices(w, seed):
    rng, fractional = np.random.default_rng(seed), w.rolloff is not None
    true, other = (afdm.random_paths(w, rng, fractional_delay=fractional) for _ in range(2))
    expected = dense.error_db(afdm.channel_matrix(w, other), afdm.channel_matrix(w, true))
    assert 10 * np.log10(afdm.channel_error(w, true, other)) == pytest.approx(expected, abs=1e-6)


def test_the_channel_error_holds_for_theorem_ones_fractional_delays(paper, rng):
    true = afdm.random_paths(paper, rng, fractional_delay=True)
    other = afdm.Paths(true.gain, 0.99 * true.delay, true.doppler)
    expected = dense.error_db(afdm.channel_matrix(paper, other), afdm.channel_matrix(paper, true))
    assert 10 * np.log10(afdm.channel_error(paper, true, other)) == pytest.approx(
        expected, abs=0.01
    )


def test_random_paths_have_table_twos_statistics(paper, rng):
    paths = afdm.random_paths(paper, rng, 20000)
    assert np.mean(abs(paths.gain) ** 2) == pytest.approx(1 / 5, rel=0.02)
    assert np.mean(abs(paths.gain) ** 4) == pytest.approx(2 / 25, rel=0.04)
    assert np.bincount(paths.delay.astype(int).ravel()) == pytest.approx([20000] * 5, rel=0.03)
    assert paths.doppler.var() == pytest.approx(4**2 / 12, rel=0.02)


def test_noise_is_circular_and_gaussian(rng):
    samples = noise(rng, (200, 500), 2.0).ravel()
    for part in (samples.real, samples.imag, (samples * np.exp(0.7j)).real):
        assert kstest(part, "norm").pvalue > 0.001
    assert abs(np.mean(samples[1:] * samples[:-1].conj())) < 0.03


def test_a_delay_past_the_prefix_and_an_unknown_method_are_refused(paper):
    with pytest.raises(ValueError, match=r"4\.5 chips is past the prefix.*max_delay ≥ 5"):
        afdm.channel_matrix(paper, afdm.Paths([1], [4.5], [0]))
    with pytest.raises(ValueError, match=r"'quick'.*elementwise, fft, segments"):
        afdm.channel_matrix(paper, afdm.Paths([1], [0], [0]), "quick")
