"""When a sweep may reuse a folder's draws, and how it names the user's functions."""

import json
import shutil
from dataclasses import replace
from functools import partial
from pathlib import Path

import pytest

import gr_afdm
from gr_afdm import Paths, Waveform
from gr_afdm.detection.lmmse import lmmse
from gr_afdm.study import PacketTrial, SymbolTrial, simulate
from gr_afdm.study.sweeps import results as results_module
from gr_afdm.study.sweeps.results import abscissa, labels

SMALL = Waveform(64, 1, 1, 1, 25)
RELEASED = Path(__file__).parents[2] / "released/0768407/sweep"
RELEASED_RULE = {"min_draws": 50, "max_draws": 50, "seed": 3}


@pytest.fixture(autouse=True)
def no_pictures(monkeypatch):
    monkeypatch.setattr(results_module, "save_pictures", lambda *_: None)


class Model:
    """An estimator or an equalizer whose behaviour its source does not show."""

    def __init__(self, weight):
        self.weight = weight

    def estimate(self, w, bins):
        found = gr_afdm.estimate_paths(w, bins)
        return Paths(found.gain * self.weight, found.delay, found.doppler)

    def equalize(self, w, bins, paths, noise, modulation):
        symbols, variance, gain, _ = lmmse(w, bins, paths, noise, modulation)
        return symbols * self.weight, variance, gain


def files(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.parametrize(
    "trial_of",
    [
        lambda model: SymbolTrial(SMALL, 20, model.estimate, metric="nmse"),
        lambda model: SymbolTrial(SMALL, 9, equalizer=model.equalize),
        # No packet is lost with either weight.
        lambda model: PacketTrial(
            Waveform.preset("sdr"), 30, channel="awgn", packet_size=9, equalizer=model.equalize
        ),
    ],
)
def test_draws_are_reused_only_while_the_users_function_still_gives_them(trial_of, tmp_path):
    model = Model(1.0)
    first = simulate([trial_of(model)], max_draws=4, output=tmp_path)
    assert simulate([trial_of(model)], max_draws=4, output=tmp_path) == first
    before, model.weight = files(tmp_path), 0.9
    with pytest.raises(ValueError, match="no longer gives"):
        simulate([trial_of(model)], max_draws=4, output=tmp_path)
    assert files(tmp_path) == before


def test_a_change_that_only_a_later_point_meets_is_noticed(tmp_path):
    models = {5: Model(1.0), 25: Model(1.0)}
    trials = [SymbolTrial(SMALL, snr, model.estimate) for snr, model in models.items()]
    simulate(trials, max_draws=4, output=tmp_path)
    models[25].weight = 0.9
    with pytest.raises(ValueError, match="no longer gives"):
        simulate(trials, max_draws=4, output=tmp_path)


def test_a_finished_sweep_gains_points_and_equals_one_that_had_them_all(tmp_path):
    good, bad = Model(1.0).estimate, Model(0.5).estimate
    trials = [SymbolTrial(SMALL, snr, model) for model in (good, bad) for snr in (0, 5, 10)]
    simulate(trials[2::-2], max_draws=20, output=tmp_path / "grown")
    simulate(trials, max_draws=20, output=tmp_path / "grown")
    simulate(trials, max_draws=20, output=tmp_path / "whole")
    assert files(tmp_path / "grown") == files(tmp_path / "whole")
    with pytest.raises(ValueError, match="List all its points"):
        simulate(trials[:5], max_draws=20, output=tmp_path / "grown")


@pytest.fixture
def released(tmp_path):
    """The folder of a sweep that an earlier release made, and its trials."""
    paper = Waveform.preset("paper")
    trials = [SymbolTrial(paper, snr, name) for name in ("mf-gfs", "joint") for snr in (0, 4)]
    return shutil.copytree(RELEASED, tmp_path / "sweep"), trials


def test_a_finished_sweep_of_an_older_release_opens_and_says_which(released, caplog):
    folder, trials = released
    results = simulate(trials, **RELEASED_RULE, output=folder)
    stored = json.loads((RELEASED / "results.json").read_text())["points"]
    assert [result.measures["ber"].value for result in results] == [p["ber"] for p in stored]
    assert {result.release for result in results} == {"0.1.0"} and "0.1.0" in caplog.text
    assert files(folder) == files(RELEASED)


def test_a_sweep_of_an_older_release_is_never_added_to(released):
    folder, trials = released
    with pytest.raises(ValueError, match=r"0\.1\.0, to which .* cannot add"):
        simulate([*trials, replace(trials[0], snr_db=8)], **RELEASED_RULE, output=folder)
    assert files(folder) == files(RELEASED)


def test_a_folder_with_other_files_is_refused_and_kept(tmp_path):
    (tmp_path / "results.csv").write_text("mine")
    with pytest.raises(ValueError, match="not empty"):
        simulate([SymbolTrial(SMALL, 0)], output=tmp_path)
    assert files(tmp_path) == {"results.csv": b"mine"}


def scaled(w, bins, weight):
    return Model(weight).estimate(w, bins)


def curves(*makers):
    trials = [SymbolTrial(SMALL, snr, make(), metric="nmse") for make in makers for snr in (0, 5)]
    return labels(simulate(trials, max_draws=1))


def test_functions_of_one_name_are_two_curves_and_one_made_for_each_snr_is_one():
    good, bad = Model(1.0), Model(0.5)
    for makers in (
        (lambda: good.estimate, lambda: bad.estimate),
        (lambda: partial(scaled, weight=1), lambda: partial(scaled, weight=0.5)),
        (
            lambda: lambda w, bins: good.estimate(w, bins),
            lambda: lambda w, bins: bad.estimate(w, bins),
        ),
    ):
        a, also_a, b, also_b = curves(*makers)
        assert a == also_a != b == also_b


def test_the_results_of_a_users_channel_state_no_paths_or_delays_of_ours():
    def three_paths(w, rng, draws):
        return Paths([1, 0.5, 0.5], [0, 1, 1], [0, -1, 1])

    trial = SymbolTrial(SMALL, 30, "ml", metric="nmse", channel=three_paths)
    told = replace(trial, estimator_options={"path_count": 3})
    result, expected = simulate([trial, told], max_draws=20)
    assert not {"paths", "delays"} & result.settings.keys()
    assert result.measures == expected.measures


def test_an_option_named_like_a_setting_does_not_hide_it():
    def own(w, bins, *, paths):
        return Paths([paths], [0], [0])

    trials = [SymbolTrial(SMALL, 0, own, estimator_options={"paths": n}) for n in (1, 2)]
    results = simulate(trials, max_draws=1)
    assert abscissa(results) == "estimator_paths" and results[0].settings["paths"] == 5
