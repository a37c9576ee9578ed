"""The receiver beside other signals."""

from functools import partial

import numpy as np
import pytest

import gr_afdm as afdm
from gr_afdm.link.sync.synchronization import Synchronizer
from tests import air
from tests import interferers as make


def band(rng, w, makers, level_db, count=8, channel=air.five_paths, mcs="qpsk-1/2", snr_db=20):
    sent, parts = [rng.bytes(500) for _ in range(count)], []
    for payload in sent:
        burst = air.over_the_air(rng, afdm.transmit(w, payload, mcs), channel(rng), snr_db)
        others = sum(each(rng, len(burst)) for each in makers)
        parts.append(burst + 0.35 * 10 ** (level_db / 20) * others)
    return sent, np.concatenate(parts, dtype=np.complex64)


def payloads(receptions):
    return [each.payload for each in receptions if each.payload is not None]


def comes_and_goes(rng, length):
    return make.in_packets(rng, make.fsk(rng, length), 1e-3)


@pytest.mark.parametrize(
    ("makers", "level_db", "channel"),
    [
        ([make.ook], 20, air.five_paths),
        ([make.fsk], 20, air.five_paths),
        ([make.chirps], 20, air.five_paths),
        ([make.impulses], 30, air.five_paths),
        ([make.hopper], 15, air.five_paths),
        ([make.ook, make.chirps, make.impulses], 15, air.five_paths),
        ([comes_and_goes], 30, air.five_paths),
        ([partial(make.band_of_noise, bandwidth=2e5)], 6, air.five_paths),
        ([make.pulses], 3, air.steady),
        ([make.transponders], 3, air.steady),
    ],
)
def test_packets_arrive_that_are_lost_without_suppression(makers, level_db, channel, sdr, rng):
    sent, samples = band(rng, sdr, makers, level_db, channel=channel)
    receiver, plain = afdm.Receiver(sdr), afdm.Receiver(sdr, suppress_interference=False)
    assert payloads(receiver.push(samples)) == sent
    assert receiver.counters()["interfered_bursts"] >= 6
    assert len(payloads(plain.push(samples))) <= 4
    assert plain.counters()["interfered_bursts"] == plain.counters()["interfered_samples"] == 0


def test_a_packet_says_what_was_removed_and_keeps_its_place(sdr, rng):
    burst = np.pad(afdm.transmit(sdr, bytes(500)), (3000, 0))
    samples = burst + 3.5 * make.chirps(rng, len(burst)) + air.noise(rng, len(burst), 1e-3)
    receiver = afdm.Receiver(sdr)
    (reception,) = receiver.push(samples)  # by its last sample, too
    report = reception.metadata()
    assert (report["interference"], report["sample"]) == ("narrow-band", pytest.approx(3000, abs=1))
    assert report["interference_db"] == pytest.approx(20, abs=1.5)
    assert report["level_dbfs"] == pytest.approx(20 * np.log10(0.35), abs=1.5)
    assert 0.03 < report["interference_share"] < 0.2
    receiver.flush()
    assert receiver.counters()["interfered_samples"] == pytest.approx(len(burst), rel=0.15)


def test_a_clean_band_gives_the_same_symbols_with_suppression_on_and_off(sdr, rng):
    _, samples = band(rng, sdr, [], 0, channel=air.corners, mcs="64qam-3/4", snr_db=40)
    on, off = (afdm.Receiver(sdr, suppress_interference=b).push(samples) for b in (True, False))
    assert len(on) == 8 and not any("interference" in each.metadata() for each in on)
    assert all(np.array_equal(a.symbols, b.symbols) for a, b in zip(on, off, strict=True))


def peaked(rng):
    """Five slow paths that add up at one frequency, 7 dB above their mean."""
    delay = np.linspace(0, rng.uniform(2.5e-6, 5e-6), 5)
    gain = np.exp(2j * np.pi * rng.uniform(-3e5, 3e5) * delay) * rng.uniform(0.5, 1, 5)
    return gain / np.linalg.norm(gain), delay, rng.uniform(-50, 50, 5)


def short_symbols(subcarriers, boost_db=23):
    return afdm.Waveform(subcarriers, 1 if subcarriers < 100 else 5, 0, 1, boost_db, rolloff=0.25)


@pytest.mark.parametrize(
    ("w", "channel", "mcs", "snr_db"),
    [
        (afdm.Waveform.preset("sdr"), peaked, "qpsk-1/2", 30),
        (afdm.Waveform.preset("wide-doppler"), peaked, "16qam-3/4", 30),
        (short_symbols(128), peaked, "qpsk-1/2", 30),
        *((short_symbols(n, 30), air.steady, "qpsk-1/2", 200) for n in (56, 100, 240)),
    ],
)
def test_a_channels_peaks_and_a_pilots_lines_are_not_interference(w, channel, mcs, snr_db, rng):
    sent = [afdm.transmit(w, rng.bytes(200), mcs) for _ in range(6)]
    samples = np.concatenate([air.over_the_air(rng, b, channel(rng), snr_db) for b in sent])
    on, off = (afdm.Receiver(w, suppress_interference=b) for b in (True, False))
    noise = [[each.first_pass.variance.mean() for each in r.push(samples)] for r in (on, off)]
    assert len(noise[0]) == 6 and noise[0] == pytest.approx(noise[1], rel=0.2)
    on.flush()
    assert on.counters()["interfered_bursts"] == on.counters()["interfered_samples"] == 0


