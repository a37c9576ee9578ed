"""The accuracy and memory of `afdm measure`, on a channel that shares no code with the modem."""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from scipy.stats import norm

from tests import air

RATE = "--sample-rate", "2M"
POWER = 0.35**2
# Two thirds and a third of the power, so each spread is √2/3 of the distance between the rays.
RAYS = np.sqrt([2 / 3, 1 / 3]), np.array([0, 2.4e-6]), np.array([900, -600])
SPREADS = {"delay_spread_s": 2.4e-6 * 2**0.5 / 3, "doppler_spread_hz": 1500 * 2**0.5 / 3}


class Bench:
    def __init__(self, folder: Path) -> None:
        self.folder, self.rng, self.runs, self.peak_mb = folder, np.random.default_rng(1), 0, 0.0
        self.seconds = 0.0

    def afdm(self, *arguments: Any) -> dict[str, Any]:
        command = [sys.executable, "-m", "gr_afdm", *map(str, arguments), *RATE, "--json"]
        with subprocess.Popen(command, cwd=self.folder, stdout=subprocess.PIPE) as process:
            assert process.stdout is not None
            report = json.load(process.stdout)
            usage = os.wait4(process.pid, 0)[2]
        self.peak_mb, self.seconds = usage.ru_maxrss / 1024, usage.ru_utime + usage.ru_stime
        return report

    def send(self, count: int, preset: str = "sdr") -> np.ndarray:
        self.afdm("tx", "--test-packets", count, "--preset", preset, "--output", "sent.cf32")
        return np.memmap(self.folder / "sent.cf32", np.complex64, "r")

    def add_noise(self, samples: np.ndarray, snr_db: float) -> None:
        noise = air.noise(self.rng, len(samples), 2 * POWER / 10 ** (snr_db / 10))
        (samples + noise).astype(np.complex64).tofile(self.folder / "heard.cf32")

    def measure(self, preset: str = "sdr", source: str = "heard.cf32") -> dict[str, Any]:
        self.runs += 1
        options = "--preset", preset, "--estimator", "joint,mf-gfs", "--no-figures"
        return self.afdm("measure", "--input", source, "--output", self.runs, *options)


def both(report: dict[str, Any], text: str) -> str:
    return " | ".join(text.format(**row) for row in report["results"])


def spread_errors(values: dict[str, Any], prefix: str = "") -> str:
    return ", ".join(f"{values[prefix + key] / true - 1:+.1%}" for key, true in SPREADS.items())


def memory(bench: Bench) -> str:
    """A child's peak includes its parent's at the fork, so this runs while that is small."""
    peaks = []
    for count in (10, 100, 1000):  # The first run may compile.
        bench.send(count)
        bench.measure(source="sent.cf32")
        peaks.append(bench.peak_mb)
    return f"Peak memory: {peaks[1]:.0f} MB for 100 packets, {peaks[2]:.0f} MB for 1,000."


def error_rates(bench: Bench) -> None:
    rng = bench.rng
    bursts = [
        air.propagate(burst, air.steady(rng), rng.uniform(-1e4, 1e4), rng.uniform(-20, 20))
        for burst in bench.send(300, "paper").reshape(300, -1)
    ]
    bench.add_noise(np.concatenate(bursts), 20)
    print("| Case | Expected | `joint` | `mf-gfs` |\n|---|---|---|---|")
    lost = both(bench.measure("paper"), "{lost} of {sent}")
    print(f"| Lost: `paper`, one path, 20 dB, ±10 kHz, ±20 ppm | | {lost} |")
    sent = np.array(bench.send(200))
    bench.add_noise(sent, 6)
    expected = norm.sf(np.sqrt(10**0.6 * 1024 / (773 + 10**2.3)))  # The pilot takes its share.
    raw = both(bench.measure(), "{raw_ber:.4f}")
    print(f"| `raw_ber`: QPSK in noise at 6 dB | {expected:.4f} | {raw} |")
    sent[: len(sent) // 10] = sent[-len(sent) // 10 :] = 0
    bench.add_noise(sent, 6)
    print(f"| `per`: the first and last tenth erased | 0.2 | {both(bench.measure(), '{per:g}')} |")


def spreads(bench: Bench) -> None:
    print(
        "\n| Error in the delay and Doppler spreads | Reported | `joint`'s own | `mf-gfs`'s own |"
    )
    print("|---|---|---|---|")
    for preset in ("sdr", "paper"):
        bench.add_noise(air.propagate(bench.send(30, preset), RAYS, 5e3, 15), 20)
        reports = {f"`{preset}`, two rays, 20 dB": bench.measure(preset)}
        bench.afdm(
            "channel", "--input", "sent.cf32", "--output", "heard.cf32", "--replay", bench.runs
        )
        reports["and after a replay"] = bench.measure(preset)
        for case, report in reports.items():
            own = " | ".join(spread_errors(row, "estimated_") for row in report["results"])
            print(f"| {case} | {spread_errors(report)} | {own} |")


def replay(bench: Bench) -> str:
    """The speed is the signal's length over the CPU time that it adds to a short run's."""
    bench.add_noise(air.propagate(bench.send(20), air.etu(bench.rng)), 20)
    bench.measure()
    tables = sum(path.stat().st_size for path in (bench.folder / str(bench.runs)).iterdir())
    share, seconds = tables / (bench.folder / "heard.cf32").stat().st_size, []
    for count in (10, 410):
        length = len(bench.send(count))
        bench.afdm("channel", "--input", "sent.cf32", "--output", "x.cf32", "--replay", bench.runs)
        seconds.append(bench.seconds)
    speed = length * 400 / 410 / 2e6 / (seconds[1] - seconds[0])
    return (
        f"ETU's tables are {share:.0%} of its samples' size, and replay at {speed:.1f}× real time."
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        bench = Bench(Path(name))
        peaks = memory(bench)
        error_rates(bench)
        spreads(bench)
        print(f"\n{peaks}\n{replay(bench)}")
