"""The commands as processes: compilation, start-up, speed and memory.

Compilation and start-up are timed beside those of an earlier commit, so this needs a git checkout.
"""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).parents[1]
_PACKETS = 500
_MAKE_BURSTS = f"""
import sys, numpy as np
from gr_afdm.bench.signals import Case, faded_bursts
bursts = faded_bursts(Case(), {_PACKETS}, np.random.default_rng(0))
bursts[:20000].tofile(sys.argv[1])
bursts.tofile(sys.argv[2])
np.tile(bursts, 20).tofile(sys.argv[3])
"""
_OFDM_RATE = "from gr_afdm.bench.flowgraphs import ofdm_rate; print(ofdm_rate(1.5).packets)"


class Run(NamedTuple):
    seconds: float
    megabytes: float


class Release(NamedTuple):
    """A tree of the source, and a folder for its kernels."""

    tree: Path
    kernels: Path

    def python(self, *arguments: object) -> Run:
        folders = {"PYTHONPATH": str(self.tree / "python"), "NUMBA_CACHE_DIR": str(self.kernels)}
        command, start = [sys.executable, *map(str, arguments)], time.perf_counter()
        quiet = dict.fromkeys(("stdout", "stderr"), subprocess.DEVNULL)
        process = subprocess.Popen(command, env=os.environ | folders, **quiet)
        _, status, usage = os.wait4(process.pid, 0)
        if status:
            raise RuntimeError(f"{arguments} failed")
        return Run(time.perf_counter() - start, usage.ru_maxrss / 1024)

    def afdm(self, *arguments: object) -> Run:
        return self.python("-m", "gr_afdm", *arguments)


def compare(name: str, releases: list[Release], turns: int, *arguments: object) -> None:
    times = [[each.afdm(*arguments).seconds for each in releases] for _ in range(turns)]
    now, before = map(min, zip(*times, strict=True))
    print(f"{name}: {now:.2f} s, {now / before:.2f}× the {before:.2f} s before", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--against", default="0768407", help="the earlier commit")
    commit = parser.parse_args().against
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        source = subprocess.check_output(["git", "-C", ROOT, "archive", commit, "python"])
        subprocess.run(["tar", "-x", "-C", folder], input=source, check=True)
        releases = [now := Release(ROOT, folder / "now"), Release(folder, folder / "before")]
        first = "loopback", "--preset", "sdr", "--input", ROOT / "LICENSE"
        compare("The first command", releases, 1, *first, "--output", folder / "LICENSE")

        one, small, large = (folder / f"{size}.cf32" for size in ("one", "small", "large"))
        now.python("-c", _MAKE_BURSTS, one, small, large)
        rx = "rx", "--sample-rate", "2M", "--output", os.devnull, "--input"
        for arguments in ("--help",), ("loopback", "--symbols", 1), (*rx, one):
            compare(f"Start-up of {arguments[0]}", releases, 5, *arguments)

        few, many = (now.afdm("loopback", "--symbols", count) for count in (20000, 200000))
        growth = many.megabytes / few.megabytes
        print(f"Memory of loopback: {few.megabytes:.0f} MB; {growth:.2f}× at ten times the symbols")
        rates, ratios = [], []
        for _ in range(5):
            short, long = now.afdm(*rx, small), now.afdm(*rx, large)
            rates.append(19 * _PACKETS / (long.seconds - short.seconds))
            stock = subprocess.check_output([sys.executable, "-c", _OFDM_RATE]).split()[-1]
            ratios.append(rates[-1] / float(stock))
        growth = long.megabytes / short.megabytes
        print(f"Memory of rx: {short.megabytes:.0f} MB; {growth:.2f}× at 20 times the samples")
        print(
            f"Speed of rx, without start-up: {statistics.median(rates):,.0f} packets/s, "
            f"{statistics.median(ratios):.2f}× ({min(ratios):.2f} to {max(ratios):.2f}) ofdm_rx's"
        )


if __name__ == "__main__":
    main()
