"""What the synchronizer finds, beside what the channel of tests/air.py did."""

import dataclasses

import numpy as np
import pytest
from hypothesis import given, settings

import gr_afdm as afdm
from gr_afdm.dsp import pulse
from gr_afdm.dsp.spans import Spans
from gr_afdm.link.format import burst
from gr_afdm.link.format.burst import Header
from gr_afdm.link.schemes import DEFAULT_SCHEME
from gr_afdm.link.sync.extraction import body_span, extract
from gr_afdm.link.sync.synchronization import Synchronizer
from tests import air, dense
from tests.strategies import seeds, waveforms

SDR, WIDE = afdm.Waveform.preset("sdr"), afdm.Waveform.preset("wide-doppler")
WIDEST = dataclasses.replace(WIDE, max_delay=5, max_doppler=33, doppler_guard=0, pulse_tail=2)


def noisy(rng, samples, snr_db):
    power = 2 * 0.35**2 / 10 ** (snr_db / 10)
    return (samples + air.noise(rng, samples.size, power).reshape(samples.shape)).astype("c8")


def stream(rng, w, channel, doppler, snr_db, count, offset=5e4):
    """Bursts of one symbol, and each one's carrier offset."""
    offsets = rng.uniform(-offset, offset, count)
    bursts = (afdm.transmit(w, b"x", sequence=i) for i in range(count))
    parts = [
        air.propagate(sent, channel(rng, doppler), each, 0, rng.uniform(0, 1500))
        for sent, each in zip(bursts, offsets, strict=True)
    ]
    return noisy(rng, np.concatenate(parts), snr_db), offsets


def sent_symbols(w, payload, mcs=DEFAULT_SCHEME):
    return afdm.add_prefix(w, afdm.idaft(w, afdm.insert_pilot(w, burst.build(w, payload, mcs, 0))))


