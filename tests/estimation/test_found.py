import numpy as np
import pytest

from gr_afdm.estimation.found import make_found, to_paths


def test_found_paths_are_scaled_back_and_frozen_without_unused_or_invalid_slots(paper):
    found = make_found(2, 5)
    found.gain[:, :2], found.delay[:, :2], found.noise[:] = [1j, 0.5], [1, 2], 0.01
    found.gain[0, 2:4], found.delay[0, 2:4] = 1, [np.nan, -1]
    paths = to_paths(paper, found, np.array([2.0, 4.0]))
    assert paths.gain.tolist() == [[2j, 1], [4j, 2]]
    assert paths.delay.tolist() == [[1, 2], [1, 2]]
    assert paths.noise_variance == pytest.approx([0.01 * 4 * 1000, 0.01 * 16 * 1000])
    with pytest.raises(ValueError, match="read-only"):
        paths.gain[0, 0] = 0
