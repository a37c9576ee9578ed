import csv
import json
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from gr_afdm import Paths, Waveform
from gr_afdm.study import SymbolTrial, simulate
from gr_afdm.study.sweeps.tally import Tally

SMALL = Waveform(64, 1, 1, 1, 25)
TRIALS = [SymbolTrial(SMALL, snr, name) for name in ("mf-gfs", "joint") for snr in (4, 14, 24)]
RULE = {"errors": 60, "min_draws": 250, "max_draws": 2100}


def steady(waveform, rng, draws):
    return Paths([1], [0], [0])


def interval(values, name="ber"):
    return Tally.of({name: values, "errors": values > 0}).interval(name)


def test_independent_errors_get_the_exact_binomial_interval():
    exact = stats.binomtest(30, 1000).proportion_ci()
    _, low, high = interval(np.arange(1000) < 30)
    assert (low, high) == pytest.approx((exact.low, exact.high), rel=1e-3)


def test_no_errors_give_the_rule_of_three_and_a_half_over_draws():
    assert interval(np.zeros(1000)) == pytest.approx((0, 0, 1 - 0.025 ** (1 / 1000)))


def test_the_interval_covers_the_true_rate_when_errors_cluster_and_a_binomial_one_does_not():
    rng, covered, naive = np.random.default_rng(0), [], []
    for _ in range(300):
        wrong = rng.binomial(254, 0.2 * (rng.random(600) < 0.05))
        _, low, high = interval(wrong / 254)
        covered.append(low <= 0.01 <= high)
        naive.append(abs(wrong.mean() / 254 - 0.01) <= 1.96 * np.sqrt(0.01 / (254 * 600)))
    assert 0.92 <= np.mean(covered) <= 0.99
    assert np.mean(naive) < 0.5


def test_the_nmse_interval_covers_the_mean_of_a_skewed_power():
    rng = np.random.default_rng(1)
    intervals = [interval(rng.exponential(3, 200), "nmse") for _ in range(300)]
    assert 0.91 <= np.mean([low <= 3 <= high for _, low, high in intervals]) <= 0.98


@pytest.mark.parametrize("estimator", ["known", "bound"])
def test_the_ber_without_fading_is_the_gaussian_tail(estimator):
    (result,) = simulate([SymbolTrial(SMALL, 6, estimator, channel=steady)], min_draws=2000)
    assert result.measures["ber"].value == pytest.approx(stats.norm.sf(10 ** (6 / 20)), rel=0.04)


@pytest.mark.parametrize("estimator", ["known", "bound"])
def test_the_ber_of_one_fading_path_is_rayleighs(estimator):
    (result,) = simulate([SymbolTrial(SMALL, 10, estimator, paths=1)], min_draws=8000)
    _, low, high = result.measures["ber"]
    assert low < (1 - np.sqrt(5 / 6)) / 2 < high < 1.2 * low


def test_the_joint_estimator_meets_the_cramer_rao_bound_on_one_path():
    trials = [SymbolTrial(SMALL, 10, e, metric="nmse", channel=steady) for e in ("joint", "bound")]
    joint, bound = (r.measures["nmse"].value for r in simulate(trials, min_draws=500))
    assert 0.85 < joint / bound < 1.3


def test_a_point_stops_at_its_error_count_or_else_at_the_most_draws():
    noisy, middling, clean = simulate(
        [SymbolTrial(SMALL, s, "known", paths=1) for s in (4, 20, 60)], **RULE
    )
    assert noisy.draws == 250
    assert 250 < middling.draws < 2100 and middling.errors >= 60
    assert clean.draws == 2100 and clean.errors < 60


def test_the_same_seed_gives_the_same_numbers_with_any_number_of_workers_or_neighbours():
    alone = simulate(TRIALS, **RULE, workers=1)
    assert simulate(TRIALS, **RULE, workers=5) == alone
    assert simulate(TRIALS[4:5], **RULE, workers=3) == alone[4:5]
    assert simulate(TRIALS, **RULE, seed=1) != alone


