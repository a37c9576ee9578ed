"""The accuracy, false alarms, speed and memory of `afdm sense`.

    python -m benchmarks.sensing [FOLDER]

The scenes come from a channel that shares no code with the modem. The plot goes to FOLDER.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from gr_afdm.study.output.figure import Curve, Figure, Panel
from gr_afdm.study.output.plot import save_figure
from tests.sensing.scenes import SDR, STILL, bursts, heard, noisy, sense, through

PACKETS, SNR_DB, DRAWS = 100, 30, 20
LEVELS_DB = np.array([-60, -45, -30, -15])
DELAY, DOPPLER = 7.3e-6, 211.7
TARGETS = [(2.3e-6, 1160, -15), (1e-6, 200, -35), (6e-6, -30, -45)]


def cramer_rao(seconds: float) -> tuple[np.ndarray, np.ndarray]:
    """Of delay in seconds and Doppler in hertz, for one echo of a known signal in white noise.

    Each is 1 / (2π · spread · √(2 E/N0)), with the signal's RMS bandwidth or RMS duration.
    """
    rate, rolloff = SDR.chip_rate, SDR.air_rolloff
    snr = seconds * rate * 10 ** ((SNR_DB + LEVELS_DB) / 10)
    bandwidth = rate * np.sqrt(1 / 12 + rolloff**2 * (1 / 4 - 2 / np.pi**2))
    scale = 2 * np.pi * np.sqrt(2 * snr)
    return 1 / (scale * bandwidth), 1 / (scale * seconds / np.sqrt(12))


def accuracy(folder: Path) -> None:
    sent, errors = bursts(PACKETS), []
    still, echo = through(sent, STILL), through(sent, [(DELAY, DOPPLER, 0)])
    for level in LEVELS_DB:
        found = []
        for seed in range(DRAWS):
            gain = 10 ** (level / 20) * np.exp(2j * np.pi * seed / DRAWS)
            (target,) = sense(noisy(still + gain * echo, SNR_DB, seed))["targets"]
            found.append((target["delay_s"] - DELAY, target["doppler_hz"] - DOPPLER))
        errors.append(np.sqrt(np.mean(np.square(found), axis=0)))
    panels, labels = [], ("RMS error of delay (ns)", "RMS error of Doppler (mHz)")
    bounds = cramer_rao(len(sent) / 2e6)
    for label, unit, error, bound in zip(
        labels, (1e9, 1e3), np.array(errors).T, bounds, strict=True
    ):
        curves = [
            Curve("afdm sense", LEVELS_DB, error * unit, "ours", draws=[DRAWS] * len(error)),
            Curve("Cramér-Rao bound", LEVELS_DB, bound * unit, "bound"),
        ]
        panels.append(Panel("Power from the direct path (dB)", label, curves, log_y=True))
        cells = zip(LEVELS_DB, error * unit, bound * unit, strict=True)
        print(f"{label}:", ", ".join("{} dB {:.2g} (bound {:.2g})".format(*cell) for cell in cells))
    save_figure(Figure("sensing-errors", "One target among still echoes", panels), folder)


def false_alarms() -> None:
    """Short dwells at a low SNR, where noise sets the threshold and not the −65 dB floor."""
    scene = through(bursts(8), STILL)
    for stated, dwells in ((0.1, 200), (0.01, 1000)):
        reports = (sense(noisy(scene, 10, seed), false_alarm=stated) for seed in range(dwells))
        count = sum(bool(report["targets"]) for report in reports)
        print(
            f"False alarms at a stated {stated}: {count} of {dwells} dwells, {count / dwells:.3f}"
        )


def command_cost(folder: Path, source: str, seconds: float) -> np.ndarray:
    """Seconds on the clock, seconds of processor time, and peak megabytes."""
    with tempfile.TemporaryDirectory() as output:
        options = "--sample-rate", "2M", "--frequency", "5.8G", "--duration", str(seconds)
        command = [sys.executable, "-m", "gr_afdm", "sense", "--input", source, "--output", output]
        start = time.perf_counter()
        with subprocess.Popen([*command, *options], cwd=folder, stdout=subprocess.DEVNULL) as child:
            _, status, usage = os.wait4(child.pid, 0)
    assert status == 0
    processor = usage.ru_utime + usage.ru_stime
    return np.array([time.perf_counter() - start, processor, usage.ru_maxrss / 1024])


def speed_and_memory() -> None:
    """A child's peak includes its parent's at the fork, so this runs while that is small."""
    afdm, paths = f"{sys.executable} -m gr_afdm", [*STILL, *TARGETS]
    scene = " ".join("--path {},{},{}".format(*path) for path in paths)
    with tempfile.TemporaryDirectory() as name:
        subprocess.run(
            f"{afdm} tx --test-packets 2500 --output - | {afdm} channel --sample-rate 2M {scene} "
            f"--snr {SNR_DB} --carrier-offset 12k --clock-ppm 20 --output scene.cf32",
            shell=True,
            check=True,
            cwd=name,
            capture_output=True,
        )
        _, short, long = (command_cost(Path(name), "scene.cf32", s) for s in (0.1, 3, 18))
    clock, processor, _ = (long - short) / 15
    print(f"Each second of capture takes {clock:.2f} s, and {processor:.2f} s of processor time.")
    print(f"Peak memory: {short[2]:.0f} MB for 3 s, {long[2]:.0f} MB for 18 s.")


def nearest_targets() -> None:
    for chips in (0.25, 0.5, 0.75, 1):
        report = sense(heard(bursts(PACKETS), [(chips * 1e-6, 30, -45)], ppm=20))
        errors = [f"{row['delay_s'] * 1e9 - chips * 1e3:+.0f} ns" for row in report["targets"]]
        print(f"A walker at −45 dB, {chips} chips behind: {', '.join(errors) or 'not reported'}")


if __name__ == "__main__":
    speed_and_memory()
    accuracy(Path(sys.argv[1] if len(sys.argv) > 1 else "."))
    false_alarms()
    nearest_targets()
