"""Hypothesis strategies that the property tests share."""

from hypothesis import strategies as st

import gr_afdm as afdm


@st.composite
def waveforms(draw, pulse=False):
    """Small ones, odd and even, down to a single data bin."""
    delay, doppler, guard = (draw(st.integers(0, top)) for top in (3, 1, 1))
    taps = delay + 1 + 2 * pulse
    least = 2 * taps * (2 * (doppler + guard) + 1)
    shape = {"rolloff": 0.35, "pulse_tail": 1} if pulse else {}
    return afdm.Waveform(least + draw(st.integers(0, 24)), delay, doppler, guard, 20, **shape)


seeds = st.integers(0, 2**32)
