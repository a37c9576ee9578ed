"""The library's receiver: its methods, its retries and its arguments."""

import threading

import numpy as np
import pytest

import gr_afdm as afdm
from gr_afdm.detection import lmmse
from gr_afdm.estimation.joint import estimator as joint
from gr_afdm.link.decoder import BurstDecoder
from gr_afdm.link.format import burst
from gr_afdm.link.format.shaping import Shaper
from gr_afdm.methods import EQUALIZERS, ESTIMATORS
from tests import air


def faded(w, rng, count, snr_db, mcs="qpsk-1/2", size=500, channel=air.five_paths, doppler=2e3):
    sent = [rng.bytes(size) for _ in range(count)]
    bursts = (afdm.transmit(w, payload, mcs, i) for i, payload in enumerate(sent))
    return sent, [air.over_the_air(rng, b, channel(rng, doppler), snr_db) for b in bursts]


def received(w, parts, **options):
    receiver = afdm.Receiver(w, **options)
    return receiver.push(np.concatenate(parts, axis=-1)) + receiver.flush()


def delivered(w, parts, **options):
    return [each.payload for each in received(w, parts, **options) if each.payload]


def bad_packet(w, rng):
    """A strong burst with a good header and a shuffled payload, so that every retry fails."""
    cells = burst.build(w, rng.bytes(40), "qpsk-1/2", 0)
    rng.shuffle(cells.ravel()[burst.HEADER_CELLS :])
    return Shaper(w)(afdm.add_prefix(w, afdm.idaft(w, afdm.insert_pilot(w, cells))))


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_every_estimator_receives_packets(estimator, sdr, rng):
    sent, parts = faded(sdr, rng, 2, 20, channel=air.steady)
    assert delivered(sdr, parts, estimator=estimator) == sent


@pytest.mark.parametrize("mcs", ["bpsk-1/2", "qpsk-1/2", "64qam-3/4"])
@pytest.mark.parametrize("equalizer", EQUALIZERS)
def test_every_equalizer_receives_every_constellation(equalizer, mcs, sdr, rng):
    w = afdm.Waveform(256, 7, 1, 1, 20, rolloff=0.25) if equalizer == "lmmse-guard" else sdr
    sent, parts = faded(w, rng, 2, 35, mcs, 200)
    assert delivered(w, parts, equalizer=equalizer, retries=0) == sent


def test_a_users_functions_serve_in_every_pass_and_joint_in_none(sdr, rng, monkeypatch):
    calls = []

    def estimator(w, bins):
        calls.append(("estimate", threading.get_ident()))
        paths = afdm.estimate_paths(w, bins, "omp")
        return afdm.Paths(paths.gain, paths.delay, paths.doppler)

    def equalizer(w, bins, paths, noise, modulation):
        calls.append(("equalize", threading.get_ident()))
        return afdm.equalize(w, bins, paths, noise, unbiased=True), noise, 1

    monkeypatch.setattr(joint, "search", None)
    monkeypatch.setattr(lmmse, "cancel", None)
    parts = [np.zeros(300_000), bad_packet(sdr, rng)]
    (reception,) = received(sdr, parts, estimator=estimator, equalizer=equalizer)
    assert reception.retries == 3
    assert calls == 4 * [("estimate", threading.get_ident()), ("equalize", threading.get_ident())]


def test_an_estimator_that_gives_no_noise_still_gets_an_snr(sdr, rng):
    def estimator(w, bins):
        paths = afdm.estimate_paths(w, bins, "joint")
        return afdm.Paths(paths.gain, paths.delay, paths.doppler)

    sent, parts = faded(sdr, rng, 1, 12, channel=air.steady)
    (reception,) = received(sdr, parts, estimator=estimator)
    assert (reception.payload, reception.snr_db()) == (sent[0], pytest.approx(12, abs=0.7))


def test_retries_with_the_papers_estimator_rescue_packets_too(sdr, rng):
    _, parts = faded(sdr, rng, 30, 8)
    first, last = (len(delivered(sdr, parts, estimator="mf-gfs", retries=n)) for n in (0, 3))
    assert first + 2 < last


def test_a_hopeless_burst_gets_no_retry(sdr, rng):
    (reception,) = received(sdr, faded(sdr, rng, 1, 0, "64qam-3/4", channel=air.steady)[1])
    assert (reception.payload, reception.retries) == (None, 0)


def test_a_burst_with_interference_gets_twice_the_retries(sdr, rng):
    packet = np.pad(bad_packet(sdr, rng), 2000)
    (reception,) = received(sdr, [packet + np.exp(0.5j * np.arange(len(packet)))])
    assert reception.arrival.interference and reception.retries == 6


def test_a_recording_gets_every_retry_and_a_live_stream_sheds_some(sdr, rng, caplog):
    parts = [bad_packet(sdr, rng)] * 70 + [afdm.transmit(sdr, b"good")]
    assert [each.retries for each in received(sdr, parts)] == [3] * 70 + [0]
    assert not caplog.text
    receiver = afdm.Receiver(sdr, real_time=True)
    live = [each for part in parts for each in receiver.push(part)]
    assert live[-1].payload == b"good"
    assert sum(each.retries for each in live[-11:]) < 10
    assert receiver.counters()["retries_shed"] > 10
    assert "skipping retries" in caplog.text


@pytest.mark.parametrize("live", [False, True])
def test_packets_arrive_among_false_preambles_and_tones(live, sdr, rng):
    sent, parts = faded(sdr, rng, 4, 25, size=30)
    false = np.tile(afdm.transmit(sdr, b"x")[:2100], 20)
    samples = np.concatenate([each for part in parts for each in (false, part)])
    samples = samples + 0.2 * np.exp(0.7j * np.arange(len(samples)))
    assert delivered(sdr, [samples], real_time=live) == sent


