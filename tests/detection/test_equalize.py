import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import erfc, expit

import gr_afdm as afdm
from gr_afdm.channel.taps import delay_line
from gr_afdm.detection.banded_system import Workspace
from gr_afdm.detection.batches import plan_batches
from gr_afdm.detection.soft import bit_ratios, posterior
from gr_afdm.dsp.pool import borrowed
from gr_afdm.dsp.qam import constellation
from gr_afdm.methods import EQUALIZERS, MODULATIONS
from tests import air, dense
from tests.links import send
from tests.strategies import seeds, waveforms


@given(st.one_of(waveforms(), waveforms(pulse=True)), st.booleans(), st.integers(-10, 70), seeds)
def test_both_lmmse_forms_are_the_dense_solve(w, fractional, snr_db, seed):
    sent = send(w, snr_db, 3, seed=seed, fractional_delay=fractional)
    matrices = afdm.channel_matrix(w, sent.paths)
    for method, cancel in (("lmmse", True), ("lmmse-printed", False)):
        pairs = zip(matrices, sent.bins, strict=True)
        expected = [dense.lmmse(w, h, y, sent.noise, cancel) for h, y in pairs]
        found = afdm.equalize(w, sent.bins, sent.paths, sent.noise, method)
        assert dense.error_db(found, np.array(expected)) < -50


@pytest.mark.parametrize("snr_db", [20, 39, 60])
@pytest.mark.parametrize("preset", ["paper", "sdr"])
def test_the_solve_holds_in_a_deep_fade(preset, snr_db):
    w, paths = afdm.Waveform.preset(preset), afdm.Paths([0.7, -0.7], [1, 2], [0, 0.3])
    sent = send(w, snr_db, 1, paths=paths)
    expected = dense.lmmse(w, afdm.channel_matrix(w, paths), sent.bins[0], sent.noise)
    assert dense.error_db(afdm.equalize(w, sent.bins[0], paths, sent.noise), expected) < -50


def test_leaving_out_a_pulses_outer_taps_costs_no_more_than_the_tolerance(sdr):
    sent = send(sdr, 22, 32, fractional_delay=True)
    exact, quick = (
        dense.error_db(
            afdm.equalize(sdr, sent.bins, sent.paths, sent.noise, tolerance=tolerance),
            afdm.map_bits(sent.bits),
        )
        for tolerance in (0, 0.3)
    )
    assert exact < quick < exact + 10 * np.log10(1.3)


def test_short_lines_that_fill_the_lanes_of_longer_ones_give_what_they_give_alone(sdr):
    delay = np.array([[1, 3.0], [0.5, 4.5], [2, 4]])
    paths = afdm.Paths(0 * delay + [0.8, 0.6j], delay, 0 * delay + [1.2, -2.6])
    sent = send(sdr, 22, 3, paths=paths)
    noise = np.full(3, sent.noise)
    plan, batches = plan_batches(delay_line(sdr, True), paths, np.arange(3), noise, 0.3)
    assert (plan.taps.tolist(), len(batches)) == ([8, 10, 8], 1)
    together = afdm.equalize(sdr, sent.bins, paths, sent.noise, tolerance=0.3)
    for row in range(3):
        alone = afdm.equalize(sdr, sent.bins[row], paths[row], sent.noise, tolerance=0.3)
        assert dense.error_db(together[row], alone) < -90


@given(st.integers(1, 70), st.sampled_from([0, 0.3]), seeds)
def test_every_symbol_is_in_one_batch_that_is_long_and_precise_enough(count, tolerance, seed):
    w, rng = afdm.Waveform.preset("sdr"), np.random.default_rng(seed)
    paths = afdm.random_paths(w, rng, count, fractional_delay=True)
    noise = 10 ** rng.uniform(-5, -1, count)
    plan, batches = plan_batches(delay_line(w, True), paths, np.arange(count), noise, tolerance)
    assert sorted(np.concatenate([each.rows for each in batches])) == list(range(count))
    energy = (abs(paths.gain) ** 2).sum(axis=1)
    assert plan.loading == pytest.approx(noise / energy)
    for rows, taps, precision, lanes in batches:
        assert plan.taps[rows].max() <= taps
        assert ((plan.loading[rows] < 1e-4) == (precision is np.float64)).all()
        if precision is np.float32 and lanes == 8:
            assert tolerance and len(rows) <= 8


