import numpy as np
import pytest

from gr_afdm.dsp import fft
from gr_afdm.dsp.compiler.jit import kernel
from gr_afdm.dsp.fft import fft as transform
from gr_afdm.dsp.fft import transform_columns
from tests import air, dense


@kernel
def _transform(plan, data, scratch, out):
    transform(plan, data, scratch, out)


@kernel
def _transform_columns(data, rows, table):
    transform_columns(data, rows, table)


@pytest.mark.parametrize("length", [256, 512, 1024, 2048, 8192])
def test_the_transform_matches_numpys(length, rng):
    values, out = air.noise(rng, length, 1), fft.split_zeros(length // 16)
    _transform(fft.make_plan(length), fft.to_split(values), fft.split_zeros(16), out)
    assert dense.error_db(dense.from_split(out), np.fft.fft(values)) < -125


@pytest.mark.parametrize("rows", [1, 2, 4, 8, 32, 256])
def test_each_lane_is_transformed_on_its_own(rows, rng):
    values = air.noise(rng, 16 * rows, 1).reshape(rows, 16)
    _transform_columns(data := fft.to_split(values), rows, fft.twiddles(256))
    bins = dense.from_split(data).reshape(rows, 16)[fft.bit_reversal(rows)]
    assert dense.error_db(bins, np.fft.fft(values, axis=0)) < -125