def test_the_result_is_the_same_on_any_number_of_threads(sdr, rng):
    _, parts = faded(sdr, rng, 40, 7)
    one, three = (received(sdr, parts, workers=workers) for workers in (1, 3))
    assert any(each.retries for each in one)
    for first, second in zip(one, three, strict=True):
        assert (first.payload, first.retries) == (second.payload, second.retries)
        assert np.array_equal(first.symbols, second.symbols)


def test_several_pairs_of_methods_see_the_same_bursts(sdr, rng):
    pairs, (_, parts) = [("joint", "ep"), ("mf-gfs", "lmmse")], faded(sdr, rng, 3, 15)
    together = afdm.Receiver(sdr).compare([BurstDecoder(sdr, *p) for p in pairs], np.hstack(parts))
    for column, (estimator, equalizer) in zip(zip(*together, strict=True), pairs, strict=True):
        alone = received(sdr, parts, estimator=estimator, equalizer=equalizer)
        for got, wanted in zip(column, alone, strict=True):
            assert np.array_equal(got.symbols, wanted.symbols)


def test_ldpc_packets_cross_five_paths_at_a_low_snr(sdr, rng):
    sent, parts = faded(sdr, rng, 60, 6.5, "ldpc-qpsk-1/2")
    assert len(set(delivered(sdr, parts)) & set(sent)) >= 56


@pytest.mark.parametrize(
    ("channel", "snr_db", "mcs", "allowed"),
    [
        (air.five_paths, 10, "qpsk-1/2", 2),
        (air.edges, 10, "qpsk-1/2", 1),
        (air.five_paths, 25, "16qam-1/2", 0),
    ],
)
def test_a_waveform_without_a_guard_crosses_wide_doppler(channel, snr_db, mcs, allowed, rng):
    w = afdm.Waveform.preset("wide-doppler")
    sent, parts = faded(w, rng, 30, snr_db, mcs, channel=channel, doppler=16e3)
    assert len(set(delivered(w, parts)) & set(sent)) >= len(sent) - allowed


@pytest.mark.parametrize("snr_db", [5, 22])
def test_data_over_the_pilot_do_not_count_as_noise(snr_db, rng):
    w = afdm.Waveform.preset("wide-doppler")
    receptions = received(w, faded(w, rng, 3, snr_db, channel=air.steady)[1])
    assert [each.snr_db() for each in receptions] == pytest.approx([snr_db] * 3, abs=1)


def heard_twice(w, rng, count, snr_db, channel=air.five_paths, doppler=2e3):
    bursts = [afdm.transmit(w, rng.bytes(500), sequence=i) for i in range(count)]
    return np.hstack([air.to_two_antennas(rng, b, channel(rng, doppler), snr_db) for b in bursts])


def test_two_antennas_receive_what_neither_does_alone(sdr, rng):
    pair = heard_twice(sdr, rng, 40, 4) * [[1], [0.1]]
    assert len(delivered(sdr, [pair], antennas=2)) >= 39
    assert len(delivered(sdr, [pair[0]])) < 35


@pytest.mark.parametrize(
    ("preset", "estimator", "equalizer"),
    [("sdr", "omp", "ep"), ("wide-doppler", "joint", "lmmse"), ("paper", "mf-gfs", "lmmse")],
)
def test_two_antennas_add_their_snrs(preset, estimator, equalizer, rng):
    w = afdm.Waveform.preset(preset)
    pair = heard_twice(w, rng, 2, 12, air.steady)
    for each in received(w, [pair], antennas=2, estimator=estimator, equalizer=equalizer):
        assert each.payload
        assert each.snr_db() == pytest.approx(15, abs=1)
        assert each.metadata()["antenna_snr_db"] == pytest.approx([12, 12], abs=1)


@pytest.mark.parametrize("noise_power", [0, 1e-3, 10])
@pytest.mark.parametrize("good", [0, 1])
def test_a_dead_or_noisy_antenna_costs_almost_nothing(noise_power, good, sdr, rng):
    sent, parts = faded(sdr, rng, 8, 8)
    pair = air.noise(rng, 2 * sum(map(len, parts)), noise_power).reshape(2, -1)
    pair[good] = np.concatenate(parts)

    def error_db(receptions):
        truth = [burst.build(sdr, payload, "qpsk-1/2", i) for i, payload in enumerate(sent)]
        pairs = zip(receptions, truth, strict=True)
        return np.mean(
            [10 * np.log10(np.mean(abs(r.first_pass.symbols - x) ** 2)) for r, x in pairs]
        )

    assert error_db(received(sdr, [pair], antennas=2)) < error_db(received(sdr, parts)) + 0.15


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda w: afdm.transmit(w, "text"), "Use bytes"),
        (lambda w: afdm.transmit(w, b""), "0 bytes"),
        (lambda w: afdm.transmit("sdr", b"x"), "Waveform"),
        (lambda w: afdm.Receiver(w, estimator="best"), "Unknown estimator"),
        (lambda w: afdm.Receiver(w, antennas=3), "antennas"),
        (lambda w: afdm.Receiver(w).push(np.zeros((2, 9))), r"shape \(2, 9\)"),
        (lambda w: afdm.Receiver(w).push(b"bytes"), "complex numbers"),
        (lambda w: afdm.Receiver(w).mark(0, time="noon"), "time is 'noon'"),
        (
            lambda w: afdm.Receiver(w, equalizer=lambda *_: 0).push(afdm.transmit(w, b"x")),
            "An equalizer must return",
        ),
    ],
)
def test_a_bad_argument_is_named(make, words, sdr):
    with pytest.raises(ValueError, match=words):
        make(sdr)