def test_a_pass_of_eight_lanes_gives_what_one_of_sixteen_gives(sdr):
    sent = send(sdr, 22, 16, paths=afdm.Paths([0.8, 0.6j], [1, 3], [1.2, -2.6]))
    wide = afdm.equalize(sdr, sent.bins, sent.paths, sent.noise, tolerance=0.3)
    narrow = afdm.equalize(sdr, sent.bins[:8], sent.paths, sent.noise, tolerance=0.3)
    assert dense.error_db(narrow, wide[:8]) < -90


def test_the_quick_solve_holds_where_the_cyclic_channel_is_nearly_singular(sdr):
    """A zero of this channel crosses the unit circle, which leaves a null at the symbol's ends."""
    gain = [-0.719 + 0.205j, 0.214 - 0.428j, -0.297 - 0.265j, 0.324 + 0.077j, 0.071 - 0.128j]
    delay, doppler = [1.983, 4.977, 3.333, 2.326, 3.403], [-0.357, 0.562, -1.473, 1.525, 0.613]
    paths = afdm.Paths(gain, delay, doppler)
    sent = send(sdr, 38, 4, paths=paths)
    exact, quick = (
        dense.error_db(
            afdm.equalize(sdr, sent.bins, paths, sent.noise, tolerance=tolerance),
            afdm.map_bits(sent.bits),
        )
        for tolerance in (0, 0.3)
    )
    assert quick < exact + 10 * np.log10(1.3)


@pytest.mark.parametrize("taps", [1, 5])
@pytest.mark.parametrize("snr_db", [20, 60])
def test_the_solve_does_not_depend_on_what_its_memory_held(taps, snr_db):
    w = afdm.Waveform(256, taps - 1, 2)
    sent = send(w, snr_db, 3, paths=afdm.Paths([1, 0.9], [0, taps - 1], [0.3, -1]))
    first = afdm.equalize(w, sent.bins, sent.paths, sent.noise)
    with borrowed(Workspace) as workspace:
        workspace._memory[:] = 255  # NaN
    assert np.array_equal(afdm.equalize(w, sent.bins, sent.paths, sent.noise), first)


@pytest.mark.parametrize("subcarriers", [1024, 1023])
def test_a_shortened_line_follows_each_symbols_own_delays(subcarriers):
    w = afdm.Waveform(subcarriers, 7, 3, 1, 23, rolloff=0.25)
    delays = np.arange(6.0)[:, None] + [0, 2]
    paths = afdm.Paths(0 * delays + [0.8, 0.6j], delays, 0 * delays + [3.2, -2.6])
    sent = send(w, 25, 6, paths=paths)
    exact, quick = (afdm.equalize(w, sent.bins, paths, sent.noise, tolerance=t) for t in (0, 0.3))
    assert not np.array_equal(quick, exact)
    assert dense.error_db(quick, exact) < -40
    assert np.array_equal(
        afdm.equalize(w, sent.bins[4], paths[4], sent.noise, tolerance=0.3), quick[4]
    )


@pytest.mark.parametrize("method", EQUALIZERS)
def test_a_symbols_result_does_not_depend_on_its_neighbours(method, paper):
    sent = send(paper, 20, 20)
    bins = sent.bins.copy()
    bins[3], bins[4, 9], bins[5] = np.nan, np.inf, 0
    batch = afdm.equalize(paper, bins, sent.paths, sent.noise, method, modulation="qpsk")
    for row in (0, 6, 19):
        alone = afdm.equalize(
            paper, bins[row], sent.paths[row], sent.noise, method, modulation="qpsk"
        )
        assert np.array_equal(batch[row], alone)
    assert np.isfinite(batch).all()
    assert not batch[3:5].any()


