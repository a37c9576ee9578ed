"""Whole streams through the receiver: levels, rates, neighbouring bursts and damage."""

import numpy as np
import pytest
import scipy.signal

import gr_afdm as afdm
from gr_afdm.link.format import burst
from gr_afdm.link.format.shaping import Shaper
from gr_afdm.link.receiver import Receiver
from gr_afdm.link.schemes import MAX_PAYLOAD
from gr_afdm.link.transmitter import transmit
from tests import air

DIRECT = np.ones(1), np.zeros(1), np.zeros(1)


def payloads(w, samples, **settings):
    receptions = Receiver(w, **settings).push(np.asarray(samples, np.complex64))
    return [each.payload for each in receptions if each.payload is not None]


def shaped(w, cells):
    return Shaper(w)(afdm.add_prefix(w, afdm.idaft(w, afdm.insert_pilot(w, cells))))


def with_header(w, fields):
    cells = burst.build(w, b"x", "qpsk-1/2", 0)
    cells[0, : burst.HEADER_CELLS] = burst.header_cells(fields)
    return shaped(w, cells)


@pytest.mark.parametrize("ppm", [-60, 60])
def test_the_longest_burst_follows_the_senders_clock(ppm, sdr, rng):
    payload = rng.bytes(MAX_PAYLOAD)
    samples = air.propagate(transmit(sdr, payload, "qpsk-1/2"), air.corners(rng), 2e4, ppm, 9)
    assert payloads(sdr, samples + air.noise(rng, len(samples), 0.01)) == [payload]


@pytest.mark.parametrize("lead", range(0, 1536, 170))
def test_a_burst_comes_out_by_its_last_sample_even_inside_a_false_long_one(lead, sdr):
    false, true = transmit(sdr, bytes(9000))[: 4400 + lead], transmit(sdr, b"x")
    receiver, samples = Receiver(sdr), np.append(false, true)
    arrived = [each for part in np.array_split(samples, 400) for each in receiver.push(part)]
    assert [each.payload for each in arrived] == [None, b"x"]


@pytest.mark.parametrize("doppler", [400.0, -400.0])
def test_an_echo_that_was_faded_during_the_header_still_falls_in_the_window(doppler, sdr, rng):
    """Two rays, 5 µs late, cancel in the header's symbol and add up a few symbols later."""
    dopplers = np.array([0, doppler - 25, doppler + 25])
    gains = np.array([1, 0.3, -0.3]) * np.exp(-2j * np.pi * dopplers * 1.56e-3)
    payload = rng.bytes(4000)
    sent = transmit(sdr, payload, "64qam-3/4")
    samples = air.propagate(sent, (gains, np.array([0, 5e-6, 5e-6]), dopplers))
    assert payloads(sdr, samples + air.noise(rng, len(samples), 1e-4)) == [payload]


@pytest.mark.parametrize(
    ("echo_db", "delay", "doppler"),
    [
        *((-6, 2e-6, doppler) for doppler in (7500, 8200, -8200, 8600, 9000, 11000)),
        *((-1, 1e-6, doppler) for doppler in (7200, 7800)),
        *((-6, delay, 500) for delay in (-40e-6, -11e-6, -8.5e-6, 8.5e-6, 14e-6)),
    ],
)
def test_an_echo_just_past_a_window_does_not_push_the_strongest_path_out(
    echo_db, delay, doppler, sdr, rng
):
    paths = (
        np.array([1, 10 ** (echo_db / 20)]),
        50e-6 + np.array([0, delay]),
        np.array([0, doppler]),
    )
    sent = np.pad(transmit(sdr, bytes(200)), (0, 200))
    samples = np.concatenate([air.over_the_air(rng, sent, paths, 25) for _ in range(8)])
    assert len(payloads(sdr, samples)) >= 7  # An echo outside is noise, and leaves little margin.


def test_merged_paths_that_fade_are_not_taken_for_a_drift(sdr, rng):
    sent, errors = transmit(sdr, bytes(3000), "bpsk-1/2"), []
    for phase in np.arange(8) / 8:
        gain = np.array([0.75, 0.65 * np.exp(2j * np.pi * phase)])
        paths = gain, np.array([0, 0.8e-6]), np.array([-20, 20])
        samples = np.pad(air.over_the_air(rng, sent, paths, 40, max_ppm=0), (0, 3000))
        (reception,) = Receiver(sdr, retries=0).push(samples)
        errors.append(reception.first_pass.variance.mean())
    assert 10 * np.log10(max(errors)) < -25.5


@pytest.mark.parametrize("level", [1e-30, 1e-6, 3e4, 1e30])
def test_any_level_will_do(level, sdr):
    assert payloads(sdr, level * transmit(sdr, b"level")) == [b"level"]


@pytest.mark.parametrize("weaker_db", [30, 60, 100])
def test_a_weak_burst_right_after_a_strong_one_arrives(weaker_db, sdr, rng):
    sent, parts = [bytes([i]) for i in range(24)], []
    for payload in sent:
        strong = transmit(sdr, b"cut off at full power")[: rng.integers(2200, 4000)]
        parts += [strong, transmit(sdr, payload) * 10 ** (-weaker_db / 20)]
    assert [each for each in payloads(sdr, np.concatenate(parts)) if len(each) == 1] == sent


