import csv
import itertools
import json
import re
import shlex
import shutil
import signal
from pathlib import Path

import pytest

from gr_afdm import Waveform
from gr_afdm.cli.options.settings import parse_settings
from gr_afdm.cli.options.trials import make_trials
from gr_afdm.study import simulate
from gr_afdm.study.sweeps.results import abscissa, labels
from tests.endpoints.running import command
from tests.study import running

PAPER, SDR = Waveform.preset("paper"), Waveform.preset("sdr")
MANUAL = (Path(__file__).parents[3] / "docs/simulate.md").read_text(encoding="utf-8")


def blocks(language, heading):
    return re.findall(f"```{language}\n(.*?)```", MANUAL.partition(heading)[2], re.DOTALL)


def test_the_manuals_own_estimator_runs_and_beats_least_squares(tmp_path):
    (tmp_path / "ridge.py").write_text(blocks("python", "## Your own estimator")[0])
    line = blocks("sh", "## Your own estimator")[0]
    line = line.replace("ridge.py", f"{tmp_path}/ridge.py").replace("mine", f"{tmp_path}/mine")
    points = command(*shlex.split(line)[1:], "--max-draws=250")["points"]
    at_20_db = [point["nmse_db"] for point in points if point["settings"]["snr_db"] == 20]
    strong, weak, least_squares, joint = at_20_db
    assert joint < weak < strong < least_squares


def test_the_manuals_python_example_prints_a_falling_ber(capsys):
    exec(blocks("python", "## From Python")[0], {})
    lines = capsys.readouterr().out.splitlines()
    first, second = (float(line.split()[1]) for line in lines)
    assert first > second > 0


def test_a_sweep_that_is_interrupted_and_then_killed_resumes_to_the_same_numbers(tmp_path):
    arguments, gate = running.gated_sweep(tmp_path)
    whole = command(*arguments, "--workers=1", f"--output={tmp_path}/whole")
    arguments.append(f"--workers={running.THREADS}")
    for number in (signal.SIGINT, signal.SIGKILL):
        folder = tmp_path / number.name
        status, complaints = running.stop_halfway(arguments, gate, folder, number)
        assert (status, complaints) == (130 if number == signal.SIGINT else -9, "")
        assert running.finished(folder) == 2
        assert command(*arguments, f"--output={folder}")["points"] == whole["points"]
    with (tmp_path / "gated.py").open("a") as file:
        file.write("# edited\n")
    with pytest.raises(ValueError, match="other settings: estimator"):
        command(*arguments, f"--output={folder}")


def test_an_option_goes_only_to_the_methods_that_have_it():
    changes = ["resolution=5,20", "subcarriers=256,300"]
    given = {"snr": "0:10:5", "estimator": "mf,joint", "changes": changes}
    trials = make_trials(PAPER, "ber", given)
    assert [trial.estimator for trial in trials] == 12 * ["mf"] + 6 * ["joint"]
    assert trials[-1].waveform.c2 == Waveform(300, 4, 2).c2
    assert [trial.snr_db for trial in trials[:3]] == [0, 5, 10]


@pytest.mark.parametrize(
    ("given", "said"),
    [
        ({"snr": "ten"}, "--snr"),
        ({"snr": "0:10:0"}, "--snr"),
        ({"snr": "10:0:1"}, "--snr"),
        ({"snr": "nan"}, "--snr"),
        ({"snr": "0:1e12:1"}, "at most"),
        ({"snr": "0:100:1", "paths": "1:200:1"}, "limit"),
        ({"estimator": "best"}, "known, bound"),
        ({"estimator": "nowhere.py:f"}, "not a file"),
        ({"estimator": "math:nothing"}, "no function"),
        ({"channel": "fog"}, "channel"),
        ({"paths": "2.5"}, "--paths"),
        ({"changes": ["resolution"]}, "not understood"),
        ({"changes": ["rounds=3"]}, "rounds"),
        ({"changes": ["subcarriers=64"]}, "no data bins"),
        ({"mcs": "qpsk-1/2"}, "--mcs does not apply"),
        ({"channel": "awgn", "doppler": "1k"}, "--doppler does not apply"),
        ({"channel": "awgn", "paths": "3"}, "--paths does not apply"),
        ({"channel": "leo"}, "--metric loss"),
        ({"pilot": False}, "Use 'known'"),
    ],
)
def test_a_bad_sweep_is_refused_by_name(given, said):
    with pytest.raises(ValueError, match=said):
        make_trials(PAPER, "ber", {"snr": "10"} | given)


def test_packet_sweeps_take_engineers_numbers_and_refuse_the_symbol_links_options():
    given = {"snr": "8", "doppler": "0:2k:1k", "channel": "eva,etu"}
    trials = make_trials(SDR, "loss", given)
    assert [(t.channel, t.doppler) for t in trials[2:4]] == [("eva", 2000), ("etu", 0)]
    with pytest.raises(ValueError, match="--modulation does not apply"):
        make_trials(SDR, "loss", given | {"modulation": "qpsk"})


SETTINGS = """version = 1
packets = {mcs = "16qam-1/2", packet_size = 40}
receiver = {estimator = "mf-gfs"}
channel = {snr = "-5 dB", profile = "epa", doppler = "1 kHz", delay_spread = "2us", seed = 7}
"""


@pytest.fixture
def sweep(tmp_path):
    """One point of a sweep with a settings file: its numbers and its settings."""
    folders = (tmp_path / str(number) for number in itertools.count())

    def run(text, *arguments):
        (tmp_path / "link.toml").write_text(text)
        rule = "--output", next(folders), "--max-draws", 4
        (point,) = command("simulate", "--settings", tmp_path / "link.toml", *rule, *arguments)[
            "points"
        ]
        return point | point["settings"]

    return run