@pytest.mark.parametrize("method", EQUALIZERS)
def test_no_paths_give_no_information_and_no_noise_gives_the_data(method, paper):
    sent = send(paper, 300, 2, paths=afdm.Paths([1, 0.5], [0, 3], [1.2, -0.4]))
    assert not afdm.soft_bits(
        paper, sent.bins, afdm.Paths([], [], []), 0.1, method, modulation="qpsk"
    ).any()
    found = afdm.equalize(paper, sent.bins, sent.paths, 0, method, modulation="qpsk")
    assert found == pytest.approx(afdm.map_bits(sent.bits), abs=1e-3)


@pytest.mark.parametrize(("modulation", "snr_db"), [("bpsk", 6), ("16qam", 18), ("64qam", 25)])
def test_expectation_propagation_follows_its_dense_twin(modulation, snr_db, paper):
    sent = send(paper, snr_db, 4, modulation)
    found = afdm.equalize(
        paper, sent.bins, sent.paths, sent.noise, "ep", modulation=modulation, rounds=3
    )
    expected = [
        dense.expectation_propagation(paper, h, y, sent.noise, constellation(modulation), 3)
        for h, y in zip(afdm.channel_matrix(paper, sent.paths), sent.bins, strict=True)
    ]
    assert dense.error_db(found, np.array(expected)) < -28


def test_expectation_propagation_nears_the_matched_filter_bound(paper):
    sent = send(paper, 14, 3000)
    lmmse, ep = (
        np.mean(
            afdm.decide_bits(
                afdm.equalize(paper, sent.bins, sent.paths, sent.noise, m, modulation="qpsk")
            )
            != sent.bits
        )
        for m in ("lmmse", "ep")
    )
    # With no estimate, the error is the channel's own energy: measured against one unit path.
    unit = afdm.Paths([1], [0], [0])
    both = afdm.Paths(
        *(
            np.insert(f, 0, v, axis=1)
            for f, v in zip(
                (sent.paths.gain, sent.paths.delay, sent.paths.doppler), (1, 0, 0), strict=True
            )
        )
    )
    energy = afdm.channel_error(paper, unit, both)
    assert ep < lmmse / 4
    assert ep < np.mean(erfc(np.sqrt(energy * 10**1.3 / 2)) / 2)  # the bound, 1 dB lower


@pytest.mark.parametrize("method", ["lmmse", "ep"])
@pytest.mark.parametrize(("modulation", "snr_db"), [("qpsk", 13), ("16qam", 20), ("64qam", 28)])
@pytest.mark.parametrize("estimator", ["joint", "mf-gfs"])
def test_soft_bits_predict_their_own_error_rate(estimator, modulation, snr_db, method, paper):
    sent = send(paper, snr_db, 600, modulation)
    paths = afdm.estimate_paths(paper, sent.bins, estimator)
    ratios = afdm.soft_bits(paper, sent.bins, paths, method=method, modulation=modulation)
    assert 1 / 1.5 < expit(-abs(ratios)).mean() / np.mean((ratios > 0) != sent.bits) < 1.5


@pytest.mark.parametrize(("modulation", "width"), MODULATIONS.items())
def test_ratios_and_moments_match_sums_over_the_constellation(modulation, width, rng):
    seen, variance, points = air.noise(rng, 37, 1)[None], np.array([0.2]), constellation(modulation)
    logs = -(abs(seen.T - points) ** 2) / variance
    labels = (np.arange(len(points)) >> np.arange(width)[::-1, None] & 1).astype(bool)
    expected = np.transpose([logs[:, one].max(1) - logs[:, ~one].max(1) for one in labels])
    assert bit_ratios(seen, variance, modulation)[0] == pytest.approx(expected.ravel(), abs=1e-4)
    odds = np.exp(logs) / np.exp(logs).sum(axis=1, keepdims=True)
    mean, spread = posterior(seen, variance, modulation)
    assert mean[0] == pytest.approx(odds @ points, abs=1e-3)
    assert spread[0] == pytest.approx(np.mean(odds @ abs(points) ** 2 - abs(mean) ** 2), abs=1e-3)