@pytest.mark.parametrize("rate", [1.25e6, 2.048e6, 3.3333e6, 20e6])
def test_any_sample_rate_from_the_bandwidth_up_will_do(rate, sdr, rng):
    payload = rng.bytes(300)
    samples = np.pad(transmit(sdr, payload, "16qam-3/4", sample_rate=rate), (1000, 0))
    (reception,) = Receiver(sdr, rate).push(samples)
    assert reception.payload == payload
    assert reception.arrival.sample == pytest.approx(1000, abs=rate / 1e6)


@pytest.mark.parametrize(
    "fields", [(301, 3, 1, 1, 18), (4096, 30, 4, 2, 25), (128, 1, 0, 1, 15)], ids=str
)
def test_other_waveforms_carry_packets_too(fields, rng):
    w, payload = afdm.Waveform(*fields, rolloff=0.35, chip_rate=1e6), rng.bytes(200)
    assert payloads(w, air.over_the_air(rng, transmit(w, payload), DIRECT, 20)) == [payload]


@pytest.mark.parametrize("frequency", [0, 1e3, 123456.7, -560e3, 800e3])
@pytest.mark.parametrize("over_signal_db", [-10, 5, 25])
def test_dc_or_a_tone_neither_makes_packets_nor_stops_them(frequency, over_signal_db, sdr, rng):
    sent = [rng.bytes(200) for _ in range(3)]
    bursts = [air.over_the_air(rng, transmit(sdr, p), DIRECT, 15) for p in sent]
    samples = np.pad(np.concatenate(bursts), 20000)
    tone = np.exp(2j * np.pi * frequency / 2e6 * np.arange(len(samples)))
    receiver = Receiver(sdr)
    arrived = receiver.push(samples + 0.35 * 10 ** (over_signal_db / 20) * tone)
    assert [each.payload for each in arrived] == sent
    assert receiver.counters()["detected"] == 3


def test_noise_and_silence_give_nothing(sdr, rng):
    receiver = Receiver(sdr)
    for power in (1, 0, 1e-8, 1e4):
        assert receiver.push(air.noise(rng, 500_000, power)) == []
    assert receiver.counters()["detected"] == 0


@pytest.mark.parametrize("kept", [300, 700, 1100, 2000, 2200, 3000, 4300, 9000, 20000])
def test_a_burst_cut_short_does_not_cost_the_next(kept, sdr, rng):
    cut = transmit(sdr, rng.bytes(4096), "bpsk-1/2")[:kept]
    assert payloads(sdr, np.append(cut, transmit(sdr, b"next"))) == [b"next"]


@pytest.mark.parametrize(
    ("fields", "counter", "words"),
    [
        (b"\x31\0\1\0\0", "bad_header", "format version 3"),
        (b"\x1f\0\1\0\0", "bad_header", "coding scheme 15"),
        (b"\x11\xff\xff\0\0", "bad_header", ""),
        (b"\x10\x40\0\0\0", "bad_crc", ""),
        (b"\x11\0\1\0\7", "bad_crc", ""),
    ],
)
def test_a_false_header_yields_nothing_and_costs_nothing(fields, counter, words, sdr, caplog):
    receiver = Receiver(sdr)
    arrived = receiver.push(np.append(with_header(sdr, fields), transmit(sdr, b"next")))
    assert [each.payload for each in arrived if each.payload] == [b"next"]
    assert (receiver.counters())[counter] == 1
    assert words in caplog.text


def test_nans_and_dropped_samples_cost_only_the_bursts_they_hit(sdr, rng):
    sent = [rng.bytes(500) for _ in range(5)]
    bursts = [transmit(sdr, payload) for payload in sent]
    bursts[1][3000:] = np.nan
    bursts[2][9000:9020] = np.inf
    bursts[3] = np.delete(bursts[3], slice(4000, 9001))
    receiver = Receiver(sdr)
    arrived = [each.payload for each in receiver.push(np.concatenate(bursts))]
    assert [payload for payload in arrived if payload] == sent[::2]
    assert receiver.counters()["non_finite"] == len(bursts[1]) - 3000 + 20


def test_positions_pass_two_to_the_thirty_two(sdr):
    receiver, start = Receiver(sdr), 2**32 - 3072
    receiver._synchronizer._searched = start
    for held in (receiver._synchronizer._samples, receiver._synchronizer._clipped):
        held.end = start
        held._origin = held._keep = held._origin + start
    arrived = receiver.push(np.tile(transmit(sdr, b"far"), 2))
    assert [each.payload for each in arrived] == [b"far", b"far"]
    assert arrived[1].arrival.sample - start == pytest.approx(arrived[0].arrival.samples, abs=1)


@pytest.mark.parametrize("rate", [320e3, 500e3, 1e6, 8e6])
def test_the_papers_receiver_works_at_any_sample_rate(rate, paper, rng):
    """The channel is applied at two samples a chip, where 39 kHz of its 2 MS/s stand for 10."""
    sent = [rng.bytes(size) for size in (500, 1, 3000)]
    parts = [
        air.propagate(transmit(paper, payload), air.steady(rng), sign * 39e3, sign * 20, 300)
        for payload, sign in zip(sent, (1, -1, -1), strict=True)
    ]
    samples = np.pad(np.concatenate(parts), (0, 1000))
    samples += air.noise(rng, len(samples), 2 * 0.35**2 / 100)
    samples = scipy.signal.resample_poly(samples, round(rate / 1e3), 512, window=("kaiser", 8))
    assert payloads(paper, samples, sample_rate=rate, estimator="mf-gfs", retries=0) == sent