def test_a_settings_file_sets_the_packets_the_receiver_and_the_channel(sweep, tmp_path):
    lost = sweep(SETTINGS, "--metric", "loss")
    channel = {"channel": "epa", "doppler_hz": 1000, "channel_max_delay": 2e-6, "snr_db": -5}
    expected = {"mcs": "16qam-1/2", "packet_size": 40, "estimator": "mf-gfs", "loss": 1}
    assert (expected | channel).items() <= lost.items() and "paths" not in lost
    assert json.loads((tmp_path / "0/results.json").read_text())["sweep"]["seed"] == 7
    typed = sweep(SETTINGS, "--metric", "loss", "--snr", "40dB", "--channel", "awgn")
    assert (typed["channel"], typed["loss"]) == ("awgn", 0) and "doppler_hz" not in typed
    assert (channel | {"modulation": "16qam"}).items() <= sweep(SETTINGS).items()


def settings_with(fault):
    packets = 'packets = {mcs = "64qam-3/4", packet_size = 1000}'
    return f'version = 1\n{packets}\nchannel = {{snr = 35, profile = "awgn", {fault}}}'


@pytest.mark.parametrize(
    ("fault", "key"),
    [
        ('interferer = "ook,60", phase_noise = "50k"', "interferers"),
        ('iq_imbalance = "10,40"', "iq_imbalance"),
        ("backoff = -20", "backoff_db"),
    ],
)
def test_a_fault_in_the_settings_costs_packets_and_is_in_the_results(fault, key):
    settings = parse_settings(settings_with(fault).encode())
    (result,) = simulate(make_trials(SDR, "loss", {}, settings), max_draws=2)
    assert result.errors == 2 and key in result.settings


@pytest.mark.parametrize(
    ("fault", "metric", "said"),
    [
        ('interferer = "tone,10"', "ber", "interferer. Remove them, or use --metric loss"),
        ("carrier_offset = 500", "nmse", "carrier_offset"),
        ("antennas = 2", "loss", "antennas. Remove them."),
    ],
)
def test_a_setting_that_a_sweep_cannot_apply_is_refused(fault, metric, said):
    with pytest.raises(ValueError, match=said):
        make_trials(SDR, metric, {}, parse_settings(settings_with(fault).encode()))


def test_files_with_the_same_text_and_other_weights_are_two_curves(tmp_path):
    text = """import pathlib, gr_afdm
def model(w, bins):
    return gr_afdm.Paths([float(pathlib.Path(__file__).stem[1:])], [0], [0])
"""
    for name in ("w1", "w2"):
        (tmp_path / f"{name}.py").write_text(text)
    both = f"--estimator={tmp_path}/w1.py:model,{tmp_path}/w2.py:model"
    run = "--metric=nmse", "--snr=9", "--channel=awgn", "--max-draws=2", f"--output={tmp_path}/out"
    right, double = command("simulate", both, *run)["points"]
    assert (right["nmse_db"], double["nmse_db"]) == (None, pytest.approx(0, abs=1e-6))
    with (tmp_path / "out/results.csv").open() as file:
        assert [row["curve"] for row in csv.DictReader(file)] == ["w1.py:model", "w2.py:model"]


@pytest.mark.parametrize("metric", ["ber", "loss"])
def test_a_measured_folder_serves_as_the_channel_of_each_waveform(metric, tmp_path):
    (measured,) = (Path(__file__).parents[2] / "released/0768407").glob("*/paths.csv")
    folder = shutil.copytree(measured.parent, tmp_path / "Roof 12:30, north")
    trials = make_trials(SDR, metric, {"snr": "30", "kinds": "AFDM,otfs", "channel": str(folder)})
    for result, name in zip(simulate(trials, max_draws=2), ("AFDM", "OTFS"), strict=True):
        assert (
            result.settings["channel"].startswith(f"{folder}@") and "paths" not in result.settings
        )
        assert result.settings["link"] == name and result.measures[metric].value < 0.01


def test_a_chosen_c2_stays_when_the_subcarriers_are_swept():
    chosen = Waveform(256, 4, 2, c2=0.001)
    trials = make_trials(chosen, "ber", {"snr": "9", "changes": ["subcarriers=256,512"]})
    assert [trial.waveform.c2 for trial in trials] == [0.001, 0.001]


@pytest.mark.parametrize(
    ("given", "along", "curves"),
    [
        ({"snr": "0,5", "changes": ["c2=0,0.001"]}, "snr_db", 2),
        ({"snr": "0,5", "changes": ["chip_rate=1e5,1e6"], "doppler": "500"}, "snr_db", 2),
        ({"snr": "9", "changes": ["subcarriers=256,512"]}, "subcarriers", 1),
        ({"snr": "9", "backoff": "0,3", "estimator": "known,bound"}, "backoff_db", 2),
    ],
)
def test_each_swept_setting_is_the_abscissa_or_tells_curves_apart(given, along, curves):
    results = simulate(make_trials(Waveform.preset("paper"), "ber", given), max_draws=1)
    assert (abscissa(results), len(set(labels(results)))) == (along, curves)


@pytest.mark.parametrize("metric", ["ber", "loss"])
def test_a_settings_file_names_the_waveforms(metric):
    settings = parse_settings(b'version = 1\n[packets]\nwaveform = "otfs,ocdm"')
    assert [t.kind for t in make_trials(SDR, metric, {"snr": "9"}, settings)] == ["otfs", "ocdm"]
