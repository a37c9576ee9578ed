import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import least_squares

import gr_afdm as afdm
from gr_afdm.estimation.joint.diffuse import grid_paths
from gr_afdm.estimation.window import observe
from tests import air, dense
from tests.links import nmse_db, send, through
from tests.strategies import seeds, waveforms


def joint(w, bins, **options):
    return afdm.estimate_paths(w, bins, "joint", **options)


def test_it_finds_the_least_squares_fit_of_theorem_ones_atoms(paper):
    true = afdm.Paths([1, 0.7j, -0.5], [1.3, 1.8, 3.4], [0.4, -1.2, 1.7])
    y = send(paper, 5, 1, paths=true).bins[0]
    d, start = dense.wrap_counts(paper), np.concatenate([true.delay, true.doppler])

    def residual(places):
        bins, atoms = zip(*(dense.atom(paper, d, *p) for p in places.reshape(2, 3).T), strict=True)
        basis = np.transpose(atoms)
        return (y[bins[0]] - basis @ np.linalg.lstsq(basis, y[bins[0]], None)[0]).view(float)

    best, found = least_squares(residual, start).x, joint(paper, y, fractional_delay=True)
    order = np.argsort(found.delay)
    assert np.concatenate([found.delay[order], found.doppler[order]]) == pytest.approx(
        best, abs=0.02
    )


@pytest.mark.parametrize(("snr_db", "target"), [(0, -18.5), (20, -38.5), (30, -42.5)])
def test_it_meets_its_targets_and_knows_the_noise(paper, snr_db, target):
    sent = send(paper, snr_db, 1000)
    found = joint(paper, sent.bins)
    assert nmse_db(paper, sent.paths, found) < target
    assert found.noise_variance.mean() == pytest.approx(sent.noise, rel=0.1)


def test_it_beats_the_papers_best_on_fractional_delays_and_on_a_pulse(paper, sdr):
    for w, snr_db, margin in ((paper, 30, 8), (sdr, 25, 12)):
        sent = send(w, snr_db, 150, fractional_delay=True)
        ours = nmse_db(w, sent.paths, joint(w, sent.bins, fractional_delay=True))
        assert ours < nmse_db(w, sent.paths, afdm.estimate_paths(w, sent.bins, "mf-je")) - margin


def test_refinement_gains_what_the_datas_energy_adds(sdr):
    sent = send(sdr, 25, 150, fractional_delay=True)
    first = joint(sdr, sent.bins)
    refined = afdm.refine_paths(sdr, sent.bins, first)
    gain = nmse_db(sdr, sent.paths, first) - nmse_db(sdr, sent.paths, refined)
    assert gain == pytest.approx(10 * np.log10(1 + 773 / 10**2.3), abs=1.2)


@pytest.mark.parametrize("method", ["joint", "mf-gfs"])
def test_refinement_reaches_its_target(method, paper):
    sent = send(paper, 30)
    refined = afdm.refine_paths(paper, sent.bins, afdm.estimate_paths(paper, sent.bins, method))
    assert nmse_db(paper, sent.paths, refined) < -48


def test_noise_alone_gives_hardly_any_paths(paper, rng):
    found = joint(paper, air.noise(rng, 500 * 256, 2).reshape(500, 256))
    assert np.count_nonzero(found.gain) < 100
    assert found.noise_variance.mean() == pytest.approx(2, rel=0.05)


@pytest.mark.parametrize(
    ("paths", "target"),
    [
        (afdm.Paths([1, -0.9], [2, 2], [0.5, 0.52]), -25),
        (afdm.Paths([1, 1], [2, 2], [0.5, 0.5 + 1e-6]), -45),
        (afdm.Paths([1], [0], [0]), -70),
        (afdm.Paths([1, 0.3], [1, 3], [0, 6.45]), -9),
    ],
    ids=["cancelling", "equal", "direct", "outside the window"],
)
def test_awkward_channels_without_noise_give_modest_gains(paper, paths, target):
    found = joint(paper, send(paper, 300, 20, paths=paths).bins)
    assert nmse_db(paper, paths, found) < target
    assert abs(found.gain).max() < 3


def test_diffuse_scattering_is_fitted_well(paper, sdr):
    for w in (paper, sdr):
        sent = send(w, 25, 30, count=40, fractional_delay=w is sdr)
        found = joint(w, sent.bins)
        assert nmse_db(w, sent.paths, found) < -18
        assert abs(found.gain).max() < 5


def test_the_grid_errs_by_about_the_windows_noise_on_any_paths_within_two_kilohertz(sdr):
    wide = afdm.random_paths(sdr, np.random.default_rng(0), 40, count=200, fractional_delay=True)
    sent = send(sdr, 30, 40, paths=afdm.Paths(wide.gain, wide.delay, wide.doppler * 2 / 3))
    found = grid_paths(sdr, observe(sdr, sent.bins))
    assert nmse_db(sdr, sent.paths, found) < 10 * np.log10(126 * sent.noise / 10**2.3) + 2
    assert found.noise_variance.mean() == pytest.approx(sent.noise, rel=0.2)


def test_a_symbols_grid_is_the_same_to_the_bit_in_any_batch(sdr):
    window = observe(sdr, send(sdr, 25, 70, fractional_delay=True).bins)
    window[40] = 0
    together = grid_paths(sdr, window)
    alone = [grid_paths(sdr, row[None]) for row in window]
    for field in ("gain", "doppler", "noise_variance"):
        assert np.array_equal(getattr(together, field), [getattr(one, field)[0] for one in alone])
    assert not together.gain[40].any()


@given(st.one_of(waveforms(), waveforms(pulse=True)), st.booleans(), seeds)
def test_a_lone_path_is_found_on_any_waveform_with_a_guard(w, fractional, seed):
    true = afdm.random_paths(w, np.random.default_rng(seed), count=1, fractional_delay=fractional)
    y = through(w, afdm.insert_pilot(w, np.zeros(w.data_length)), true)
    found = joint(w, y, fractional_delay=fractional)
    assert abs(found.gain).max(initial=0) < 3 * abs(true.gain[0])
    assert w.doppler_guard == 0 or afdm.channel_error(w, true, found) < 0.01


@pytest.mark.parametrize(
    ("method", "guard"), [("joint", 0), ("joint", 1), ("ls", 0), ("ls", 1), ("sbl", 0)]
)
def test_whole_dopplers_need_no_doppler_guard(method, guard, rng):
    """Paths then fill the window, and must not pass for noise."""
    w = afdm.Waveform(256, 2, 2, doppler_guard=guard)
    gains = rng.normal(size=(200, 6)).view(complex)
    paths = afdm.Paths(gains, np.tile([0, 1, 2], (200, 1)), rng.integers(-2, 3, (200, 3)))
    data = afdm.map_bits(rng.integers(2, size=(200, 2 * w.data_length)))
    bins = through(w, afdm.insert_pilot(w, data), paths)
    found = afdm.estimate_paths(w, bins + 0.007 * rng.normal(size=(200, 512)).view(complex), method)
    assert afdm.channel_error(w, paths, found).max() < 1e-3
    assert 0.3e-4 < np.median(found.noise_variance) < 3e-4
