import numba
import numpy as np
import pytest

from gr_afdm.estimation.split_rows import copy_row, dot, energy, unsplit, zero_rows
from gr_afdm.estimation.window import for_kernels
from tests import air


@numba.njit
def products(rows, spare):
    copy_row(rows, 1, spare, 0)
    return dot(rows, 0, spare, 0), energy(spare, 0)


@pytest.mark.parametrize("width", [5, 16, 65, 126])
def test_split_rows_keep_their_values_and_inner_products(width, rng):
    window = air.noise(rng, 2 * width, 1).reshape(2, width)
    rows, norm = for_kernels(window)
    unit = window / np.linalg.norm(window, axis=1, keepdims=True)
    assert unsplit(rows)[:, :width] * norm[:, None] == pytest.approx(window, abs=1e-6)
    assert not unsplit(rows)[:, width:].any()
    expected = np.vdot(*unit), 1
    assert products(rows, zero_rows(1, rows.shape[1])) == pytest.approx(expected, abs=1e-6)
