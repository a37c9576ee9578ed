"""The small kernels that move and measure rows, against NumPy."""

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gr_afdm.dsp import side_by_side
from gr_afdm.dsp.energy import row_energies
from gr_afdm.dsp.product import each_row, product
from gr_afdm.dsp.spans import Spans
from tests import air
from tests.strategies import seeds


@given(st.integers(0, 4), st.integers(0, 70), st.sampled_from(["c8", "c16"]), seeds)
def test_row_energies_are_sums_of_squares(count, length, dtype, seed):
    rows = air.noise(np.random.default_rng(seed), count * length, 1).astype(dtype)
    rows = rows.reshape(count, length)
    for each in (rows, rows[:, ::2]):
        assert row_energies(each) == pytest.approx((abs(each) ** 2).sum(axis=1), rel=1e-5)


@given(st.tuples(*[st.integers(0, 35)] * 3), seeds)
def test_products_are_those_of_numpy(shape, seed):
    (m, k, n), rng = shape, np.random.default_rng(seed)
    left, right = air.noise(rng, m * k, 1).reshape(m, k), air.noise(rng, k * n, 1).reshape(k, n)
    assert np.allclose(product(left, right), left @ right, atol=1e-4)
    assert np.array_equal(each_row(left, right.T[1:]), each_row(left, right.T)[1:])


def test_spans_give_back_the_arrays_that_they_were_made_of(rng):
    parts = [air.noise(rng, 2 * length, 1).astype("c8").reshape(2, -1) for length in (3, 40, 1)]
    assert all(map(np.array_equal, Spans.of(parts).parts(), parts))


@numba.njit
def there_and_back(tile, symbols, matrix, out):
    side_by_side.gather(tile, symbols, (0, 0), True, matrix, 0)
    side_by_side.scatter(tile, matrix, len(symbols), out)


@pytest.mark.parametrize("lanes", [8, 16])
@pytest.mark.parametrize("length", [21, 48, 64, 70, 71])
def test_each_lane_gets_its_symbol_delayed_into_the_prefix(length, lanes, rng):
    symbols = air.noise(rng, lanes * length, 1).astype("c8").reshape(lanes, length)
    tile = side_by_side.make_tile(lanes)
    matrix = np.zeros((length, 1), side_by_side.element(np.float32, lanes))
    tile.rows[:], tile.delays[:] = rng.permutation(lanes), rng.integers(20, size=lanes)
    there_and_back(tile, symbols, matrix, out := np.zeros_like(symbols))
    for lane, (row, delay) in enumerate(zip(tile.rows, tile.delays, strict=True)):
        expected = np.roll(symbols[row], delay)
        expected[:delay] *= (-1) ** length
        assert np.array_equal(matrix["re"][:, 0, lane] + 1j * matrix["im"][:, 0, lane], expected)
    assert np.array_equal(out, symbols)
