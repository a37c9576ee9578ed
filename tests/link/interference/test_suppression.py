"""The stage alone. It is judged by the error that is left in the signal's band."""

from functools import partial
from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gr_afdm as afdm
from gr_afdm.link.interference import clipping, excision, survey
from gr_afdm.link.interference.excision import Spectrogram, Thresholds
from gr_afdm.link.interference.retry import suppress_with_known_signal
from gr_afdm.link.interference.stream import StreamSuppressor
from gr_afdm.link.interference.suppression import suppress, suppress_residual
from gr_afdm.link.interference.tones import subtract_tones
from tests import air, interferers
from tests.strategies import seeds


def symbols_of_a_burst(rng, size=500):
    """Without the preamble, at unit power."""
    return afdm.transmit(afdm.Waveform.preset("sdr"), rng.bytes(size))[2080:-60] / 0.35


def mixed(rng, signal, interference):
    return (signal + interference + air.noise(rng, len(signal), 0.002)).astype(np.complex64)


def test_an_interferer_that_fills_few_cells_costs_one_spectrogram(rng):
    signal = symbols_of_a_burst(rng)
    samples = mixed(rng, signal, 10 * np.exp(1j * np.pi / 8 * np.arange(len(signal))))
    with mock.patch.object(excision, "Spectrogram", wraps=Spectrogram) as made:
        excision.excise(samples, Thresholds(10.0, 3.0), 2, bearable=0.2)
    assert made.call_count == 1


def clipped(samples):
    return clipping.clip(samples[None])


def sinr_db(cleaned, signal, centre=0.0):
    inside = abs(np.fft.fftfreq(len(signal)) - centre) < 0.25
    got, sent = np.fft.fft(cleaned)[inside], np.fft.fft(signal)[inside]
    wanted = sent * np.vdot(sent, got) / np.vdot(sent, sent)
    return 10 * np.log10(np.sum(abs(wanted) ** 2) / np.sum(abs(got - wanted) ** 2))


@pytest.mark.parametrize("offset", [0.0, 0.25])
@pytest.mark.parametrize(
    ("make", "level_db", "kind", "least_db"),
    [
        (interferers.tone, 30, "tone", 24),
        (interferers.ook, 20, "narrow-band", 9),
        (interferers.fsk, 20, "narrow-band", 6.5),
        (interferers.chirps, 30, "narrow-band", 6.5),
        (partial(interferers.chirps, bandwidth=5e5), 10, "narrow-band", 4),
        (interferers.hopper, 10, "narrow-band", 6),
        (interferers.band_of_noise, 20, "narrow-band", 7),
        (interferers.impulses, 30, "pulses", 13),
        (partial(interferers.impulses, rate=400, width=300), 20, "pulses", 7),
        (interferers.pulses, 0, "pulses", 5),
        (interferers.transponders, 0, "pulses narrow-band", 5),
    ],
)
def test_each_kind_goes_and_is_named(make, level_db, kind, least_db, offset, rng):
    signal = symbols_of_a_burst(rng)
    shift = np.exp(1j * np.pi * offset * np.arange(len(signal)))
    interference = 10 ** (level_db / 20) * make(rng, len(signal))
    cleaned, removal = suppress(mixed(rng, signal * shift, interference * shift), offset, 0.25)
    assert sinr_db(cleaned, signal * shift, offset / 2) > least_db
    assert removal.kind in kind.split()
    assert removal.power_db == pytest.approx(10 * np.log10(np.mean(abs(interference) ** 2)), abs=6)


@pytest.mark.parametrize("preset", ["sdr", "paper", "wide-doppler"])
@pytest.mark.parametrize("snr_db", [-4, 15, 40, 70])
def test_bursts_with_their_edges_chirps_and_pilots_pass_untouched(preset, snr_db, rng):
    w = afdm.Waveform.preset(preset)
    sent = [afdm.transmit(w, rng.bytes(size), "64qam-3/4") for size in (1, 300, 4000)]
    samples = np.concatenate([air.over_the_air(rng, b, air.steady(rng), snr_db) for b in sent])
    samples = np.pad(samples, (0, -len(samples) % clipping.AFTER))
    stream = StreamSuppressor(2.0)
    assert np.array_equal(np.append(stream.push(samples), stream.finish()), samples)
    assert clipped(np.pad(samples, (clipping.BEFORE, 0))).samples is None


