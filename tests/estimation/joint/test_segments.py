"""The joint estimator on several symbols, and antennas, that share their paths."""

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import gr_afdm as afdm
from gr_afdm.dsp import cholesky
from gr_afdm.estimation.ambiguity import cross_ambiguity
from gr_afdm.estimation.joint.estimator import SEGMENT_SYMBOLS, burst_segments, track
from tests import air
from tests.links import through
from tests.strategies import seeds

DELAYS, DOPPLERS = np.array([1.2, 2.9, 4.4, 5.7]), np.array([-0.8, 0.3, 0.9, -0.2])


def steady_rays(w, rng, symbols, drift=0.0):
    time = np.arange(symbols)[:, None]
    doppler = DOPPLERS * w.max_doppler + 0 * time
    cycles = rng.random(4) + doppler * time * w.symbol_length / w.subcarriers
    return afdm.Paths(np.exp(2j * np.pi * cycles) / 2, DELAYS + drift * time, doppler)


def heard(w, rng, paths, noise):
    data = afdm.map_bits(rng.integers(2, size=(len(paths.gain), 2 * w.data_length)))
    bins = through(w, afdm.insert_pilot(w, data), paths)
    return (bins + air.noise(rng, bins.size, noise).reshape(bins.shape)).astype(np.complex64)


def mean_error(w, rng, noise, drift=0.0):
    errors = []
    for _ in range(20):
        paths = steady_rays(w, rng, 8, drift)
        estimate = track(w, heard(w, rng, paths, noise), burst_segments([0, 8]))
        errors.append(afdm.channel_error(w, paths, estimate).mean())
    return np.mean(errors)


def test_a_clock_offset_of_40_ppm_is_followed(sdr, rng):
    """Ignored, the delays' drift of ±0.14 chips would leave an error of about 3 · 0.09²."""
    assert mean_error(sdr, rng, 0.02, drift=0.04) < 3 * 0.09**2 / 20


def test_shared_delays_and_dopplers_leave_only_the_gains_to_estimate(sdr, rng):
    """A symbol alone fits two complex values a path; eight together fit 1 + 1/8."""
    expected = 4 * (1 + 1 / 8) * 0.02 / sdr.pilot_amplitude**2
    assert mean_error(sdr, rng, 0.02) == pytest.approx(expected, rel=0.3)


def test_without_a_guard_the_symbols_pool_their_gains(rng):
    """The data are noise of unit power. Unpooled gains would leave 4 · (1 + 1/8) / 200."""
    w = afdm.Waveform.preset("wide-doppler")
    assert mean_error(w, rng, 0.01) < 0.5 * 4 * (1 + 1 / 8) / w.pilot_amplitude**2


def test_a_window_that_wraps_around_the_bins_finds_its_paths(rng):
    w = afdm.Waveform(1024, 7, 33, 1, 23, rolloff=0.25, pilot_guard=0)
    assert mean_error(w, rng, 0.01) < 0.02


def test_each_antenna_has_its_own_gains_and_noise(sdr, rng):
    truths, noises = [steady_rays(sdr, rng, 6) for _ in range(2)], (0.003, 0.3)
    bins = np.concatenate([heard(sdr, rng, *pair) for pair in zip(truths, noises, strict=True)])
    paths = track(sdr, bins, burst_segments([0, 6]))
    assert np.array_equal(paths.delay[:6], paths.delay[6:])
    for rows, truth, noise in zip((slice(6), slice(6, 12)), truths, noises, strict=True):
        assert paths.noise_variance[rows].mean() == pytest.approx(noise, rel=0.15)
        assert afdm.channel_error(sdr, truth, paths[rows]).mean() < 2 * 4 * noise / 200


@given(st.lists(st.integers(1, 400), min_size=1, max_size=5))
def test_segments_cover_each_burst_evenly(lengths):
    edges = np.cumsum([0, *lengths])
    segments = burst_segments(edges.tolist())
    assert list(segments.edges[:-1][~segments.follows]) == list(edges[:-1])
    assert segments.edges[-1] == edges[-1]
    assert len(segments.follows) == sum(-(-n // SEGMENT_SYMBOLS) for n in lengths)
    assert 1 <= np.diff(segments.edges).min() <= np.diff(segments.edges).max() <= SEGMENT_SYMBOLS


factor_row, forward, backward = cholesky.factor_row, cholesky.forward, cholesky.backward


@numba.njit
def solve_in_place(matrix, sides):
    for row in range(len(matrix)):
        factor_row(matrix, row)
    forward(matrix, sides, 0, len(matrix))
    backward(matrix, sides, 0, len(matrix))


@given(st.integers(1, 12), seeds)
def test_the_small_solver_agrees_with_numpy(size, seed):
    values = air.noise(np.random.default_rng(seed), size * (size + 1), 1).reshape(-1, size)
    matrix, sides = values[1:] @ values[1:].conj().T + np.eye(size), values[:1].copy()
    expected = np.linalg.solve(matrix, sides[0])
    solve_in_place(matrix, sides)
    np.testing.assert_allclose(sides[0], expected, atol=1e-9)


@pytest.mark.parametrize("preset", ["paper", "sdr", "wide-doppler"])
def test_the_cross_ambiguity_matches_its_sum_written_out(preset, rng):
    w = afdm.Waveform.preset(preset)
    time, reach = np.arange(w.subcarriers), w.bins_per_chip // 2
    sent = np.exp(2j * np.pi * rng.random(w.subcarriers))
    residual = np.roll(sent, 2) * np.exp(2j * np.pi * 1.3 * time / w.subcarriers)
    taps = range(w.prefix_length, -w.suffix_length - 1, -1)
    spectra = [np.fft.fft(residual * np.roll(sent, tap).conj()) for tap in taps]
    expected = np.array(spectra)[:, np.arange(-reach, reach + 1)].ravel()
    found = cross_ambiguity(w, residual[None].astype("c8"), sent[None].astype("c8"))[0]
    np.testing.assert_allclose(abs(found), abs(expected), atol=0.02 * w.subcarriers)
