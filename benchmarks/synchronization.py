"""Headers that the synchronizer loses, and what a fractional delay costs the paper's waveform.

The channel shares no code with the modem. Each burst has its own draw, arrival time, carrier offset
and clock offset. Its payload is one byte, since nothing after the header matters here.
"""

import argparse
import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gr_afdm import Receiver, Waveform, transmit
from gr_afdm.link.format import burst
from gr_afdm.link.format.shaping import POWER
from gr_afdm.link.sync.synchronization import Synchronizer
from tests import air

SDR, WIDE, PAPER = map(Waveform.preset, ("sdr", "wide-doppler", "paper"))
WIDEST = dataclasses.replace(WIDE, max_delay=5, max_doppler=33, doppler_guard=0, pulse_tail=2)


class Case(NamedTuple):
    name: str
    waveform: Waveform
    channel: Callable[..., tuple[np.ndarray, ...]]
    snr_db: float
    doppler: float = 2e3
    offset: float = 5e4
    second: str = ""  # the second antenna's signal: "faded" or "none"


CASES = [
    Case("`sdr`, noise only", SDR, air.steady, -4),
    Case("`sdr`, noise only", SDR, air.steady, -6),
    Case("The same, and a second antenna with no signal", SDR, air.steady, -6, second="none"),
    Case("`sdr`, five paths", SDR, air.five_paths, 6.5),
    Case("`sdr`, five paths, two antennas", SDR, air.five_paths, 4, second="faded"),
    Case("`sdr`, five paths, offsets to ±250 kHz", SDR, air.five_paths, 12, offset=25e4),
    Case("`wide-doppler`, five paths to ±16 kHz", WIDE, air.five_paths, 10, 16e3),
    Case("`wide-doppler`, two rays at ±16 kHz", WIDE, air.corners, 10, 16e3),
    Case("No guard, five paths to ±32 kHz", WIDEST, air.five_paths, 10, 32e3),
]


def noisy(rng: np.random.Generator, samples: np.ndarray, snr_db: float) -> np.ndarray:
    noise = air.noise(rng, samples.size, 2 * POWER / 10 ** (snr_db / 10))
    return (samples + noise.reshape(samples.shape)).astype(np.complex64)


def headers_lost(case: Case, count: int, rng: np.random.Generator) -> int:
    synchronizer = Synchronizer(case.waveform, antennas=2 if case.second else 1)
    header = burst.Header(1, "qpsk-1/2", 7)
    sent, read = transmit(case.waveform, b"x", header.mcs, header.sequence), 0
    for _ in range(count):
        gain, delay, doppler = case.channel(rng, case.doppler)
        gains = {"": [gain], "none": [gain, 0 * gain], "faded": [gain, case.channel(rng)[0]]}
        impairments = case.offset * rng.uniform(-1, 1), rng.uniform(-40, 40), rng.uniform(0, 1500)
        rows = [air.propagate(sent, (g, delay, doppler), *impairments) for g in gains[case.second]]
        found = synchronizer.push(noisy(rng, np.array(rows), case.snr_db))
        read += sum(each.arrival.header == header for each in found)
    return count - read


def paper_evm_db(echo: float, snr_db: float, count: int, rng: np.random.Generator) -> float:
    """With MF-GFS and LMMSE, on a path and an echo 3 dB weaker that is so many chips late."""
    receiver, errors = Receiver(PAPER, estimator="mf-gfs"), []
    for _ in range(count):
        payload = rng.bytes(500)
        gain = np.sqrt([2 / 3, 1 / 3]) * np.exp(2j * np.pi * rng.random(2))
        paths = gain, np.array([0, echo * 1e-6]), rng.uniform(-2e3, 2e3, 2)  # A chip is 1 µs there.
        samples = transmit(PAPER, payload, "qpsk-1/2")
        samples = air.propagate(samples, paths, 3e4, 20, rng.uniform(0, 1500))
        (reception,) = receiver.push(noisy(rng, samples, snr_db))
        sent = burst.build(PAPER, payload, "qpsk-1/2", 0)
        errors.append(np.mean(abs(reception.first_pass.symbols - sent) ** 2))
    return 10 * np.log10(np.mean(errors))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--bursts", type=int, default=2000)
    count, rng = parser.parse_args().bursts, np.random.default_rng(1)
    print(f"| Channel | SNR | Headers lost of {count:,} |\n|---|---|---|")
    for case in CASES:
        print(
            f"| {case.name} | {case.snr_db:g} dB | {headers_lost(case, count, rng)} |", flush=True
        )
    print("\n| Echo's delay, chips | EVM at 20 dB SNR | At 40 dB |\n|---|---|---|")
    for echo in (2, 2.1, 2.25, 2.5):
        cells = (f"{paper_evm_db(echo, snr_db, 20, rng):.1f} dB |" for snr_db in (20, 40))
        print(f"| {echo} |", *cells, flush=True)


if __name__ == "__main__":
    main()