def test_the_peaks_of_a_channel_are_seldom_taken_for_interference(rng):
    touched = 0
    for channel in (air.five_paths, air.etu, air.corners, air.flat) * 15:
        samples = air.propagate(symbols_of_a_burst(rng), channel(rng))[:-24].astype(np.complex64)
        touched += suppress(samples, 0.0, 0.25)[1] is not None
    assert touched <= 3


@pytest.mark.parametrize("level", [1e-30, 1e-6, 1e30])
def test_the_level_does_not_matter(level, rng):
    signal = symbols_of_a_burst(rng)
    both = interferers.fsk(rng, len(signal)) + interferers.impulses(rng, len(signal))
    samples = mixed(rng, signal, 10 * both)
    cleaned = suppress(samples * np.float32(level), 0.0, 0.25)[0].astype(complex) / level
    assert sinr_db(cleaned, suppress(samples, 0.0, 0.25)[0]) > 40


@pytest.mark.parametrize("size", [32, 256, 1024])
def test_removing_every_cell_leaves_nothing(size, rng):
    samples = air.noise(rng, 9001, 0.1).astype(np.complex64)
    spectrogram = Spectrogram(samples, size)
    assert np.median(spectrogram.floors[: spectrogram.frames]) == pytest.approx(0.08, abs=0.03)
    spectrogram.remove(spectrogram.floors, Thresholds(0.0, 1e-9))
    assert abs(samples).max() < 1e-5


@pytest.mark.parametrize("length", [600, 1100, 40001])
def test_several_tones_go_and_the_signal_stays(length, rng):
    signal, time = air.noise(rng, length, 1), np.arange(length)
    rates = (0.3, -2.0, 1.1, 0.0, 3.1)[: 1 if length < 1000 else 5]
    tones = sum(30 / 2**i * np.exp(1j * (rate * time + i)) for i, rate in enumerate(rates))
    samples = ((signal + tones) / 64).astype(np.complex64)
    assert subtract_tones(samples) >= len(rates)
    assert np.mean(abs(64 * samples - signal) ** 2) < 0.1


def test_strong_pulses_go_before_excision_can_spread_them(rng):
    ratios = []
    for _ in range(6):
        signal = symbols_of_a_burst(rng)
        both = 3 * interferers.fsk(rng, len(signal)) + 100 * interferers.impulses(rng, len(signal))
        ratios.append(sinr_db(suppress(mixed(rng, signal, both), 0.0, 0.25)[0], signal))
    assert np.mean(ratios) > 8


@pytest.mark.parametrize("subcarriers", [56, 100])
def test_the_lines_of_a_repeating_pilot_are_not_tones(subcarriers, rng):
    w = afdm.Waveform(subcarriers, 1 if subcarriers < 100 else 5, 0, 1, 30, rolloff=0.25)
    samples = afdm.transmit(w, rng.bytes(500))[2080:][:8192]
    assert not survey.inspect(samples, 0.0) & survey.TONE


def test_many_equal_lines_are_not_subtracted_as_tones(rng):
    w = afdm.Waveform(240, 5, 0, 1, 30, rolloff=0.25)
    assert subtract_tones(afdm.transmit(w, rng.bytes(2000))[2080:][:8192].copy()) == 0


@pytest.mark.parametrize("frequency", [0, 300])
def test_a_keyed_carrier_at_the_centre_is_not_taken_for_dc(frequency, rng):
    signal = symbols_of_a_burst(rng)
    time = np.arange(len(signal))
    carrier = 30 * (time % 4000 < 1200) * np.exp(2j * np.pi * frequency * time / 2e6)
    assert sinr_db(suppress(mixed(rng, signal, carrier), 0.0, 0.25)[0], signal) > 8