@pytest.mark.parametrize(
    ("maker", "level_db", "start"), [(make.fsk, 2, 0), (make.tone, -10, 0), (make.fsk, 10, 4000)]
)
def test_what_shows_in_the_preamble_or_outweighs_the_burst_needs_no_retry(
    maker, level_db, start, sdr, rng
):
    samples = np.pad(afdm.transmit(sdr, bytes(500)), 500)
    samples[start:] += 0.35 * 10 ** (level_db / 20) * maker(rng, len(samples) - start)
    (reception,) = afdm.Receiver(sdr, retries=0).push(samples + air.noise(rng, len(samples), 1e-3))
    assert reception.payload == bytes(500)
    assert reception.metadata()["interference_db"] == pytest.approx(level_db, abs=3)


def test_threads_that_share_the_synchronizer_change_nothing(sdr, rng):
    _, samples = band(rng, sdr, [comes_and_goes, make.impulses], 20, count=16)
    one, several = Synchronizer(sdr), Synchronizer(sdr, threads=3)
    results = [[each[:2] for each in synchronizer.push(samples)] for synchronizer in (one, several)]
    assert len(results[0]) == 16 and one.counters == several.counters
    np.testing.assert_equal(*results)


@pytest.mark.parametrize(("maker", "level_db"), [(make.fsk, -8), (make.tone, -12), (make.tone, 20)])
def test_dense_constellations_survive_a_weak_neighbour_or_a_tone(maker, level_db, sdr, rng):
    sent, samples = band(rng, sdr, [maker], level_db, 4, air.steady, "16qam-3/4", 30)
    assert payloads(afdm.Receiver(sdr).push(samples)) == sent


def test_retries_win_back_the_signal_that_went_with_the_interference(sdr, rng):
    wide = partial(make.fsk, baud=38400, deviation=5e4)
    _, samples = band(rng, sdr, [wide], 20, count=12)
    first, last = (len(payloads(afdm.Receiver(sdr, retries=n).push(samples))) for n in (0, 3))
    assert first <= 4 and last >= 10


def test_bursts_are_found_beside_a_signal_that_hops_too_fast_to_show_in_every_block(sdr, rng):
    _, samples = band(rng, sdr, [partial(make.hopper, hops=10_000)], 12, count=12)
    receiver = afdm.Receiver(sdr, retries=0)
    receiver.push(samples)
    assert receiver.counters()["detected"] >= 10


def test_the_result_is_the_same_for_any_chunking(sdr, rng):
    _, samples = band(rng, sdr, [comes_and_goes, make.impulses], 20, count=4)
    whole, chunked = afdm.Receiver(sdr), afdm.Receiver(sdr)
    parts = np.split(samples, np.sort(rng.integers(len(samples), size=60)))
    results = whole.push(samples), [each for part in parts for each in chunked.push(part)]
    assert len(results[0]) == 4 and whole.flush() == chunked.flush() == []
    for a, b in zip(*results, strict=True):
        assert a.arrival == b.arrival and a.payload == b.payload
        np.testing.assert_allclose(a.symbols, b.symbols, atol=1e-4)


@pytest.mark.parametrize("mirrored", [False, True])
@pytest.mark.parametrize("offset", [-250e3, 250e3])
def test_the_signal_may_lie_far_off_centre(offset, mirrored, sdr, rng):
    sent, samples = band(rng, sdr, [make.ook, make.impulses], 20, 3, air.steady)
    samples *= np.exp(2j * np.pi * 0.8 * offset / 2e6 * np.arange(len(samples)))
    assert payloads(afdm.Receiver(sdr).push(samples.conj() if mirrored else samples)) == sent


@pytest.mark.parametrize("preset", ["paper", "wide-doppler"])
def test_other_presets_are_protected_too(preset, rng):
    w = afdm.Waveform.preset(preset)
    sent = [rng.bytes(200) for _ in range(3)]
    samples = np.pad(np.concatenate([afdm.transmit(w, payload) for payload in sent]), 500)
    samples = samples + 3.5 * (make.tone(rng, len(samples)) + make.impulses(rng, len(samples)))
    assert payloads(afdm.Receiver(w).push(samples + air.noise(rng, len(samples), 1e-4))) == sent


def test_each_antenna_loses_its_own_interferer(sdr, rng):
    payload = rng.bytes(500)
    burst = np.pad(afdm.transmit(sdr, payload), 2000)
    rows = [burst + 3.5 * each(rng, len(burst)) for each in (make.fsk, make.chirps)]
    samples = np.array(rows) + air.noise(rng, 2 * len(burst), 1e-3).reshape(2, -1)
    (reception,) = afdm.Receiver(sdr, antennas=2).push(samples)
    assert reception.payload == payload and min(reception.metadata()["antenna_snr_db"]) > 6


@pytest.mark.parametrize("gain", [0, 1e-30, 1e-8, 1e8, 1e30])
@pytest.mark.parametrize("end", [9000, 14000, None])
def test_a_burst_whose_level_jumps_costs_only_itself(gain, end, sdr, rng):
    damaged = afdm.transmit(sdr, rng.bytes(500))
    damaged[4400:end] *= np.float32(gain)
    receptions = afdm.Receiver(sdr).push(np.append(damaged, afdm.transmit(sdr, b"next")))
    assert payloads(receptions)[-1] == b"next"
    assert gain or receptions[0].metadata().get("interference_db", -99) < -10


def test_interference_alone_gives_no_packet(sdr, rng):
    receiver, fast = afdm.Receiver(sdr), partial(make.chirps, bandwidth=1e6, spreading_factor=8)
    for each in (make.ook, make.fsk, make.chirps, fast, make.hopper, make.impulses, make.pulses):
        assert receiver.push(10 * each(rng, 200_000) + air.noise(rng, 200_000, 0.01)) == []
    assert receiver.counters()["detected"] <= 2
