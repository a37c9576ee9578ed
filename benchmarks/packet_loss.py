"""Packet loss of `afdm rx`, through a channel that shares no code with the modem.

Each packet has its own channel draw, arrival time, carrier offset and clock offset. Prints the
table; with --plot FILE, draws loss against SNR and against Doppler instead.
"""

import argparse
import subprocess
import sys
import tempfile
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gr_afdm import Waveform
from gr_afdm.link.transmitter import transmit
from tests import air


class Case(NamedTuple):
    name: str
    channel: Callable[..., tuple[np.ndarray, ...]]
    size: int = 500
    mcs: str = "qpsk-1/2"
    cheap: bool = False
    preset: str = "sdr"
    doppler: float = 2e3
    offsets: tuple[float, float] = (50e3, 40)  # the largest, in hertz and ppm
    antennas: int = 1
    options: tuple[str, ...] = ()


STEADY = Case("noise only", air.steady)
FIVE = Case("five paths", air.five_paths)
ETU = Case("ETU, 8-bit converter", air.etu, cheap=True)
LARGE = Case("five paths, 4096 B, 16qam-3/4", air.five_paths, 4096, "16qam-3/4")
CORNERS = Case("two paths at the limits", air.corners)
TABLE = [(STEADY, 5), (FIVE, 11), (ETU, 11), (LARGE, 22), (FIVE, 25), (ETU, 25), (CORNERS, 25)]
TABLE += [(Case("flat, fast fading", air.flat), 25)]

LDPC = "ldpc-qpsk-1/2"
WIDE = Case("wide-doppler", air.five_paths, preset="wide-doppler", doppler=16e3, offsets=(30e3, 20))
PAPER = Case("paper, mf-gfs", air.steady, preset="paper", offsets=(10e3, 20))
TABLE += [
    (FIVE._replace(name="five paths, ±250 kHz", offsets=(250e3, 40)), 12),
    (STEADY._replace(name="noise only, LDPC", mcs=LDPC), 1.8),
    (STEADY._replace(name="noise only, ldpc-bpsk-1/4", mcs="ldpc-bpsk-1/4"), -4),
    (FIVE._replace(name="five paths, LDPC", mcs=LDPC), 6.5),
    (FIVE._replace(name="five paths, two antennas", antennas=2), 4),
    (WIDE, 10),
    (WIDE, 25),
    (WIDE._replace(name="wide-doppler, rays at the edges", channel=air.edges), 10),
    (PAPER._replace(options=("--estimator", "mf-gfs", "--equalizer", "lmmse")), 20),
]


def lost(case: Case, snr_db: float, packets: int, seed: int, doppler: float | None = None) -> int:
    """How many packets did not arrive. A wrong payload raises."""
    w, rng = Waveform.preset(case.preset), np.random.default_rng([seed, round(10 * abs(snr_db))])
    sent = [rng.bytes(case.size) for _ in range(packets)]
    with tempfile.TemporaryDirectory() as folder:
        output, inputs = Path(folder, "payloads"), [Path(folder, f"{i}.cf32") for i in (1, 2)]
        with inputs[0].open("wb") as first, inputs[1].open("wb") as second:
            for sequence, payload in enumerate(sent):
                burst = transmit(w, payload, case.mcs, sequence)
                paths = case.channel(rng, case.doppler if doppler is None else doppler)
                if case.antennas == 2:
                    samples, other = air.to_two_antennas(rng, burst, paths, snr_db)
                    second.write(other)
                else:
                    samples = air.over_the_air(rng, burst, paths, snr_db, *case.offsets)
                first.write(air.cheap_converter(samples) if case.cheap else samples)
        command = [sys.executable, "-m", "gr_afdm", "rx", "--preset", case.preset, *case.options]
        command += [f"--input={file}" for file in inputs[: case.antennas]]
        command += ["--sample-rate", "2M", "--output", str(output)]
        done = subprocess.run(command, capture_output=True, text=True)
        if done.returncode not in (0, 3):  # 3 says that packets were lost.
            raise RuntimeError(done.stderr)
        data = output.read_bytes()
    arrived = {data[i : i + case.size] for i in range(0, len(data), case.size)}
    if not arrived <= set(sent):
        raise AssertionError("A wrong payload was delivered.")
    return packets - len(arrived)


def plot(path: Path, packets: int, seed: int) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(10, 3.8), layout="constrained")
    by_snr, by_doppler = figure.subplots(1, 2, sharey=True)
    sweeps = {STEADY: (2, 3, 4, 5), FIVE: (5, 7, 9, 11), ETU: (4, 6, 8), LARGE: (16, 18, 20, 22)}
    dopplers = (0, 1, 2, 3, 4, 5, 6)

    def draw(axes, xs, counts, label: str, marker: str) -> None:
        axes.semilogy(xs, np.maximum(list(counts), 0.5) / packets, marker=marker, label=label)

    with ThreadPoolExecutor(2) as pool:
        for (case, snrs), marker in zip(sweeps.items(), "os^D", strict=True):
            counts = pool.map(partial(lost, case, packets=packets, seed=seed), snrs)
            draw(by_snr, snrs, counts, case.name, marker)
        for snr, marker in ((11, "s"), (20, "v")):
            counts = pool.map(partial(lost, FIVE, snr, packets, seed), 1e3 * np.array(dopplers))
            draw(by_doppler, dopplers, counts, f"five paths, {snr} dB", marker)
    by_snr.set(xlabel="SNR (dB)", ylabel="Packet loss", title="Doppler to ±2 kHz")
    by_doppler.set(xlabel="Largest Doppler shift (kHz)", title="500 B, qpsk-1/2")
    for axes in (by_snr, by_doppler):
        axes.axhline(0.5 / packets, color="grey", linestyle=":", label="no packet lost")
        axes.set_ylim(0.3 / packets, 30)
        axes.set_yticks([0.01, 0.1, 1])
        axes.grid(alpha=0.3)
        axes.legend(fontsize=8, ncols=2, loc="upper center")
    figure.savefig(path, dpi=100)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--packets", type=int, default=2000)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--plot", type=Path)
    options = parser.parse_args()
    if options.plot:
        plot(options.plot, options.packets, options.seed)
        return
    for case, snr_db in TABLE:
        count = lost(case, snr_db, options.packets, options.seed)
        print(f"{case.name}, {snr_db} dB: {count} of {options.packets} lost", flush=True)


if __name__ == "__main__":
    main()