def test_errors_with_the_channels_own_peaks_are_not_removed_in_a_retry(rng):
    paths = np.full(5, 0.45), np.arange(5) * 1e-6, np.zeros(5)
    signal, errors = (
        air.propagate(symbols_of_a_burst(rng), paths)[:8192:2].reshape(1, 4, -1).astype("c8")
        for _ in range(2)
    )
    assert suppress_with_known_signal(signal + 0.3 * errors, signal)[1] is None


def test_a_tone_in_the_residual_is_subtracted_and_leaves_no_notch(rng):
    noise = air.noise(rng, 8000, 0.01)
    cleaned, _ = suppress_residual((noise + interferers.tone(rng, 8000)).astype(np.complex64))
    assert np.mean(abs(cleaned - noise) ** 2) < 1e-4


def test_a_keyed_carrier_is_not_taken_for_a_steady_one(rng):
    samples = mixed(rng, air.noise(rng, 8000, 1), 10 * interferers.ook(rng, 8000, baud=9600))
    assert subtract_tones(samples / 16) == 0


def test_interference_weaker_than_the_signal_stands_out_of_the_residual(rng):
    noise = air.noise(rng, 8000, 0.01)
    assert np.mean(abs(suppress_residual(noise.astype(np.complex64))[0]) ** 2) > 0.009
    cleaned, _ = suppress_residual((noise + 0.3 * interferers.fsk(rng, 8000)).astype(np.complex64))
    assert np.mean(abs(cleaned) ** 2) < 0.012


def busy_band(rng, length):
    makers = interferers.fsk, interferers.hopper, interferers.impulses
    others = sum(interferers.in_packets(rng, make(rng, length)) for make in makers)
    return mixed(rng, air.noise(rng, length, 1), 20 * others)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(seeds, st.integers(10, 78))
def test_the_search_gets_the_same_samples_wherever_the_stream_is_cut(seed, block):
    samples, cut = busy_band(np.random.default_rng(seed), 80 * 512), block * 512
    whole, halves = clipped(samples), (samples[: cut + 512], samples[cut - clipping.BEFORE :])
    parts = [clipped(half) for half in halves]
    for half, part, expected in zip(
        halves, parts, np.split(whole.samples[0], [cut - clipping.BEFORE]), strict=True
    ):
        got = half[clipping.BEFORE : -512] if part.samples is None else part.samples[0]
        assert np.array_equal(got, expected)
    assert np.array_equal(np.concatenate([part.removed for part in parts]), whole.removed)


@settings(max_examples=12, deadline=None, derandomize=True)
@given(seeds, st.sampled_from([1.25, 2.0, 2.048, 10.0]), st.integers(1, 60))
def test_a_stream_keeps_its_length_and_is_the_same_for_any_chunking(seed, rate, pieces):
    rng = np.random.default_rng(seed)
    samples = busy_band(rng, rng.integers(100, 40000))
    samples[rng.integers(len(samples))] = np.nan
    outputs = []
    for edges in ([], np.sort(rng.integers(len(samples), size=pieces))):
        stream = StreamSuppressor(rate)
        parts = [stream.push(part) for part in np.split(samples, edges)]
        outputs.append(np.concatenate([*parts, stream.finish()]))
        assert stream.counters["non_finite"] == 1
    assert len(outputs[0]) == len(samples) and np.array_equal(*outputs)


@settings(max_examples=40, deadline=None, derandomize=True)
@given(seeds, st.integers(100, 20000))
def test_silence_and_extreme_steps_give_finite_samples(seed, length):
    rng = np.random.default_rng(seed)
    levels = rng.choice([0, 1e-44, 1e-20, 1, 1e20, 1e36], 8)[np.arange(length) * 8 // length]
    samples = (levels * busy_band(rng, length) / 100).astype(np.complex64)
    padded = np.pad(samples, (clipping.BEFORE, 512 + -length % 512))
    with np.errstate(over="raise", invalid="raise"):
        results = suppress(samples, 0.1, 0.25), suppress_residual(samples)
        searched = clipped(padded).samples
        assert searched is None or np.isfinite(searched).all()
    for cleaned, removal in results:
        assert np.isfinite(cleaned).all() and (removal is None or np.isfinite(removal[1:]).all())
