import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import gr_afdm as afdm
from gr_afdm.detection.equalize import detect
from tests import air, dense
from tests.links import through
from tests.strategies import seeds, waveforms


def two_antennas(w, rng, noises, fractional=True):
    sent = afdm.insert_pilot(w, afdm.map_bits(rng.integers(2, size=2 * w.data_length)))
    paths = afdm.random_paths(w, rng, 2, fractional_delay=fractional)
    bins = through(w, np.array([sent, sent]), paths)
    return bins + [air.noise(rng, w.subcarriers, noise) for noise in noises], paths, sent


@given(st.one_of(waveforms(), waveforms(pulse=True)), st.booleans(), seeds)
def test_two_antennas_are_one_lmmse_solve_with_the_sum_of_their_matrices(w, fractional, seed):
    noises = np.array([0.01, 0.5])
    bins, paths, _ = two_antennas(w, np.random.default_rng(seed), noises, fractional)
    matrices, pilot = afdm.channel_matrix(w, paths), afdm.insert_pilot(w, np.zeros(w.data_length))
    antennas = list(zip(matrices, bins, noises, strict=True))
    gram = sum(h.conj().T @ h / noise for h, _, noise in antennas) + np.eye(w.subcarriers)
    matched = sum(h.conj().T @ (y - h @ pilot) / noise for h, y, noise in antennas)
    symbols, _, gain, _ = detect(w, bins, paths, noises, antennas=2)
    expected = np.linalg.solve(gram, matched)[w.data_indices]
    assert dense.error_db(symbols[0] * gain, expected) < -50


@pytest.mark.parametrize("own", [False, True])
def test_a_silent_antenna_changes_nothing(own, sdr, rng):
    def equalizer(w, bins, paths, noise, modulation):
        return detect(w, bins, paths, noise)

    bins, paths, _ = two_antennas(sdr, rng, [0.05, 0.05])
    bins[1], silent = 0, afdm.Paths(paths.gain * [[1], [0]], paths.delay, paths.doppler)
    both = detect(sdr, bins, silent, [0.05, 0], equalizer if own else "lmmse", antennas=2)
    alone = detect(sdr, bins[0], paths[0], 0.05)
    assert dense.error_db(both.symbols, alone.symbols) < -60
    assert both.variance == pytest.approx(alone.variance, rel=1e-3)