def test_an_interrupted_sweep_resumes_and_repeats_one_batch_of_a_finished_point(
    tmp_path, monkeypatch
):
    def interrupt(share):
        if share > 0.6:
            raise KeyboardInterrupt

    whole = simulate(TRIALS, **RULE)
    with pytest.raises(KeyboardInterrupt):
        simulate(TRIALS, **RULE, output=tmp_path, progress=interrupt)
    saved = json.loads((tmp_path / "checkpoint.json").read_text())["points"]
    done = {json.dumps(p["settings"]) for p in saved if p["tally"]["errors"] >= 60}
    run, again = SymbolTrial.run, Counter()

    def watched(self, rng, draws):
        if draws > 1:
            again[json.dumps(self.settings())] += 1
        return run(self, rng, draws)

    monkeypatch.setattr(SymbolTrial, "run", watched)
    assert simulate(TRIALS, **RULE, output=tmp_path) == whole
    assert done and {again[point] for point in done} == {1} and len(again) > len(done)


@pytest.mark.parametrize(
    ("change", "said"),
    [
        ({"seed": 1}, "seed was 0"),
        ({"errors": 61}, "errors was 60"),
        ({"trials": TRIALS[1:2]}, "snr_db was 4"),
        ({"trials": [replace(TRIALS[0], estimator_options={"search_steps": 4})]}, "search_steps"),
        ({"trials": [replace(TRIALS[0], waveform=replace(SMALL, c2=0.1))]}, "c2"),
    ],
)
def test_resuming_with_other_settings_is_refused_and_changes_no_file(finished, change, said):
    before = {path: path.read_bytes() for path in finished.iterdir()}
    with pytest.raises(ValueError, match=said):
        simulate(**{"trials": TRIALS[:1], **RULE, **change}, output=finished)
    assert {path: path.read_bytes() for path in finished.iterdir()} == before


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("finished")
    simulate(TRIALS[:1], **RULE, output=folder)
    return folder


@pytest.mark.parametrize(
    ("damage", "said"),
    [
        (lambda text: text[:50], "damaged"),
        (lambda text: "[]", "damaged"),
        (lambda text: text.replace('"draws": 250', '"draws": -1'), "damaged"),
        (lambda text: text.replace('"version": 2', '"version": 3'), "version 3"),
    ],
)
def test_a_damaged_or_newer_checkpoint_is_refused_and_kept(finished, tmp_path, damage, said):
    text = damage((finished / "checkpoint.json").read_text())
    (tmp_path / "checkpoint.json").write_text(text)
    with pytest.raises(ValueError, match=said):
        simulate(TRIALS[:1], **RULE, output=tmp_path)
    assert (tmp_path / "checkpoint.json").read_text() == text


def test_a_second_sweep_in_the_same_folder_is_refused(tmp_path):
    with pytest.raises(ValueError, match="Another run"):
        simulate(TRIALS, output=tmp_path, progress=lambda _: simulate(TRIALS, output=tmp_path))


def test_a_bad_option_in_a_later_point_leaves_no_folder_behind(tmp_path):
    bad = replace(TRIALS[0], estimator_options={"resolution": 0})
    with pytest.raises(ValueError, match="resolution"):
        simulate([*TRIALS, bad], output=tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_the_files_carry_version_settings_and_seed_and_text_stays_text(tmp_path):
    def own(waveform, bins, *, note):
        return Paths([1], [0], [0])

    trials = [SymbolTrial(SMALL, 3, own, estimator_options={"note": n}) for n in ("=1+1", r"$\x$")]
    results = simulate(trials, max_draws=10, seed=7, output=tmp_path)
    stored = json.loads((tmp_path / "results.json").read_text())
    assert (stored["version"], stored["sweep"]["seed"]) == (1, 7)
    assert stored["points"][0]["ber"] == results[0].measures["ber"].value
    assert stored["points"][0]["settings"]["subcarriers"] == 64
    with (tmp_path / "results.csv").open(encoding="utf-8") as file:
        row = next(csv.DictReader(file))
    assert (row["note"], row["seed"], row["format_version"]) == ("'=1+1", "7", "1")
    assert float(row["nmse_db"]) == 10 * np.log10(results[0].measures["nmse"].value)
    assert (tmp_path / "results.png").read_bytes().startswith(b"\x89PNG")
    assert (tmp_path / "results.pdf").read_bytes().startswith(b"%PDF")
