"""The two pictures, from dwells that hold one tone."""

import numpy as np
import pytest

from gr_afdm.sensing.dwell import Detection, Dwell
from gr_afdm.sensing.pictures import Pictures


def dwell(time, hertz):
    taps = np.full((2000, 12), 1e-4, np.complex64)
    taps[:, 3] = 0.1 * np.exp(2j * np.pi * hertz * np.arange(2000) * 128e-6)
    return Dwell(time, [Detection(time, 3e-6, hertz, -20, 40)], taps, 0.0, 4.0, -60)


def test_an_echo_is_drawn_at_its_range_speed_time_and_power_in_any_length_of_capture():
    pictures = Pictures(1e6, 0.05)
    for time, hertz in ((0, 400), (3600, -200)):
        pictures.add(dwell(time, hertz))
    by_range, by_time = (figure.panels[0] for figure in pictures.figures([]))
    row, column = np.unravel_index(np.nanargmax(by_range.values[by_range.y > 0]), (999, 12))
    assert by_range.y[by_range.y > 0][row] == pytest.approx(20, abs=0.5)
    assert by_range.x[column] == pytest.approx(899.4, abs=0.1)
    assert np.nanmax(by_range.values) == pytest.approx(-20, abs=0.2)
    assert len(by_time.x) <= 256 and by_time.x[-1] == pytest.approx(3600, abs=20)
    speeds = by_time.y[by_time.values[:, [0, -1]].argmax(axis=0)]
    assert speeds == pytest.approx([20, -10], abs=0.5)
    assert np.isnan(by_time.values[:, 1:-1]).all()
