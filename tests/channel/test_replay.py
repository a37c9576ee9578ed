import json
import pickle

import numpy as np
import pytest

from gr_afdm.channel.profiles import check_profile, draw_rays
from gr_afdm.channel.replay import Replay
from gr_afdm.experiment import measure
from gr_afdm.experiment.fading import fading_text, rays_in
from tests import air
from tests.experiment.captures import (
    SDR,
    TWO_RAY_SPREADS,
    TWO_RAYS,
    bursts,
    heard,
    joined,
    measured,
)

HEADING = "burst,time_s,delay_s,doppler_hz,gain_real,gain_imag,format_version\n"


def folder_of(folder, rows, encoding="utf-8", change=str):
    """A measurement's folder, from docs/measuring.md: rows of (time, delay, Doppler, gain)."""
    lines = [f"0,{t},{d},{f},{complex(g).real},{complex(g).imag},1\n" for t, d, f, g in rows]
    (folder / "paths.csv").write_bytes(change(HEADING + "".join(lines)).encode(encoding))
    waveform = {"chip_rate": 1e6, "subcarriers": 1024}
    (folder / "settings.json").write_text(json.dumps({"waveform": waveform}))
    return folder


def two_rays(times, phases):
    """Each snapshot has a common phase of its own, as each burst has."""
    return [
        (time, delay, doppler, 0.01 * gain * np.exp(2j * np.pi * (doppler * time + phase)))
        for time, phase in zip(times, phases, strict=True)
        for gain, delay, doppler in zip(*TWO_RAYS, strict=True)
    ]


def test_snapshots_of_steady_rays_replay_as_those_rays_in_any_chunks(rng, tmp_path):
    times = [0, 0.001, 0.002, 0.0043, 0.02]
    replay = Replay(folder_of(tmp_path, two_rays(times, [0, *rng.random(4)])), 2e6)
    samples = joined(bursts(4)[:3])
    replayed = np.concatenate([replay(part) for part in np.split(samples, [0, 1, 2000, 9000])])
    gain, delay, doppler = map(np.array, TWO_RAYS)
    expected = air.propagate(samples, (gain, delay, doppler), lead=16)[: len(samples)]
    assert np.linalg.norm(replayed - expected) < 0.01 * np.linalg.norm(expected)


@pytest.mark.parametrize("gap", [0, 40_000])
def test_two_measured_rays_keep_their_spreads_through_a_replay(tmp_path, gap):
    spaced = [np.append(one, np.zeros(gap)) for one in bursts(4)]
    measured(tmp_path, heard(spaced, 20, TWO_RAYS, 9e3, 20))
    replayed = Replay(tmp_path, 2e6)(joined(bursts(12)))  # It outlasts the recording.
    report = measure(SDR, heard([replayed], 20))
    spreads = report["delay_spread_s"], report["doppler_spread_hz"]
    assert spreads == pytest.approx(TWO_RAY_SPREADS, rel=0.05)
    assert report["results"][0]["per"] == 0
    assert report["results"][0]["snr_db"] == pytest.approx(20, abs=1.5)


@pytest.mark.parametrize(
    ("encoding", "change"),
    [
        ("utf-8-sig", lambda text: text.replace("\n", "\r\n") + "\r\n"),
        ("utf-16", lambda text: text.replace(",", "\t")),
        ("utf-8", lambda text: text.replace(",", ";").replace(".", ",")),
        ("utf-8", lambda text: text + "0,0.5,1e-"),
    ],
)
def test_a_file_that_a_spreadsheet_saved_or_a_kill_cut_replays_alike(tmp_path, encoding, change):
    rows, ones = two_rays([0, 0.001], [0, 0]), np.ones(3000, np.complex64)
    clean = Replay(folder_of(tmp_path, rows), 2e6)(ones)
    np.testing.assert_array_equal(
        Replay(folder_of(tmp_path, rows, encoding, change), 2e6)(ones), clean
    )


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (lambda text: "", "no column time_s"),
        (lambda text: HEADING, "holds no paths"),
        (lambda text: text.replace(",1\n", ",2\n"), "version 2"),
        (lambda text: text.replace("900", "nan"), "line 2"),
        (lambda text: text.replace("-600", "fast"), "line 3"),
        (lambda text: text.replace("2.4e-06", "0.9"), "longest recorded delay"),
        (lambda text: text + "0,0,0,0,1,0,1\n" * 2000, "more than 1024 paths"),
    ],
)
def test_a_malformed_file_is_refused_with_the_reason(tmp_path, change, reason):
    with pytest.raises(ValueError, match=reason):
        Replay(folder_of(tmp_path, two_rays([0], [0]), change=change), 2e6)


def test_a_folder_that_is_no_measurement_is_refused(tmp_path):
    with pytest.raises(ValueError, match="that afdm measure wrote"):
        Replay(tmp_path, 2e6)


def test_a_diffuse_channels_tables_are_small_and_give_its_power_and_its_spreads(rng, tmp_path):
    gain, delay, doppler = air.etu(rng)
    samples = heard(bursts(4), 20, (gain / np.linalg.norm(gain), delay, doppler))
    report = measured(tmp_path, samples)
    assert sum(path.stat().st_size for path in tmp_path.iterdir()) < samples.nbytes / 4
    again = measure(SDR, heard([Replay(tmp_path, 2e6)(joined(bursts(4)))], 20))
    for name in ("delay_spread_s", "doppler_spread_hz"):
        assert again[name] == pytest.approx(report[name], rel=0.15)
    channel = check_profile(tmp_path)
    powers = [np.linalg.norm(draw_rays(channel, rng).gain) ** 2 for _ in range(300)]
    assert np.mean(powers) == pytest.approx(1, abs=0.25)


def test_a_folder_is_a_profile_whose_draws_are_its_snapshots_at_unit_mean_power(rng, tmp_path):
    rows = [(0, 1e-6, 500, 3), (0, 3e-6, -100, 4j), (1, 1e-6, 200, 0.5)]
    channel = check_profile(str(folder_of(tmp_path, rows)))
    draws = {len(rays.gain): rays for rays in (draw_rays(channel, rng) for _ in range(20))}
    np.testing.assert_allclose(abs(draws[2].gain), np.array([3, 4]) / (25.25 / 2) ** 0.5)
    np.testing.assert_allclose([draws[2].delay, draws[2].doppler], [[0, 2e-6], [500, -100]])
    stretched = [draw_rays(tmp_path, rng, 1000, 4e-6) for _ in range(9)]
    assert max(x.doppler.max() for x in stretched) == 1000
    assert max(x.delay.max() for x in stretched) == pytest.approx(4e-6)
    assert pickle.loads(pickle.dumps(channel)) == channel
    assert str(check_profile(folder_of(tmp_path, rows[:2]))) != str(channel)


def test_a_test_packet_cannot_make_the_receiver_read_a_folder(tmp_path):
    folder_of(tmp_path, two_rays([0], [0]))
    assert rays_in(fading_text({"profile": str(tmp_path)})) is None
