import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gr_afdm.dsp import pulse
from gr_afdm.dsp.resampler import Resampler
from tests import air, dense
from tests.strategies import seeds


def test_shaping_matches_the_pulses_spectrum(rng):
    chips, impulses = air.noise(rng, 200, 1), np.zeros(1024, complex)
    impulses[2 * pulse.SENT_REACH :: 2][:200] = chips
    expected = 2 * np.fft.ifft(np.fft.fft(impulses) * dense.root_raised_cosine(2, 0.25, 1024))
    shaped = pulse.shape(chips, 0.25)
    assert dense.error_db(shaped, expected[: len(shaped)]) < -45


@pytest.mark.parametrize("late", [0, 0.25, 1.5])
def test_the_matched_filter_undoes_pulse_offset_dc_and_level(late, rng):
    chips = air.noise(rng, 6000, 1)
    sent = air.propagate(pulse.shape(chips, 0.25), ([1], [0], [0]) * np.ones((3, 1)), 3e4, 0, late)
    samples = (1e-9 * (sent + 0.5)).astype(np.complex64)
    received, level = pulse.match(samples, 2 * pulse.SENT_REACH + late, 6000, 0.03, 0.25)
    assert dense.error_db(received, chips * np.vdot(chips, received) / np.vdot(chips, chips)) < -33
    assert np.mean(abs(received) ** 2) == pytest.approx(1, rel=0.02)
    assert level == pytest.approx(1e-18, rel=0.05)


@given(st.floats(0.05, 12), seeds)
def test_the_resampler_gives_a_tones_true_values_however_it_is_chunked(ratio, seed):
    frequency = 0.35 * min(ratio, 1)
    tone = np.exp(2j * np.pi * frequency * np.arange(3000)).astype(np.complex64)
    whole, resampler = Resampler(ratio).finish(tone), Resampler(ratio)
    *chunks, last = np.split(tone, np.sort(np.random.default_rng(seed).integers(3000, size=9)))
    assert np.array_equal(
        np.concatenate([*map(resampler.push, chunks), resampler.finish(last)]), whole
    )
    assert len(whole) == pytest.approx(3000 * ratio, abs=1)
    middle = np.arange(len(whole) // 4, 3 * len(whole) // 4)
    assert dense.error_db(whole[middle], np.exp(2j * np.pi * frequency * middle / ratio)) < -60
