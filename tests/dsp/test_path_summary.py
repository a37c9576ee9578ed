import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import gr_afdm as afdm
from gr_afdm.dsp.path_summary import describe
from tests import air
from tests.strategies import seeds

PAPER = afdm.Waveform.preset("paper")


@given(seeds, st.integers(1, 20), st.booleans())
def test_paths_are_listed_by_power_without_their_padding(seed, count, relative):
    rng = np.random.default_rng(seed)
    gain = air.noise(rng, count, 1) * 10 ** rng.uniform(-2, 0, count)
    gain[1:] *= rng.random(count - 1) < 0.7
    paths = afdm.Paths(gain, rng.uniform(0, 4, count), rng.uniform(-2, 2, count))
    order = np.argsort(-abs(gain))[: np.count_nonzero(gain)]
    power, seconds = abs(gain[order]) ** 2, paths.delay[order] / 256e3
    hertz = 1e3 * paths.doppler[order]
    if relative:
        power, seconds = power / power[0], seconds - seconds[power > power[0] / 100].min()
    report = describe(PAPER, paths.gain, paths.delay, paths.doppler, relative)
    assert report["gain_db"] == pytest.approx(10 * np.log10(power), abs=1e-9)
    assert report["delay_s"] == pytest.approx(seconds, abs=1e-15)
    assert report["doppler_hz"] == pytest.approx(hertz)
    for key, values in (("delay_spread_s", seconds), ("doppler_spread_hz", hertz)):
        assert report[key] == pytest.approx(np.sqrt(np.cov(values, aweights=power, ddof=0)))


def test_a_silent_channel_has_no_paths_and_no_spread():
    report = afdm.Paths([0], [1], [1]).physical(PAPER)
    assert (len(report["gain_db"]), report["delay_spread_s"]) == (0, 0)
