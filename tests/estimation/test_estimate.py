"""What `estimate_paths` gives a user's function, and what it takes back."""

import numpy as np
import pytest

import gr_afdm as afdm
from gr_afdm.estimation.aided import ChannelPrior
from gr_afdm.estimation.estimate import Seeds
from gr_afdm.methods import takes
from tests.links import through

W = afdm.Waveform(128, 1, 1, 1, pilot_boost_db=10)
TRUE = afdm.Paths([0.8, 0.6j], [0, 1], [1, -1])


@pytest.fixture
def heard(rng):
    """The data of eight symbols, and their bins with noise of variance 0.02."""
    data = afdm.map_bits(rng.integers(2, size=(8, 2 * W.data_length)))
    noise = 0.1 * rng.normal(size=(8, 256)).view(complex)
    return data, (through(W, afdm.insert_pilot(W, data), TRUE) + noise).astype(np.complex64)


def test_a_function_that_wraps_ours_gets_the_seeds_and_the_same_paths(heard):
    @takes("seeds")
    def wrapper(w, bins, *, seeds=None):
        return afdm.estimate_paths(w, bins, "joint", seeds=seeds)

    ours, wrapped = (
        afdm.estimate_paths(W, heard[1], method, seeds=Seeds([0, 8], [TRUE]))
        for method in ("joint", wrapper)
    )
    assert np.array_equal(ours.gain, wrapped.gain) and np.ptp(ours.doppler, axis=0).max() == 0


@pytest.mark.parametrize("method", ["joint", "ls"])
def test_known_data_improve_an_estimate_whether_or_not_it_takes_a_prior(method, heard):
    """The symbol has twelve times the pilot's energy."""
    data, bins = heard
    first = afdm.estimate_paths(W, bins, method)
    second = afdm.estimate_paths(W, bins, method, prior=ChannelPrior(first, data, np.zeros(8)))
    before, after = (afdm.channel_error(W, TRUE, paths).mean() for paths in (first, second))
    assert after < before / 4 and second.noise_variance.mean() == pytest.approx(0.02, rel=0.2)


def test_a_function_may_return_matrices_which_are_then_equalized(heard):
    _data, bins = heard
    matrix = afdm.channel_matrix(W, TRUE)
    found = afdm.estimate_paths(W, bins, lambda w, y: np.tile(matrix, (len(y), 1, 1)))
    np.testing.assert_allclose(found[0].matrix, matrix, atol=1e-6)
    assert sorted(np.round(abs(found[0].gain), 2))[-2:] == [0.6, 0.8]
    expected = afdm.equalize(W, bins, TRUE, 0.02)
    np.testing.assert_allclose(afdm.equalize(W, bins, found, 0.02), expected, atol=0.02)
    with pytest.raises(ValueError, match=r"shape \(8, 128, 128\)"):
        afdm.estimate_paths(W, bins, lambda w, y: matrix)
