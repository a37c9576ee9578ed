"""The path fitter, on channels that are made from the pulse's spectrum."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gr_afdm.link.fitting import apply_paths, fit_paths
from tests import air, dense
from tests.strategies import seeds


def through(known, paths, length, first=0):
    sent, time = np.pad(known, 300), np.arange(length) - length / 2
    return sum(
        np.multiply.outer(gain, dense.delayed(sent, delay)[300 + first :][:length])
        * np.exp(2j * np.pi * doppler * time)
        for gain, delay, doppler in paths
    )


@settings(max_examples=20, deadline=None)
@given(seeds, st.integers(900, 3000), st.integers(-20, 20), st.sampled_from([1e-20, 1, 1e20]))
def test_paths_off_the_grid_come_back_strongest_first_at_any_level(seed, length, first, level):
    rng = np.random.default_rng(seed)
    known, gain = air.noise(rng, length, 1), np.array([1, 0.5j, -0.05])
    delay = rng.permutation([-6, 3, 30]) + rng.random(3)
    doppler = rng.uniform(-0.01, 0.01, 3)
    clean = through(known, zip(gain, delay, doppler, strict=True), length, first)
    received = level * (clean + air.noise(rng, length, 1e-3))
    fit = fit_paths(received, known, 0.25, (-8, 32), 0.01, first=first)
    assert fit.gain / level == pytest.approx(gain, abs=0.01)
    assert fit.delay == pytest.approx(delay, abs=0.05)
    assert fit.doppler == pytest.approx(doppler, abs=0.05 / length)
    assert fit.noise / level**2 == pytest.approx(1e-3, rel=0.15)
    rebuilt = apply_paths(fit, known, 0.25, length, first)
    assert dense.error_db(rebuilt / level + fit.residual / level, received / level) < -80


@pytest.mark.parametrize(("chips", "cycles"), [(0.4, 0), (0, 0.4), (0.7, 0.2)])
@pytest.mark.parametrize("phase", [0, 0.25, 0.5])
def test_two_paths_closer_than_the_resolution_are_two(chips, cycles, phase, rng):
    known, echo = air.noise(rng, 4000, 1), 0.7 * np.exp(2j * np.pi * phase)
    received = through(known, [(1, 2.2, 0), (echo, 2.2 + chips, cycles / 4000)], 4000)
    fit = fit_paths(received + air.noise(rng, 4000, 1e-4), known, 0.25, (0, 7), 0.002)
    assert fit.gain == pytest.approx([1, echo], abs=0.08)
    assert fit.delay == pytest.approx([2.2, 2.2 + chips], abs=0.03)


def test_the_errors_meet_the_cramer_rao_bound(rng):
    """For a flat spectrum one chip rate wide, σ² = 3 / (2π² n SNR), in chips and in cycles."""
    known, errors = air.noise(rng, 1000, 1), []
    clean = through(known, [(1, 3.25, 1e-3)], 1000)
    for _ in range(100):
        fit = fit_paths(clean + air.noise(rng, 1000, 1), known, 0.25, (0, 7), 0.002)
        errors.append([fit.delay[0] - 3.25, (fit.doppler[0] - 1e-3) * 1000])
    bound = (3 / (2 * np.pi**2 * 1000)) ** 0.5
    assert np.sqrt(np.mean(np.square(errors), axis=0)) == pytest.approx([bound] * 2, rel=0.25)


def test_antennas_share_the_paths_and_one_may_be_dead(rng):
    known, gains = air.noise(rng, 2000, 1), np.array([[1, 0.3j], [0, 50], [0, 0]])
    received = through(known, [(gains[:, 0], 1.3, 0), (gains[:, 1], 4.6, 1e-3)], 2000)
    received += np.array([[0.03], [10], [0]]) * air.noise(rng, 6000, 1).reshape(3, -1)
    fit = fit_paths(received, known, 0.25, (0, 7), 0.002)
    assert fit.delay == pytest.approx([1.3, 4.6], abs=0.01)
    assert fit.gain[0] == pytest.approx(gains[0], abs=0.01)
    assert fit.noise == pytest.approx([0.03**2, 100, 0], rel=0.1)


def test_earlier_paths_are_refined_without_a_search(rng):
    known = air.noise(rng, 2000, 1)
    before = fit_paths(through(known, [(1, 2, 0)], 2000), known, 0.25, (0, 7), 0.002)
    received = through(known, [(1j, 2.3, 1e-4), (0.1, 6, 0)], 2000)
    fit = fit_paths(received, known, 0.25, (0, 7), 0.002, max_paths=1, start=before)
    assert fit.delay == pytest.approx([2.3], abs=0.02)


@pytest.mark.parametrize(("noise", "sent"), [(1, 1), (0, 1), (1, 0)])
def test_noise_or_silence_has_no_paths(noise, sent, rng):
    fit = fit_paths(air.noise(rng, 500, noise), air.noise(rng, 500, sent), 0.25, (0, 7), 0)
    assert fit.gain.size == 0 and fit.noise == pytest.approx(noise, rel=0.2)
    assert not apply_paths(fit, np.ones(500), 0.25, 500).any()
