"""Each scheme's data rate and the SNR that it needs, as the table of docs/waveforms.md.

The channel is that of tests/air.py, which shares no code with the modem. Each packet has its own
draw of it, arrival time, carrier offset (±50 kHz) and clock offset (±40 ppm).
"""

import argparse
from collections.abc import Callable

import numpy as np

from gr_afdm import Receiver, Waveform, transmit
from gr_afdm.link.schemes import SCHEMES
from tests import air

SHORT, LONG, MAX_LOSS = 500, 4096, 0.03
STEP_DB, SNR_RANGE_DB = 0.25, (-8, 32)
SDR = Waveform.preset("sdr")

Channel = Callable[..., tuple[np.ndarray, ...]]
Packet = tuple[bytes, np.ndarray, np.ndarray]
"""A payload, its burst as it arrives, and noise for an SNR of 0 dB."""


def data_rate(mcs: str, size: int) -> float:
    """In kbit/s, for bursts back to back."""
    return 8e-3 * size * air.SAMPLE_RATE / len(transmit(SDR, bytes(size), mcs))


def draw_packet(mcs: str, channel: Channel, size: int, seed: int) -> Packet:
    rng = np.random.default_rng(seed)
    burst = transmit(SDR, payload := rng.bytes(size), mcs)
    signal = np.pad(air.over_the_air(rng, burst, channel(rng), np.inf), 500)
    noise = air.noise(rng, len(signal), 2 * np.mean(abs(burst) ** 2))
    return payload, signal, noise.astype(np.complex64)


def arrives(receiver: Receiver, packet: Packet, snr_db: float) -> bool:
    payload, signal, noise = packet
    receptions = receiver.push(signal + noise * np.float32(10 ** (-snr_db / 20)))
    return payload in [reception.payload for reception in receptions + receiver.flush()]


def needed_snr(packets: list[Packet]) -> float:
    """The lowest SNR at which at most MAX_LOSS of the packets are lost, by bisection."""
    receiver, allowed = Receiver(SDR, workers=1), MAX_LOSS * len(packets)
    fails, works = (round(snr / STEP_DB) for snr in SNR_RANGE_DB)
    while works - fails > 1:
        middle, lost = (fails + works) // 2, []
        for i, packet in enumerate(packets):
            if not arrives(receiver, packet, middle * STEP_DB):
                lost.append(i)
            if len(lost) > allowed:
                break
        fails, works = (middle, works) if len(lost) > allowed else (fails, middle)
        # Weak packets go first, so that an SNR that is too low shows early.
        for place, i in enumerate(lost):
            packets[place], packets[i] = packets[i], packets[place]
    return works * STEP_DB


def snr_cell(mcs: str, channel: Channel, size: int, packets: int) -> str:
    snr = needed_snr([draw_packet(mcs, channel, size, seed) for seed in range(packets)])
    return f"{snr:g}".replace("-", "−") if snr < SNR_RANGE_DB[1] else "not reached"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--packets", type=int, default=200, help="short ones; a sixth as many long")
    parser.add_argument("--mcs", choices=SCHEMES, action="append", help="only this scheme")
    arguments = parser.parse_args()
    print("| Scheme | 500 B: kbit/s | Noise, dB | Five paths, dB | 4,096 B: kbit/s | Noise, dB |")
    print("|---|---|---|---|---|---|")
    for mcs in sorted(arguments.mcs or SCHEMES, key=lambda mcs: data_rate(mcs, LONG)):
        cells = [
            f"`{mcs}`",
            f"{data_rate(mcs, SHORT):,.0f}",
            snr_cell(mcs, air.steady, SHORT, arguments.packets),
            snr_cell(mcs, air.five_paths, SHORT, arguments.packets),
            f"{data_rate(mcs, LONG):,.0f}",
            snr_cell(mcs, air.steady, LONG, arguments.packets // 6 + 1),
        ]
        print("| " + " | ".join(cells) + " |", flush=True)


if __name__ == "__main__":
    main()
