"""The two-way link's goodput, with real modems at both ends and samples counted as time.

The air has three moving rays each way, at 1 Mchip/s. docs/networking.md holds the results.
"""

import argparse
from collections import deque
from dataclasses import dataclass, field

import numpy as np

from gr_afdm import Receiver, Reception, Waveform
from gr_afdm.channel.air import Air, Conditions
from gr_afdm.channel.profiles import Rays
from gr_afdm.link.format.shaping import POWER
from gr_afdm.mac.interface import LinkSettings
from gr_afdm.mac.layer import LinkLayer
from gr_afdm.mac.station import LinkEnd, SampleClockedEnd

SDR, RATE = Waveform.preset("sdr"), 2e6
RAYS = Rays(
    np.array([0.8, 0.5j, -0.33]), np.array([0, 1.7e-6, 4.2e-6]), np.array([300.0, -1100, 1700])
)


@dataclass
class Traffic:
    """Numbered payloads of `size` bytes without end, or with no size only those in `waiting`."""

    size: int = 0
    can_wait: bool = True
    taken: int = 0
    waiting: deque[bytes] = field(default_factory=deque)
    got: list[bytes] = field(default_factory=list)

    def take(self, now: float) -> bytes | None:
        if self.waiting or not self.size:
            return self.waiting.popleft() if self.waiting else None
        self.taken += 1
        return (self.taken - 1).to_bytes(4).ljust(self.size, b"x")

    def rewind(self) -> bool:
        return False

    def set_rate(self, rate: float, overhead: float) -> None:
        pass

    def ready(self) -> bool:
        return True

    def write(self, reception: Reception) -> None:
        self.got.append(reception.payload or b"")


def _clocked(end: LinkEnd) -> SampleClockedEnd:
    def receive(samples: np.ndarray) -> None:
        for reception in receiver.push(samples):
            end.hear(reception, clocked.seconds)

    receiver, clocked = Receiver(SDR, workers=1), SampleClockedEnd(SDR, RATE, end, receive)
    return clocked


class Link:
    """Two stations and the air between them."""

    def __init__(
        self, sizes: tuple[int, int], settings: LinkSettings, air: Conditions, seed: int
    ) -> None:
        rng, self.traffic = np.random.default_rng(seed), [Traffic(size) for size in sizes]
        self._air = Air(air, [RAYS, RAYS], RATE, 2 * POWER, rng)
        self.layers = [LinkLayer(SDR, each, settings, rng) for each in self.traffic]
        self._ends = list(map(_clocked, map(LinkEnd, self.layers, self.traffic)))
        step, lead = self._ends[0].step, self._ends[0].lead
        self._sent = deque([[np.zeros(step, np.complex64)] * 2] * (lead // step))

    @property
    def seconds(self) -> float:
        return self._ends[0].seconds

    def step(self) -> None:
        heard = self._air.exchange(self._sent.popleft())
        self._sent.append([end.exchange(own) for end, own in zip(self._ends, heard, strict=True)])

    def run(self, seconds: float) -> None:
        end = self.seconds + seconds
        while self.seconds < end:
            self.step()

    def goodput(self, seconds: float) -> list[int]:
        """Each direction's kbit/s from the start, after checking that all came in order."""
        self.run(seconds)
        for each in self.traffic:
            assert [int.from_bytes(p[:4]) for p in each.got] == list(range(len(each.got)))
        return [round(8e-3 * sum(map(len, each.got)) / seconds) for each in self.traffic[::-1]]

    def ping(self) -> float:
        """Seconds for 84 bytes to go to the second station and back."""
        start = self.seconds
        for sender, receiver in (self.traffic, self.traffic[::-1]):
            sender.waiting.append(bytes(84))
            before = len(receiver.got)
            while bytes(84) not in receiver.got[before:]:
                self.step()
        return self.seconds - start


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--case", type=int, action="append", help="only this row, from 1")
    arguments = parser.parse_args()
    fixed = LinkSettings("ldpc-16qam-1/2")
    turns = LinkSettings("ldpc-16qam-1/2", half_duplex=True)
    near, far = (Conditions(delay=delay, switch_time=0.02) for delay in (0.04, 0.3))
    steps = Conditions((24, 14, 6, 0, 14, 24))
    cases = [
        ("A tenth of the time blanked", (1400, 1400), fixed, Conditions(outages=0.1), 6),
        ("Half duplex, 40 ms of delay", (1400, 1400), turns, near, 10),
        ("Half duplex, 300 ms of delay", (1400, 1400), turns, far, 20),
        ("Automatic rate, SNR in steps", (1400, 1400), LinkSettings(), steps, 18),
        ("40-byte payloads", (40, 0), fixed, Conditions(), 3),
        ("Ping, half duplex, idle", (0, 0), turns, near, 0),
        ("Ping beside a transfer", (1400, 0), LinkSettings(), Conditions(), 0),
    ]
    for number, (name, sizes, settings, air, seconds) in enumerate(cases, 1):
        if arguments.case and number not in arguments.case:
            continue
        link = Link(sizes, settings, air, arguments.seed)
        if seconds:
            print(f"{name}: {link.goodput(seconds)} kbit/s", flush=True)
            continue
        link.run(2)
        times = [(link.ping(), link.run(0.207))[0] for _ in range(10)]
        print(f"{name}: mean {1e3 * np.mean(times):.0f} ms, longest {1e3 * max(times):.0f} ms")


if __name__ == "__main__":
    main()
