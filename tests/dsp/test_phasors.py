import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gr_afdm.dsp.phasors import turn


@numba.njit
def compiled(cycles):
    return turn(cycles)


@given(st.integers(-(10**6), 10**6), st.integers(-(2**20), 2**20))
def test_a_turn_is_the_exponential_however_many_whole_cycles_come_first(whole, steps):
    fraction = steps / 2**21
    assert abs(compiled(whole + fraction) - np.exp(2j * np.pi * fraction)) < 3e-15


@pytest.mark.parametrize("cycles", [1e-30, -1e-9, 1e-3])
def test_a_small_sine_keeps_its_relative_precision(cycles):
    assert compiled(cycles).imag == pytest.approx(np.sin(2 * np.pi * cycles), rel=1e-14, abs=0)
