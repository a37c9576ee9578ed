"""The radar on scenes whose reflectors are known."""

from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import resample_poly

from gr_afdm.sensing.dwell import Detection
from gr_afdm.sensing.radar import trains
from gr_afdm.sensing.tracks import Tracker
from tests import air
from tests.sensing.scenes import (
    CARRIER,
    STILL,
    assert_finds,
    bursts,
    heard,
    moving_echo,
    noisy,
    sense,
    through,
)

TARGETS = [(2.3e-6, 1160, -15), (1e-6, 200, -35), (6e-6, -30, -45)]
DIRECT = STILL[:1]


def test_reflectors_are_found_among_still_echoes_with_both_clocks_off():
    assert_finds(sense(heard(bursts(), TARGETS, ppm=-25)), TARGETS)


@pytest.mark.parametrize(
    "sent",
    [
        {"kinds": ("afdm", "ofdm", "otfs", "ocdm"), "papr": "auto"},
        {"kinds": ("otfs",), "papr": 4.3},
        {"count": 30, "size": 20, "gap": 12000},
    ],
    ids=["four waveforms", "an unstated PAPR", "short and sparse"],
)
def test_any_bursts_will_do(sent):
    assert_finds(sense(heard(bursts(**sent), TARGETS)), TARGETS)


def test_shifts_beyond_half_the_segment_rate_are_not_aliased():
    targets = [(4e-6, -5200, -15), (2e-6, 3900, -25), (7e-6, 6000, -40)]
    assert_finds(sense(heard(bursts(), targets)), targets)


def test_still_echoes_within_a_chip_do_not_move_the_origin():
    still, targets = [*DIRECT, (0.45e-6, 0, -6), (1.4e-6, 0, -10)], [(5e-6, 300, -25)]
    assert_finds(sense(heard(bursts(), targets, still)), targets)


def test_a_reflector_among_still_echoes_is_not_taken_for_one_beside_the_direct_path():
    paths = [*DIRECT, (0.97e-6, 0, -7), (1.36e-6, 0, -10), (1.1e-6, -787.5, -29)]
    assert_finds(sense(noisy(through(bursts(12), paths, seed=6))), paths[-1:])


def test_the_direct_path_need_not_be_the_strongest():
    targets = [(5e-6, 300, -25)]
    assert_finds(sense(heard(bursts(), targets, [*DIRECT, (2e-6, 0, 4)])), targets)


def test_a_reflector_whose_delay_walks_is_one_target():
    sent = bursts()
    echo = moving_echo(sent, lambda time: 1.5e-6 - 2160 / 9e8 * time, 9e8)
    assert_finds(sense(heard(sent + 0.178 * echo, [], DIRECT)), [(1.5e-6, 2160, -15)])


def test_a_reflector_that_accelerates_is_one_target():
    sent = bursts()
    echo = moving_echo(sent, lambda time: 3e-6 - (300 * time + 150 * time**2) / CARRIER)
    assert_finds(sense(heard(sent + 0.1 * echo, [], DIRECT)), [(3e-6, 300, -20)])


def test_two_strong_reflectors_leave_no_product():
    targets = [(1.08e-6, 38.3, -14), (8.08e-6, -191.5, -15)]
    sent = bursts(40, size=64, gap=20000)
    assert_finds(sense(heard(sent, targets, [*DIRECT, (3.62e-6, 0, -13)])), targets)


def test_lost_samples_leave_no_ghosts():
    samples = heard(bursts(100), TARGETS[:1])
    report = sense(np.delete(samples, np.s_[700_000:704_321]))
    assert [row["doppler_hz"] for row in report["targets"]] == pytest.approx([1160], abs=2)


def _amplified():
    sent = bursts(kinds=("otfs",))
    return heard(sent / (1 + (abs(sent) / 0.7) ** 4) ** 0.25, [])


def _resampled():
    """A clock offset of 30 ppm, by straight lines at four times the rate."""
    fine = resample_poly(heard(bursts(), []), 4, 1, window=("kaiser", 10))
    return np.interp(np.arange(0, len(fine), 4.00012), np.arange(len(fine)), fine)


def _with_a_tone():
    samples = heard(bursts(), [])
    return samples + np.complex64(0.035) * np.exp(0.7j * np.arange(len(samples))).astype("c8")


@pytest.mark.parametrize(
    "scene",
    [
        _resampled,
        lambda: air.cheap_converter(heard(bursts(), [])),
        lambda: heard(bursts(), [(0.05e-6, 150, -20)]),
        bursts,
        _amplified,
        _with_a_tone,
    ],
    ids=["a resampler", "8 bits", "a reflector too near", "no noise", "an amplifier", "a tone"],
)
def test_a_still_scene_gives_no_target(scene):
    assert_finds(sense(scene()), [])


def test_noise_gives_detections_at_the_stated_rate():
    """Of 24 dwells at 0.4, 3 to 17 have one, but for a chance of 1 in 1,000."""
    scene = through(bursts(6), STILL)
    reports = (sense(noisy(scene, 10, seed), false_alarm=0.4) for seed in range(24))
    assert 3 <= sum(bool(report["targets"]) for report in reports) <= 17


def test_a_channel_that_fades_has_no_direct_path(rng):
    report = sense(noisy(air.propagate(bursts(), air.five_paths(rng))))
    assert "no steady direct path" in report["failure"] and not report["targets"]


def test_noise_alone_has_no_bursts():
    report = sense(noisy(np.zeros(50_000)))
    assert "No bursts were found" in report["failure"] and report["weakest_power_db"] is None


@given(st.lists(st.tuples(st.integers(2000, 500_000), st.sampled_from([0, 9000, 10**6, 10**8]))))
def test_trains_hold_every_pulse_once_and_have_a_bounded_size(lengths_and_gaps):
    pulses, time = [], 0
    for chips, gap in lengths_and_gaps * 8:
        pulses.append(SimpleNamespace(time=time, chips=chips))
        time += chips + gap
    cut = list(trains(pulses, 750_000))
    assert [pulse for train in cut for pulse in train] == pulses
    assert all(sum(pulse.chips for pulse in train) < 4e6 for train in cut)
    assert all(train[-1].time - train[0].time < 9e6 for train in cut)


def test_targets_keep_their_numbers_from_dwell_to_dwell():
    tracker = Tracker(1e6, 0.05)

    def add(time, *places):
        found = [Detection(time, delay, doppler, -30, 30) for delay, doppler in places]
        return tracker.add(SimpleNamespace(detections=found, resolution_hz=1.4))

    assert add(0, (2e-6, 50), (2e-6, 90)) == [1, 2]
    assert add(0.75, (2e-6, 95), (9e-6, 50), (2e-6, 40)) == [2, 3, 1]
    assert add(1.5) == []
    assert add(2.25, (2e-6, 30), (2e-6, 3000)) == [1, 4]
    assert tracker.targets()[0]["doppler_hz"] == pytest.approx(40)
