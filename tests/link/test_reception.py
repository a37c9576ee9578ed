import numpy as np
import pytest

from gr_afdm.link.receiver import Receiver
from gr_afdm.link.schemes import SCHEMES
from gr_afdm.link.tally import Tally
from gr_afdm.link.transmitter import transmit
from tests import air


def payloads(w, samples, **settings):
    receptions = Receiver(w, **settings).push(np.asarray(samples, np.complex64))
    return [each.payload for each in receptions if each.payload is not None]


@pytest.mark.parametrize("mcs", SCHEMES)
def test_every_scheme_carries_every_size_back_to_back_to_the_last_sample(mcs, sdr, rng):
    sent = [rng.bytes(size) for size in (1, 4096, 45, 500)]
    assert payloads(sdr, np.concatenate([transmit(sdr, p, mcs) for p in sent])) == sent


@pytest.mark.parametrize("equalizer", ["lmmse", "ep"])
def test_runs_of_like_bursts_arrive_among_others_and_among_cut_ones(equalizer, sdr, rng):
    kinds = [(300, "qpsk-1/2"), (300, "16qam-1/2"), (301, "16qam-1/2"), (300, "ldpc-qpsk-1/2")]
    sent, parts = [], []
    for size, mcs in kinds:
        for cut in (False, False, True, False, False, False):
            samples = transmit(sdr, payload := rng.bytes(size * (1 + 9 * cut)), mcs)
            sent += [] if cut else [payload]
            parts.append(samples[:5000] if cut else samples)
    assert payloads(sdr, np.concatenate(parts), equalizer=equalizer) == sent


@pytest.mark.parametrize(
    ("channel", "snr_db", "mcs", "size", "count", "allowed"),
    [
        (air.steady, 5, "qpsk-1/2", 500, 60, 1),
        (air.five_paths, 11, "qpsk-1/2", 500, 60, 1),
        (air.etu, 11, "qpsk-1/2", 500, 40, 1),
        (air.five_paths, 22, "16qam-3/4", 4096, 30, 1),
        (air.corners, 25, "qpsk-1/2", 500, 40, 0),
        (air.etu, 38, "64qam-3/4", 2000, 10, 0),
        (air.corners, 35, "64qam-3/4", 2000, 20, 0),
    ],
)
def test_packets_cross_faded_channels(channel, snr_db, mcs, size, count, allowed, sdr, rng):
    sent = [rng.bytes(size) for _ in range(count)]
    bursts = [air.over_the_air(rng, transmit(sdr, p, mcs), channel(rng), snr_db) for p in sent]
    samples = np.concatenate(bursts)
    arrived = payloads(
        sdr, air.cheap_converter(samples) if (channel, snr_db) == (air.etu, 11) else samples
    )
    assert set(arrived) <= set(sent)
    assert len(arrived) >= count - allowed


def test_a_packet_says_when_and_how_it_came(sdr, rng):
    paths = np.array([0.6, 0.8]), np.array([0, 3e-6]), np.array([1000.0, -1000.0])
    samples = air.propagate(transmit(sdr, bytes(500), sequence=77), paths, -41e3, 0, 1234)
    samples += air.noise(rng, len(samples), 2 * 0.35**2 / 100)
    (reception,) = Receiver(sdr).push(samples)
    report = reception.metadata()
    assert (report["sequence"], report["length"], report["mcs"]) == (77, 500, "ldpc-qpsk-1/2")
    assert report["sample"] == pytest.approx(1234, abs=1)
    assert report["carrier_offset_hz"] == pytest.approx(-41e3, abs=100)
    assert report["snr_db"] == pytest.approx(20, abs=1)
    assert report["delay_s"][:2] == pytest.approx([3e-6, 0], abs=1e-7)
    assert report["doppler_hz"][:2] == pytest.approx([-1000, 1000], abs=100)
    assert report["gain_db"][:2] == pytest.approx([0, -2.5], abs=0.3)


def test_retries_rescue_packets(sdr, rng):
    bursts = (transmit(sdr, rng.bytes(500), "qpsk-1/2") for _ in range(30))
    samples = np.concatenate([air.over_the_air(rng, b, air.etu(rng), 6.5) for b in bursts])
    assert len(payloads(sdr, samples, retries=0)) + 4 < len(payloads(sdr, samples))


def test_gaps_and_repeats_are_told_apart_across_the_wrap(sdr):
    tally, numbers = Tally(), (65533, 65534, 1, 1, 2, 5)
    samples = np.concatenate([transmit(sdr, b"ab", sequence=n) for n in numbers])
    for reception in Receiver(sdr).push(samples):
        tally.add(reception)
    summary = tally.summary()
    assert summary["gaps"] == [[65535, 0], [3, 4]]
    assert (summary["missing"], summary["repeats"], summary["bytes"]) == (4, 1, 12)
