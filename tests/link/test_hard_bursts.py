"""Strong bursts from the soak's streams, on channels that can mislead one of the stages."""

import subprocess
import sys
from pathlib import Path

import pytest


def replayed(seed, number, stream="sdr"):
    """The soak's line on one burst."""
    command = [sys.executable, "-m", "benchmarks.soak", f"--seed={seed}", "--replay", stream]
    root = Path(__file__).parents[2]
    done = subprocess.run([*command, str(number)], cwd=root, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    (line,) = (each for each in done.stdout.splitlines() if each.startswith(f"Burst {number},"))
    return line


@pytest.mark.parametrize(
    ("seed", "number", "profile"),
    [(1, 4919, "eva"), (1, 4549, "eva"), (2, 3499, "etu")],
    ids=["clock", "carrier", "first pilots"],
)
def test_merged_paths_that_fade_are_not_taken_for_a_drift(seed, number, profile):
    assert replayed(seed, number).endswith(f"over {profile}, untouched; arrived")


def test_a_burst_arrives_although_its_channels_peaks_were_taken_for_interference():
    assert replayed(4, 609).endswith("ldpc-64qam-5/6 over rayleigh, untouched; arrived")


def test_a_burst_arrives_although_a_false_lock_starts_with_it():
    assert replayed(7, 9445, "test-packets").endswith("over eva, untouched; arrived")
