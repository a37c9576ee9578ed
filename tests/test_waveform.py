import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from gr_afdm import Paths, Waveform


def test_the_paper_preset_is_table_two(paper):
    assert (paper.subcarriers, paper.max_delay, paper.max_doppler) == (256, 4, 2)
    assert (paper.c1, paper.guard, paper.pilot_index, paper.prefix_length) == (13 / 512, 64, 128, 4)
    assert paper.data_indices.tolist() == [*range(64), *range(193, 256)]


def test_table_twos_physical_figures_give_the_paper_preset(paper):
    assert Waveform.from_physical(256e3, 1.56e-5, 2e3) == paper


def test_a_whole_number_of_chips_is_not_rounded_up():
    assert Waveform.from_physical(1e6, 5e-6, 0, 1000).max_delay == 5


def test_three_quarters_of_the_sdr_presets_bins_carry_data(sdr):
    assert len(sdr.data_indices) >= 0.75 * sdr.subcarriers


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ((64, 4, 2), "N = 64 leaves no data bins.*N ≥ 130"),
        ((256, -1, 2), "max_delay is -1"),
        ((256.5, 1, 2), "subcarriers is 256.5"),
        ((10**9, 1, 2), "16384"),
        ((256, 1, "2"), "max_doppler is '2'"),
        ((256, 1, 2, 1, float("nan")), "pilot_boost_db is nan"),
    ],
)
def test_an_impossible_waveform_is_refused_by_value(arguments, words):
    with pytest.raises(ValueError, match=words):
        Waveform(*arguments)


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        (([1], [-1], [0]), "negative"),
        (([np.nan], [0], [0]), "gain holds"),
        (([1, 1], [0], [0]), "shapes"),
        (([1], [1j], [0]), "real numbers"),
    ],
)
def test_impossible_paths_are_refused(fields, words):
    with pytest.raises(ValueError, match=words):
        Paths(*fields)


def test_paths_are_described_in_seconds_hertz_and_decibels(paper):
    report = Paths([0.5, 1], [4, 0], [-2, 1], noise_variance=0.125).physical(paper)
    assert report["delay_s"] == pytest.approx([0, 15.625e-6])
    assert report["doppler_hz"] == pytest.approx([1000, -2000])
    assert report["gain_db"] == pytest.approx([0, -6.0206], abs=1e-4)
    # Two paths with powers 0.8 and 0.2 spread by √(0.8 × 0.2) of their distance.
    assert report["delay_spread_s"] == pytest.approx(0.4 * 15.625e-6)
    assert report["doppler_spread_hz"] == pytest.approx(0.4 * 3000)
    assert report["snr_db"] == pytest.approx(10)


def test_the_library_runs_where_gnu_radio_cannot_be_imported():
    program = """
import sys
from pathlib import Path
sys.modules["gnuradio"] = sys.modules["pmt"] = None
from gr_afdm import *
w = Waveform.preset("paper")
y = insert_pilot(w, [1] * 127)
print(round(equalize(w, y, estimate_paths(w, y), 1e-3).real.mean()))
"""
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "1\n"


def test_the_readmes_example_receives_its_bits():
    names = {}
    readme = (Path(__file__).parents[1] / "README.md").read_text()
    exec(readme.split("```python\n")[1].split("```")[0], names)
    assert names["errors"] == 0
