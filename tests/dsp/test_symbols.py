import numpy as np
import pytest
from hypothesis import given

import gr_afdm as afdm
from gr_afdm.methods import MODULATIONS
from tests import air, dense
from tests.strategies import seeds, waveforms


@given(waveforms(), seeds)
def test_the_transforms_are_the_papers_matrix_and_its_inverse(w, seed):
    x = air.noise(np.random.default_rng(seed), 3 * w.subcarriers, 1).reshape(3, -1)
    matrix = dense.daft_matrix(w)
    assert afdm.daft(w, x) == pytest.approx(x @ matrix.T, abs=1e-10)
    assert afdm.idaft(w, x[0]) == pytest.approx(matrix.conj().T @ x[0], abs=1e-10)


@given(waveforms(), seeds)
def test_the_prefix_is_chirp_periodic(w, seed):
    s, n = air.noise(np.random.default_rng(seed), w.subcarriers, 1), np.arange(-w.max_delay, 0)
    prefix = s[n] * np.exp(-2j * np.pi * w.c1 * (w.subcarriers**2 + 2 * w.subcarriers * n))
    assert afdm.add_prefix(w, s) == pytest.approx(np.concatenate([prefix, s]))
    assert np.array_equal(afdm.remove_prefix(w, afdm.add_prefix(w, s)), s)


def test_the_pilot_stands_alone_in_its_guard(paper):
    data = np.arange(1, 128)
    expected = np.concatenate([data[:64], np.zeros(64), [1000**0.5], np.zeros(64), data[64:]])
    assert afdm.insert_pilot(paper, data) == pytest.approx(expected)


def test_a_wrong_shape_is_refused_with_the_right_one(paper):
    with pytest.raises(ValueError, match=r"\(255,\).*\(256,\)"):
        afdm.daft(paper, np.zeros(255))


@pytest.mark.parametrize(("modulation", "width"), MODULATIONS.items())
def test_constellations_are_gray_coded_at_unit_energy_and_decided_by_distance(
    modulation, width, rng
):
    labels = np.arange(2**width)[:, None] >> np.arange(width)[::-1] & 1
    points = afdm.map_bits(labels, modulation)[:, 0]
    assert np.mean(abs(points) ** 2) == pytest.approx(1)
    distance = abs(points[:, None] - points) + 9 * np.eye(len(points))
    for a, b in np.argwhere(distance < 1.01 * distance.min()):
        assert np.sum(labels[a] != labels[b]) == 1
    noisy = air.noise(rng, 500, 1)
    nearest = labels[abs(noisy[:, None] - points).argmin(axis=1)]
    assert np.array_equal(afdm.decide_bits(noisy, modulation), nearest.ravel())


@pytest.mark.parametrize("subcarriers", [128, 256, 1000, 1024, 4096])
def test_single_precision_gives_what_double_does_at_any_size(subcarriers, rng):
    w = afdm.Waveform(subcarriers, 1, 1, 0)
    values = rng.standard_normal((3, 2 * subcarriers)).view(complex)
    for transform in (afdm.daft, afdm.idaft):
        single = transform(w, values.astype(np.complex64))
        assert single.dtype == np.complex64
        assert dense.error_db(single, transform(w, values)) < -120
