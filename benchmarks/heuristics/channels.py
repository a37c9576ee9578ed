"""Bursts on the benchmarks' channels, each near the level at which it begins to be lost."""

import dataclasses
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from benchmarks import interference
from gr_afdm import Waveform, transmit
from gr_afdm.channel.continuous import ContinuousChannel
from gr_afdm.channel.profiles import Rays, draw_rays
from gr_afdm.channel.simulator import Simulator
from gr_afdm.link.format.shaping import POWER
from tests import air
from tests import interferers as make
from tests.link.test_hard_bursts import WAVEFORMS

RATE, WEAKEST = air.SAMPLE_RATE, "ldpc-bpsk-1/4"


class Case(NamedTuple):
    name: str
    channel: Callable | None  # draws the rays; None for a train that passes a mast
    snr_db: float
    mcs: str = "qpsk-1/2"
    size: int = 200
    waveform: str = "sdr"
    share: float = 1.0  # of the usual number of bursts
    fault: Callable | None = None  # changes the samples
    interfered: bool = False


def eva(rng):
    rays = draw_rays("eva", rng, 2e3)
    return rays.gain / np.linalg.norm(rays.gain), rays.delay, rays.doppler


def stray_echo(rng):
    """A second path anywhere in or round the windows."""
    gain = np.array([1, 10 ** rng.uniform(-1.2, 0)]) * np.exp(2j * np.pi * rng.random(2))
    delay = rng.permutation([0, rng.choice([12e-6, 60e-6]) * rng.random()])
    return gain / np.linalg.norm(gain), delay, np.array([0, rng.uniform(-1e4, 1e4)])


def too_wide(rng):
    gain = np.array([0.74, 0.67]) * np.exp(2j * np.pi * rng.random(2))
    return gain, rng.uniform(0, 5e-6, 2), np.array([0, rng.uniform(7e3, 8e3)])


def after_a_strong_stump(rng, samples):
    """Behind the start of another burst, up to 60 dB stronger."""
    stump = transmit(Waveform.preset("sdr"), bytes(500))[: rng.integers(300, 7000)]
    return np.concatenate([stump * 10 ** rng.uniform(0, 3), samples])


def beside(makers, level_db, rng, samples):
    others = sum(each(rng, len(samples)) for each in makers)
    return samples + interference.RMS * 10 ** (level_db / 20) * others


def neighbour(name, makers, level_db, channel=air.five_paths, snr_db=11, mcs="qpsk-1/2") -> Case:
    fault = partial(beside, makers, level_db)
    return Case(name, channel, snr_db, mcs, share=0.2, fault=fault, interfered=True)


def long_pulse(rng, length):
    start = rng.integers(length)
    return air.noise(rng, length, 1) * (abs(np.arange(length) - start) < rng.uniform(100, 700))


def comes_and_goes(rng, length):
    return make.in_packets(rng, make.fsk(rng, length), 1e-3)


SLOW = partial(air.five_paths, doppler=50)
FAST, EDGES = (partial(each, doppler=16e3) for each in (air.five_paths, air.edges))
CASES = [
    Case("noise, faint", air.steady, -6.2, WEAKEST, 20),
    Case("five paths, faint", air.five_paths, -3, WEAKEST, 20),
    Case("flat fading, faint", air.flat, -3, WEAKEST, 20),
    Case("ETU, faint", air.etu, -2, WEAKEST, 20),
    Case("noise", air.steady, 2.7, size=500),
    Case("five paths", air.five_paths, 4.5),
    Case("ETU", air.etu, 3.5),
    Case("ETU, 64-QAM", air.etu, 21, "64qam-3/4", 1000),
    Case("EVA, long", eva, 40, "ldpc-64qam-5/6", 16000, share=0.5),
    Case("ETU, long", air.etu, 5, size=3000, share=0.2),
    Case("train", None, 7, size=8000, share=0.1),
    Case("stray echo", stray_echo, 20),
    Case("equal paths, too wide", too_wide, 25, share=0.2),
    Case("after a stump", air.steady, 5, size=20, fault=after_a_strong_stump),
    Case("wide-doppler", FAST, 6, waveform="wide-doppler", share=0.5),
    Case("wide-doppler, faint", EDGES, -4.5, WEAKEST, 20, "wide-doppler", 0.5),
    Case("long symbols", air.five_paths, 4, waveform="n4096", share=0.5),
    Case("slow fading", SLOW, 28, "64qam-3/4"),
    Case("slow fading, N = 128", SLOW, 28, size=100, waveform="n128"),
    Case("paper", air.steady, 30, size=100, waveform="paper", share=0.2),
    *(neighbour(c.name, c.interferers, c.level_db + 8, c.channel) for c in interference.TABLE),
    neighbour("comes and goes", [comes_and_goes], 30),
    neighbour("fast hops", [partial(make.hopper, hops=10_000)], 12),
    neighbour("long pulse", [long_pulse], 20),
    neighbour("OOK and impulses", [make.ook, make.impulses], 25),
    neighbour("FSK and strong impulses", [make.fsk, lambda *a: 30 * make.impulses(*a)], 10),
    neighbour("weak impulses", [make.impulses], 8, air.steady, 30, "64qam-3/4")._replace(share=1),
    neighbour("weak FSK", [make.fsk], 0, snr_db=22, mcs="16qam-3/4"),
    neighbour("weak tone", [make.tone], -12, snr_db=35, mcs="64qam-3/4"),
    neighbour("tone, 64-QAM", [make.tone], 20, snr_db=35, mcs="64qam-3/4"),
]


def draw(case: Case, rng: np.random.Generator) -> tuple[bytes, np.ndarray]:
    """A payload, and its burst as it arrives."""
    w, payload = WAVEFORMS[case.waveform], rng.bytes(case.size)
    w = dataclasses.replace(w, chip_rate=RATE / 2)
    sent = np.pad(transmit(w, payload, case.mcs), (rng.integers(100, 1600), 200))
    offset, ppm = rng.uniform(-3e4, 3e4), rng.uniform(-40, 40)
    if case.channel is None:
        start, seed = -rng.uniform(2000, len(sent)) / RATE, int(rng.integers(1 << 62))
        options = {"signal_power": POWER, "doppler": 5400, "pass_time": start, "seed": seed}
        (samples,) = Simulator(RATE, "train", case.snr_db, clock_ppm=ppm, **options).finish(sent)
    else:
        gain, delay, doppler = case.channel(rng)
        rays, noise = Rays(gain + 0j, delay, doppler), 2 * POWER / 10 ** (case.snr_db / 10)
        samples = ContinuousChannel(rays, RATE, rng, noise, offset, ppm).finish(sent)
    return payload, (case.fault(rng, samples) if case.fault else samples).astype(np.complex64)