@pytest.mark.parametrize("noise", [-1, np.nan, [1, 2, 3], None])
def test_an_impossible_noise_variance_is_refused(noise, paper):
    with pytest.raises(ValueError, match="noise_variance"):
        afdm.equalize(paper, np.zeros((2, 256)), afdm.Paths([1], [0], [0]), noise)


@pytest.mark.parametrize("function", [afdm.equalize, afdm.soft_bits])
def test_expectation_propagation_assumes_no_constellation(function, paper):
    sent = send(paper, 20, 1, "16qam")
    with pytest.raises(ValueError, match="Give modulation"):
        function(paper, sent.bins, sent.paths, sent.noise, "ep")


@pytest.mark.parametrize(
    ("modulation", "snr_db"), [("bpsk", 5), ("qpsk", 8), ("qpsk", 60), ("16qam", 18), ("64qam", 28)]
)
def test_refining_recognizes_the_constellation(modulation, snr_db, paper):
    bins = send(paper, snr_db, 10, modulation).bins
    paths = afdm.estimate_paths(paper, bins, "joint")
    told = afdm.refine_paths(paper, bins, paths, modulation=modulation)
    assert np.array_equal(afdm.refine_paths(paper, bins, paths).gain, told.gain)


@given(st.one_of(waveforms(), waveforms(pulse=True)), st.integers(-10, 50), seeds)
def test_the_lmmse_that_knows_the_guard_solves_for_the_data_alone(w, snr_db, seed):
    sent = send(w, snr_db, 1, seed=seed)
    matrix = afdm.channel_matrix(w, sent.paths[0])
    columns, y = (
        matrix[:, w.data_indices],
        sent.bins[0] - matrix[:, w.pilot_index] * w.pilot_amplitude,
    )
    gram = columns.conj().T @ columns + sent.noise * np.eye(w.data_length)
    found = afdm.equalize(w, sent.bins[0], sent.paths[0], sent.noise, "lmmse-guard")
    assert dense.error_db(found, np.linalg.solve(gram, columns.conj().T @ y)) < -50


def test_knowing_the_guard_saves_errors(paper):
    sent = send(paper, 8, 60)
    paper_errors, errors = (
        np.sum(
            afdm.decide_bits(afdm.equalize(paper, sent.bins, sent.paths, sent.noise, m))
            != sent.bits
        )
        for m in ("lmmse", "lmmse-guard")
    )
    assert errors < 0.95 * paper_errors


@pytest.mark.parametrize("method", EQUALIZERS)
def test_a_channel_matrix_overrules_the_paths_beside_it(method, paper):
    sent, wrong = send(paper, 15, 2), send(paper, 15, 2, seed=2).paths
    matrix = afdm.channel_matrix(paper, sent.paths)
    given = afdm.Paths(wrong.gain, wrong.delay, wrong.doppler, matrix=matrix)
    found, wanted = (
        afdm.equalize(paper, sent.bins, paths, sent.noise, method, modulation="qpsk")
        for paths in (given, sent.paths)
    )
    assert dense.error_db(found, wanted) < -50


def test_each_cell_may_have_its_own_variance(rng):
    seen, variance = air.noise(rng, 6, 1).reshape(2, 3), rng.uniform(0.1, 2, (2, 3))
    each = bit_ratios(seen.reshape(6, 1), variance.ravel(), "16qam")
    assert bit_ratios(seen, variance, "16qam") == pytest.approx(each.reshape(2, 12), rel=1e-5)
