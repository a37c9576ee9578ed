"""Stored bursts that each mislead one of the receiver's stages.

A file is named for what it needs or holds, its waveform, and its band. It has signed bytes,
at two samples a chip. `python -m benchmarks.heuristics --store FOLDER` finds such bursts.
"""

import ast
from pathlib import Path
from unittest import mock

import numpy as np
import pytest

import gr_afdm as afdm
from benchmarks.heuristics.switch import with_switches
from benchmarks.heuristics.table import HEURISTICS
from benchmarks.soak import signals, streams

FILES = sorted(Path(__file__).with_name("hard_bursts").glob("*.cs8"))
WAVEFORMS = {
    **{name: afdm.Waveform.preset(name) for name in ("sdr", "wide-doppler", "paper")},
    "n128": afdm.Waveform(128, 5, 0, 1, 23, rolloff=0.25),
    "n4096": afdm.Waveform(4096, 7, 9, 1, 29, rolloff=0.25),
}


def arrives(samples, waveform, band):
    """Whether a payload passes its CRC-32, and on a clean band is not reported as interfered."""
    receiver = afdm.Receiver(WAVEFORMS[waveform], workers=1)
    good = [each for each in receiver.push(samples) + receiver.flush() if each.payload]
    return any(band != "clean" or each.arrival.interference is None for each in good)


@pytest.mark.parametrize("file", FILES, ids=lambda file: file.stem)
def test_a_hard_burst_arrives(file):
    samples = np.fromfile(file, np.int8).astype(np.float32).view(np.complex64)
    assert arrives(samples, *file.stem.split(".")[1:])


def test_the_carrier_does_not_wander_off_paths_that_fade(tmp_path):
    """This burst of the soak, OTFS on ETU, is too long to store."""
    with mock.patch.object(streams, "Process"):
        samples = streams.MeasuredStream(7, tmp_path)._burst(2252, 0)
    assert arrives(np.pad(samples, 4001), "sdr", "clean")


def test_ofdm_cancels_what_its_data_leak_into_its_pilots():
    """This burst of the soak is 15 kB of 64-QAM on EVA."""
    with mock.patch.object(streams, "Process"), mock.patch.object(streams.threading, "Thread"):
        samples = streams.PacketStream("sdr", 7)._burst(9387, 0)
    assert arrives(np.pad(samples, 4000), "sdr", "clean")


@pytest.mark.parametrize("seed", [423, 1005, 1540, 1826])
def test_a_preamble_with_as_many_paths_as_fit_does_not_hide_diffuse_scattering(seed):
    rng, link = np.random.default_rng(seed), signals.Link("sdr", "etu", "ldpc-64qam-5/6", "afdm")
    burst = afdm.transmit(WAVEFORMS["sdr"], rng.bytes(600), link.mcs, kind=link.kind)
    samples = signals.propagated(rng, link, np.pad(burst, 3000), signals.STRONG_DB)
    assert arrives(samples, "sdr", "clean")


@pytest.mark.parametrize("name", sorted({each.file for each in HEURISTICS}))
def test_the_benchmark_can_still_switch_off_each_heuristic(name):
    source = (Path(__file__).parents[2] / "python/gr_afdm/link" / name).read_text()
    own = [each for each in HEURISTICS if each.file == name]
    assert ast.dump(ast.parse(with_switches(source, own))).count("is_off") == len(own)
