"""Packet loss beside other signals, with interference suppression on and off.

The channel and the interferers share no code with the modem. Each 500-byte qpsk-1/2 packet has its
own channel, offsets and interferer, at 20 dB SNR. Prints the table; with --plot FILE, draws loss
against the interferer's level instead; with --cost, measures what suppression costs a clean band.
"""

import argparse
import time
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gr_afdm import Receiver, Waveform, transmit
from gr_afdm.link.warm_up import warm_up_receiver
from tests import air
from tests import interferers as make

WAVEFORM = Waveform.preset("sdr")
RMS = 0.35  # of a burst


class Case(NamedTuple):
    name: str
    level_db: float
    interferers: tuple[Callable[..., np.ndarray], ...]
    channel: Callable[..., tuple[np.ndarray, ...]] = air.five_paths


OOK = Case("OOK, 2.4 kbaud", 20, (make.ook,))
FSK = Case("FSK, ±15 kHz", 20, (make.fsk,))
CHIRPS = Case("125 kHz chirps", 20, (make.chirps,))
IMPULSES = Case("12 µs impulses", 20, (make.impulses,))
HOPPER = Case("hopping FSK", 15, (make.hopper,))
TWO = Case("OOK and chirps", 15, (make.ook, make.chirps))
WIDE = Case("FSK, ±50 kHz", 20, (partial(make.fsk, baud=38400, deviation=5e4),))
DENSE = Case("dense pulses, one path", 0, (make.pulses,), air.steady)
PLOTTED = OOK, FSK, CHIRPS, IMPULSES, HOPPER, TWO, WIDE, DENSE
TABLE = (
    *PLOTTED,
    Case("transponders, one path", 0, (make.transponders,), air.steady),
    Case("FSK and impulses", 15, (make.fsk, make.impulses)),
    Case("FSK and hopping FSK", 15, (make.fsk, make.hopper)),
    Case("two hopping FSK", 15, (make.hopper, make.hopper)),
    Case("500 kHz chirps", 20, (partial(make.chirps, bandwidth=5e5),)),
    Case("100 kHz of noise", 20, (make.band_of_noise,)),
    Case("300 kHz of noise", 20, (partial(make.band_of_noise, bandwidth=3e5),)),
    Case("steady tone", 30, (make.tone,)),
)


@cache
def clean_bursts(channel, snr_db: float, packets: int, seed: int):
    rng = np.random.default_rng(seed)
    sent = [rng.bytes(500) for _ in range(packets)]
    bursts = (transmit(WAVEFORM, payload, "qpsk-1/2") for payload in sent)
    return sent, [air.over_the_air(rng, burst, channel(rng), snr_db) for burst in bursts]


def interfered(case: Case, packets: int, seed: int) -> tuple[list[bytes], np.ndarray]:
    sent, bursts = clean_bursts(case.channel, 20.0, packets, seed)
    rng, amplitude = np.random.default_rng([seed, 1]), RMS * 10 ** (case.level_db / 20)
    parts = [b + amplitude * sum(each(rng, len(b)) for each in case.interferers) for b in bursts]
    return sent, np.concatenate(parts, dtype=np.complex64)


def receive(sent: list[bytes], samples: np.ndarray, suppress: bool) -> tuple[int, float]:
    """How many packets did not arrive, and the processor's seconds. A wrong payload raises."""
    receiver = Receiver(WAVEFORM, workers=1, suppress_interference=suppress)
    start = time.process_time()
    receptions = receiver.push(samples) + receiver.flush()
    seconds = time.process_time() - start
    arrived = {each.payload for each in receptions} - {None}
    if not arrived <= set(sent):
        raise AssertionError("A wrong payload was delivered.")
    return len(sent) - len(arrived), seconds


def print_table(packets: int, seed: int) -> None:
    sent, clean = interfered(Case("none", 0, ()), packets, seed)
    usual = receive(sent, clean, True)[1]
    for case in TABLE:
        sent, samples = interfered(case, packets, seed)
        (on, seconds), (off, _) = receive(sent, samples, True), receive(sent, samples, False)
        print(
            f"{case.name}, {case.level_db:+} dB: {on} of {packets} lost, {off} with suppression "
            f"off; {seconds / usual:.1f} times a clean band's time",
            flush=True,
        )


def print_cost(packets: int, seed: int) -> None:
    for channel, snr_db in ((air.steady, 3), (air.five_paths, 7), (air.five_paths, 20)):
        sent, bursts = clean_bursts(channel, snr_db, packets, seed)
        samples, rounds = np.concatenate(bursts), 7 if snr_db == 20 else 1
        runs = [[receive(sent, samples, on) for on in (True, False)] for _ in range(rounds)]
        (on, with_it), (off, without) = np.min(runs, axis=0)
        print(
            f"{channel.__name__}, {snr_db} dB: {on:.0f} of {packets} lost, {off:.0f} with "
            f"suppression off; {with_it / without - 1:+.1%} of time",
            flush=True,
        )


def plot(path: Path, packets: int, seed: int) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(10, 5), layout="constrained")
    panels = figure.subplots(2, 4, sharey=True).ravel()
    for case, axes in zip(PLOTTED, panels, strict=True):
        levels = (-10, -5, 0, 5, 10, 15) if case is DENSE else (-10, 0, 10, 15, 20, 25, 30, 40)
        streams = (interfered(case._replace(level_db=level), packets, seed) for level in levels)
        lost = np.array([[receive(*each, on)[0] for on in (False, True)] for each in streams])
        axes.plot(levels, 100 * lost[:, 0] / packets, "s--", color="C3", label="suppression off")
        axes.plot(levels, 100 * lost[:, 1] / packets, "o-", color="C0", label="on")
        axes.set_title(case.name, fontsize=10)
        axes.grid(alpha=0.3)
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper right", ncols=2)
    figure.supxlabel("Interferer over the bursts (dB)", fontsize=10)
    figure.supylabel("Packets lost (%)", fontsize=10)
    figure.savefig(path, dpi=100)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--packets", type=int, default=300)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--plot", type=Path)
    parser.add_argument("--cost", action="store_true")
    options = parser.parse_args()
    warm_up_receiver(WAVEFORM)
    if options.plot:
        plot(options.plot, options.packets, options.seed)
    else:
        (print_cost if options.cost else print_table)(options.packets, options.seed)


if __name__ == "__main__":
    main()
