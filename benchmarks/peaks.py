"""The peak power that a packet needs, with `--papr auto` and with the plain limiter.

The peak is that of the continuous signal, over all bursts, and the noise is that in 1 MHz. Each
packet has its own arrival time, carrier offset and clock offset. docs/networking.md has the table.
"""

import argparse
from itertools import product

import numpy as np
from scipy.signal import resample_poly, welch

from benchmarks.link import RAYS
from benchmarks.schemes import SDR, Packet, arrives
from gr_afdm import Receiver, transmit
from tests import air

LOADS = ("ldpc-qpsk-1/2", 500, -1), ("ldpc-16qam-3/4", 1500, 8)
"""A scheme, a size, and an SNR of the mean power at which every packet is lost."""
CHANNELS = air.steady, lambda _: (RAYS.gain, RAYS.delay, RAYS.doppler)
MAX_LOSS, BAND_EDGE = 0.05, 700e3


def needed_snr(packets: list[Packet], too_low_db: float) -> float:
    """The least SNR that loses at most MAX_LOSS. A packet that has arrived is not tried higher."""
    receiver, lost, snr_db = Receiver(SDR, workers=1), packets, too_low_db
    for step in (1, 0.3, 0.1):
        while snr_db < 40:
            still = [packet for packet in lost if not arrives(receiver, packet, snr_db + step)]
            if len(still) <= MAX_LOSS * len(packets):
                break
            lost, snr_db = still, snr_db + step
    return snr_db + step


def row(mcs: str, size: int, too_low_db: float, papr: str | None, count: int) -> list[str]:
    rng = np.random.default_rng(0)
    payloads = [rng.bytes(size) for _ in range(count)]
    bursts = [transmit(SDR, payload, mcs, papr=papr) for payload in payloads]
    peak = max(abs(resample_poly(burst, 4, 1, window=("kaiser", 8))).max() for burst in bursts) ** 2
    ratio_db = 10 * np.log10(peak / np.mean(np.abs(bursts) ** 2))
    needs = []
    for channel in CHANNELS:
        packets = []
        for payload, burst in zip(payloads, bursts, strict=True):
            signal = np.pad(air.over_the_air(rng, burst, channel(rng), np.inf), 500)
            noise = air.noise(rng, len(signal), 2 * peak).astype(np.complex64)
            packets.append((payload, signal, noise))
        needs.append(needed_snr(packets, too_low_db + ratio_db))
    hertz, density = welch(
        np.ravel(bursts), air.SAMPLE_RATE, nperseg=1024, return_onesided=False, detrend=False
    )
    outside_db = 10 * np.log10(density[abs(hertz) > BAND_EDGE].sum() / density.sum())
    figures = (f"{value:.1f}".replace("-", "−") for value in (ratio_db, *needs, outside_db))
    return [f"{size:,} B of `{mcs}`", f"`{papr}`" if papr else "None given", *figures]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--packets", type=int, default=200)
    count = parser.parse_args().packets
    print(
        "| Packet | `--papr` | Peak over mean, dB | Peak over noise for 5% loss, dB "
        "| The same on three rays | Power past ±700 kHz, dB |"
    )
    print("|---|---|---|---|---|---|")
    for load, papr in product(LOADS, (None, "auto")):
        print("| " + " | ".join(row(*load, papr, count)) + " |", flush=True)


if __name__ == "__main__":
    main()