def edges(rng, doppler):
    """Two to four equal rays, in the corners of the window."""
    corners = rng.permutation(4)[: rng.integers(2, 5)]
    gain = np.exp(2j * np.pi * rng.random(len(corners))) / len(corners) ** 0.5
    return gain, corners % 2 * 5e-6, (corners // 2 * 2 - 1.0) * doppler


@pytest.mark.parametrize(
    ("w", "channel", "doppler", "snr_db", "offset"),
    [
        (SDR, air.steady, 0, -4, 5e4),
        (SDR, air.five_paths, 2e3, 6.5, 5e4),
        (SDR, air.five_paths, 2e3, 12, 25e4),
        (WIDE, air.five_paths, 16e3, 10, 3e4),
        (WIDE, edges, 16e3, 10, 3e4),
        (WIDEST, air.five_paths, 32e3, 10, 3e4),
    ],
)
def test_every_header_is_read(w, channel, doppler, snr_db, offset, rng):
    samples, offsets = stream(rng, w, channel, doppler, snr_db, 80, offset)
    bursts = Synchronizer(w).push(samples)
    assert [each.arrival.header for each in bursts] == [
        Header(1, DEFAULT_SCHEME, i) for i in range(80)
    ]
    found = [each.arrival.carrier_offset for each in bursts]
    assert found == pytest.approx(offsets, abs=doppler + 300)


@pytest.mark.parametrize(("w", "doppler"), [(SDR, 3e3), (WIDE, 16e3), (WIDEST, 32e3)])
def test_the_windows_are_centred_on_the_spread_and_not_on_the_strongest_path(w, doppler, rng):
    paths = np.array([0.1, 1.0]), np.array([0.3e-6, 5.3e-6]), np.array([-doppler, doppler])
    samples = noisy(rng, air.propagate(afdm.transmit(w, b"x"), paths, 2e4, 0, 500), 20)
    (found,) = Synchronizer(w).push(samples)
    assert found.arrival.carrier_offset == pytest.approx(2e4, abs=100)
    assert found.paths.doppler * w.subcarrier_spacing == pytest.approx([doppler, -doppler], abs=100)
    assert found.paths.delay == pytest.approx((w.max_delay + np.array([5, -5])) / 2, abs=0.1)
    assert abs(found.paths.gain) == pytest.approx([1, 0.1], abs=0.02)


def test_a_path_past_the_doppler_window_is_not_taken_for_its_alias(rng):
    """Paths at 0.6 and 4.6 subcarriers: a pilot shows the second a chip early, at −4.4."""
    paths = np.ones(2), np.zeros(2), np.array([0.6, 4.6]) * SDR.subcarrier_spacing
    (found,) = Synchronizer(SDR).push(
        noisy(rng, air.propagate(afdm.transmit(SDR, b"x"), paths), 20)
    )
    assert found.arrival.carrier_offset / SDR.subcarrier_spacing == pytest.approx(2.6, abs=0.1)


def test_a_weak_path_that_a_pilot_cannot_tell_from_a_strong_one_is_left_out(rng):
    """The second lies a chip and 2Nc1 = 9 subcarriers from the first."""
    doppler = np.array([0, 9, 2]) * SDR.subcarrier_spacing
    paths = np.array([0.6, 0.2, 1]), np.array([0, 1e-6, 3e-6]), doppler
    samples = noisy(rng, air.propagate(afdm.transmit(SDR, b"x"), paths), 20)
    (found,) = Synchronizer(SDR).push(samples)
    assert found.paths.doppler == pytest.approx([1, -1], abs=0.1)


def test_a_header_that_defeats_a_matched_filter_is_read(rng):
    """Eight equal paths in step leave the symbol's energy in short peaks, between deep nulls."""
    doppler = np.arange(-3.5, 4) * SDR.subcarrier_spacing
    paths = 8**-0.5 * np.exp(-2j * np.pi * doppler * 800e-6), np.zeros(8), doppler
    bursts = [afdm.transmit(SDR, b"x", "64qam-3/4", i) for i in range(20)]
    samples = np.concatenate([air.propagate(each, paths) for each in bursts])
    found = Synchronizer(SDR).push(noisy(rng, samples, 30))
    assert [each.arrival.header.sequence for each in found] == list(range(20))


def test_a_long_symbol_resolves_the_dopplers_that_the_preamble_cannot(rng):
    w = afdm.Waveform(8192, 3, 4, 1, 30, rolloff=0.25, chip_rate=1e6)
    paths = np.array([1, 0.5]), np.zeros(2), np.array([-3, 3]) * w.subcarrier_spacing
    (found,) = Synchronizer(w).push(noisy(rng, air.propagate(afdm.transmit(w, b"x"), paths), 20))
    assert found.paths.doppler == pytest.approx([-3, 3], abs=0.2)


@pytest.mark.parametrize("mirror", [np.conj, lambda x: x.imag + 1j * x.real], ids=["Q", "IQ"])
def test_a_mirrored_spectrum_is_decoded_and_reported(mirror, rng):
    payloads = [rng.bytes(500) for _ in range(4)]
    parts = [air.propagate(afdm.transmit(SDR, p), air.corners(rng), 21e4, 30, 99) for p in payloads]
    receiver = afdm.Receiver(SDR)
    found = receiver.push(noisy(rng, np.concatenate([parts[0], *map(mirror, parts[1:])]), 15))
    assert [each.payload for each in found] == payloads
    assert [each.metadata()["mirrored"] for each in found] == [False, True, True, True]
    assert [each.arrival.carrier_offset for each in found] == pytest.approx([21e4] * 4, abs=300)
    assert receiver.counters()["mirrored"] == 3


@pytest.mark.parametrize(
    ("preset", "mcs", "size", "snr_db", "ppm", "error_db"),
    [
        ("paper", "qpsk-1/2", 500, 50, 20, -33),
        ("paper", "qpsk-1/2", 4000, 50, -20, -33),
        ("sdr", "bpsk-1/2", 1000, 50, 80, -30),
        ("wide-doppler", "bpsk-1/2", 1000, 50, -40, -25),
    ],
)
def test_chips_are_sampled_at_their_peaks_to_the_end(preset, mcs, size, snr_db, ppm, error_db, rng):
    w, payload = afdm.Waveform.preset(preset), rng.bytes(size)
    samples = air.propagate(afdm.transmit(w, payload, mcs), air.steady(rng), 3e4, ppm, 77)
    (found,) = Synchronizer(w).push(noisy(rng, samples, snr_db))
    (delay,) = np.rint(found.paths.delay).astype(int)
    received, sent = found.symbols[:, delay:], sent_symbols(w, payload, mcs)[:, : -delay or None]
    for got, wanted in zip(received, sent, strict=True):
        gain = np.vdot(wanted, got) / np.vdot(wanted, wanted)
        assert dense.error_db(got, gain * wanted) < error_db


@pytest.mark.parametrize("kind", ["afdm", "ofdm", "otfs", "ocdm"])
def test_each_waveforms_own_pilots_follow_the_clock_and_the_carrier(kind, rng):
    """The burst drifts by three chips and 1 kHz. It shares its batch with one of format 1."""
    sent = afdm.transmit(SDR, rng.bytes(5000), kind=kind, papr="off")
    drift = np.exp(1j * np.pi * 2e4 * (np.arange(len(sent)) / 2e6) ** 2)
    samples = air.propagate(sent * drift, air.steady(rng), 3e4, 60, 77)
    samples = np.append(samples, afdm.transmit(SDR, b"x"))
    found, _ = Synchronizer(SDR).push(noisy(rng, samples, 40))
    assert found.arrival.header.kind == kind
    first = 2 * (28 + 1024 - round(found.paths.delay[0]))
    chips = pulse.match(sent, first, found.symbols.size, 0, 0.25)[0].reshape(found.symbols.shape)
    for got, wanted in zip(found.symbols, chips, strict=True):
        assert dense.error_db(got, wanted * np.vdot(wanted, got) / np.vdot(wanted, wanted)) < -20


@pytest.mark.parametrize(("channel", "snr_db"), [(air.steady, -3), (air.five_paths, 6.5)])
def test_a_burst_with_its_peaks_lowered_is_found_as_well(channel, snr_db, rng):
    sent = afdm.transmit(SDR, b"x", papr=2.0)
    sent *= 0.35 / np.std(sent)
    parts = [air.over_the_air(rng, sent, channel(rng), snr_db) for _ in range(80)]
    assert len(Synchronizer(SDR).push(np.concatenate(parts))) == 80


@pytest.mark.parametrize("size", [320, 1000])
def test_timing_and_frequency_cost_under_a_tenth_of_a_decibel_at_minus_four(size, rng):
    """Without its noise, the burst is filtered as it was with. What is not as sent is the loss."""
    payload, errors = rng.bytes(size), []
    sent, symbols = afdm.transmit(SDR, payload, "bpsk-1/2"), sent_symbols(SDR, payload, "bpsk-1/2")
    for ppm in np.linspace(-40, 40, 6):
        signal = air.propagate(sent, air.steady(rng), 3e4, ppm, 9.7).astype(np.complex64)
        raw = Synchronizer(SDR).push_raw(samples := noisy(rng, signal, -4))
        (found,), (first, end) = raw.filtered().bursts, body_span(SDR, len(symbols))
        place = slice(raw.locks.sample[0] + first, raw.locks.sample[0] + end)
        spans = (Spans.of([each[None, place]]) for each in (samples, signal))
        (clean,) = extract(SDR, *spans, raw.locks, raw.headers, raw.counts).unsuppressed
        delay = round(found.paths.delay[0])
        for got, wanted in zip(clean[:, delay:], symbols[:, :-delay], strict=True):
            likeness = abs(np.vdot(wanted, got)) / np.linalg.norm(wanted) / np.linalg.norm(got)
            errors.append(-20 * np.log10(likeness))
    assert np.mean(errors) < 0.05


@pytest.mark.parametrize(
    "doppler",
    [lambda t: 20e3 * t, lambda t: 2500 * (0.03 - t) / np.hypot(0.03 - t, 0.014)],
    ids=["a steady drift", "a train that passes a mast"],
)
def test_a_carrier_that_moves_is_followed(doppler, rng):
    sent = afdm.transmit(SDR, payload := rng.bytes(8000))
    cycles = np.cumsum(doppler(np.arange(len(sent)) / 2e6)) / 2e6
    (found,) = Synchronizer(SDR).push(noisy(rng, sent * np.exp(2j * np.pi * cycles), 10))
    delay = round(found.paths.delay[0])
    products = found.symbols[:, delay:] * sent_symbols(SDR, payload)[:, :-delay].conj()
    first, second = products[:, :500].sum(axis=1), products[:, 500:1000].sum(axis=1)
    assert abs(np.angle(second / first) / (2 * np.pi * 500e-6)).max() < 150  # Hz


@pytest.mark.parametrize("other", ["faded", "noise", "dead"])
@pytest.mark.parametrize("good", [0, 1])
def test_two_antennas_share_their_timing_and_keep_their_own_levels(other, good, rng):
    parts, snr_db = [], 4 if other == "faded" else -4
    for i in range(30):
        gain, delay, doppler = air.five_paths(rng) if other == "faded" else air.steady(rng)
        gains = gain, air.five_paths(rng)[0] if other == "faded" else 0 * gain
        sent, offset = afdm.transmit(SDR, b"x", sequence=i), rng.uniform(-5e4, 5e4)
        parts.append([air.propagate(sent, (g, delay, doppler), offset, 0, 99) for g in gains])
    samples = noisy(rng, np.concatenate(parts, axis=1), snr_db)
    samples[1] *= {"faded": 0.1, "noise": 10, "dead": 0}[other]
    bursts = Synchronizer(SDR, antennas=2).push(np.roll(samples, good, axis=0))
    assert [each.arrival.header.sequence for each in bursts] == list(range(30))
    symbols = np.array([each.symbols for each in bursts])
    assert symbols.shape == (30, 2, 1, SDR.symbol_length)
    power = np.mean(abs(symbols) ** 2, axis=(0, 2, 3))
    assert power[good] == pytest.approx(0.7, abs=0.15)  # The rest is noise outside the band.
    assert power[1 - good] == (0 if other == "dead" else pytest.approx(0.65, abs=0.2))


@pytest.mark.parametrize(
    ("antennas", "shape"), [(1, (2, 9)), (2, (9,)), (2, (9, 2)), (1, (1, 1, 9))]
)
def test_samples_of_another_shape_are_refused(antennas, shape):
    with pytest.raises(ValueError, match="samples has shape"):
        Synchronizer(SDR, antennas=antennas).push(np.zeros(shape, np.complex64))


@pytest.mark.parametrize(("antennas", "rate"), [(1, 2e6), (2, 3.1e6)])
def test_neither_chunking_nor_earlier_bursts_change_a_burst(antennas, rate, rng):
    sent = [afdm.transmit(SDR, rng.bytes(size), sample_rate=rate) for size in (1, 2000, 300, 1)]
    parts = [air.propagate(each, air.etu(rng), 1e5, 20, 300) for each in sent]
    samples = noisy(rng, np.tile(np.concatenate([*parts, np.zeros(99)]), (antennas, 1)), 12)
    whole, synchronizer = (Synchronizer(SDR, rate, antennas) for _ in range(2))
    expected = whole.push(samples)
    chunks = np.split(samples, np.sort(rng.integers(samples.shape[1], size=200)), axis=1)
    found = [each for chunk in chunks for each in synchronizer.push(chunk)]
    assert len(found) == 4
    np.testing.assert_equal([each[:2] for each in found], [each[:2] for each in expected])
    samples[:, : len(parts[0]) + len(parts[1]) - 3000] = 0
    alone = Synchronizer(SDR, rate, antennas).push(samples)
    np.testing.assert_equal([each[:2] for each in alone], [each[:2] for each in expected[2:]])


def test_a_bad_header_is_reported_with_the_samples_round_its_preamble(rng):
    sent, detections = np.pad(afdm.transmit(SDR, b"x"), 1000), []
    sent[3200:] = air.noise(rng, len(sent) - 3200, 0.1)
    synchronizer = Synchronizer(SDR, on_bad_header=detections.append)
    assert synchronizer.push(sent.conj()) == []
    ((samples, start, frequency),) = detections
    first = np.flatnonzero(samples[0])[0]
    assert 50 <= start - first <= 56
    assert np.array_equal(samples[0, first:], sent[1000:][: samples.shape[1] - first])
    assert frequency == pytest.approx(0, abs=1e-4)


@pytest.mark.parametrize("mirror", [np.asarray, np.conj])
@pytest.mark.parametrize("offset", [0, 1e6 / 260, 2e5])
def test_dc_goes_and_the_signals_own_mean_stays(offset, mirror, paper, rng):
    """The pilot repeats with every symbol, so the paper's waveform has a line at 0 Hz."""
    samples = air.propagate(afdm.transmit(paper, b"x"), air.steady(rng), offset) + 0.2 - 0.1j
    (found,) = Synchronizer(paper).push(mirror(noisy(rng, samples, 60)))
    delay = round(found.paths.delay[0])
    got, wanted = found.symbols[:, delay:], sent_symbols(paper, b"x")[:, :-delay]
    assert dense.error_db(got, wanted * np.vdot(wanted, got) / np.vdot(wanted, wanted)) < -36


@settings(max_examples=25)
@given(waveforms() | waveforms(pulse=True), seeds)
def test_any_waveform_will_do_down_to_a_single_data_bin(w, seed):
    w, rng = dataclasses.replace(w, pilot_boost_db=10, chip_rate=1e6), np.random.default_rng(seed)
    samples = air.over_the_air(rng, afdm.transmit(w, b"x", sequence=9), air.steady(rng), 20)
    (found,) = Synchronizer(w).push(np.pad(samples, (0, 2000)))
    assert found.arrival.header == Header(1, DEFAULT_SCHEME, 9)
    assert np.isfinite(found.symbols).all()


def through_diffuse_scattering(rng, delay_spread):
    """Of 200 bursts through 24 new rays each, those that show seven paths or more."""
    sent, synchronizer, found = afdm.transmit(SDR, b"x"), Synchronizer(SDR), []
    for _ in range(200):
        gain = air.noise(rng, 24, 1 / 24)
        rays = gain, rng.uniform(0, delay_spread, 24), 2e3 * np.cos(rng.uniform(0, np.pi, 24))
        found += synchronizer.push(noisy(rng, np.pad(air.propagate(sent, rays), (0, 99)), 40))
    diffuse = [each for each in found if len(each.paths.gain) >= 7]
    assert len(found) == 200 and len(diffuse) > 50
    return diffuse


def test_the_doppler_window_is_centred_on_diffuse_scattering(rng):
    """The window reaches 1.2 kHz past ±2 kHz. Weak, misplaced paths must not move it."""
    for each in through_diffuse_scattering(rng, 1e-6):
        assert abs(each.arrival.carrier_offset) < 1100


def test_diffuse_scattering_leaves_room_in_the_window_for_an_echo_five_chips_late(rng):
    """The fit puts weak paths before the true ones. They must not move the window."""
    paths = [each.paths for each in through_diffuse_scattering(rng, 0.5e-6)]
    first = np.array([np.average(p.delay, weights=abs(p.gain) ** 2) - 0.25 for p in paths])
    assert first.min() > 0 and first.max() + 5 < SDR.max_delay + 0.5
    assert np.median(first) < 1
