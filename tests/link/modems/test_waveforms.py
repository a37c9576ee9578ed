"""The four waveforms through the one receiver, on channels that share no code with it."""

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from gr_afdm import Receiver, Waveform, transmit
from gr_afdm.link.format.burst import build
from gr_afdm.link.modems.base import Methods
from gr_afdm.link.modems.table import MODEMS
from gr_afdm.link.schemes import KINDS
from tests import air

SDR, WIDE = Waveform.preset("sdr"), Waveform.preset("wide-doppler")
RIVALS = KINDS[1:]


def capture(
    rng, w, kinds, snr_db, paths=air.five_paths, doppler=2e3, size=500, mcs="ldpc-qpsk-1/2"
):
    """The payloads and samples of a burst for each of `kinds`, each through a new channel."""
    sent = [rng.bytes(size) for _ in kinds]
    bursts = [transmit(w, sent[i], mcs, i, kind=kind) for i, kind in enumerate(kinds)]
    heard = [air.over_the_air(rng, each, paths(rng, doppler), snr_db) for each in bursts]
    return sent, np.concatenate(heard)


def receive(w, samples, **options):
    receiver = Receiver(w, workers=1, **options)
    return receiver.push(samples) + receiver.flush()


def payloads(receptions):
    return [reception.payload for reception in receptions]


@pytest.mark.parametrize(("w", "doppler", "snr_db"), [(SDR, 2e3, 9), (WIDE, 12e3, 13)])
def test_all_four_and_format_one_take_turns_in_one_capture(w, doppler, snr_db, rng):
    kinds = [*KINDS, None] * 4
    sent, samples = capture(rng, w, kinds, snr_db, doppler=doppler)
    receptions = receive(w, samples)
    assert payloads(receptions) == sent
    assert [each.metadata()["waveform"] for each in receptions] == [k or "afdm" for k in kinds]
    assert len({each.arrival.samples for each in receptions if each.arrival.header.kind}) == 1


@pytest.mark.parametrize("w", [SDR, WIDE])
@pytest.mark.parametrize("kind", KINDS)
def test_each_has_the_same_power_and_reports_the_channel_that_it_crossed(kind, w, rng):
    burst = transmit(w, rng.bytes(500), kind=kind)
    assert np.mean(abs(burst) ** 2) == pytest.approx(0.35**2, rel=0.03)
    paths = np.array([0.8, 0.6j]), np.array([0, 3.4e-6]), np.array([-1200, 1500])
    (reception,) = receive(w, air.over_the_air(rng, burst, paths, 20))
    assert reception.snr_db() == pytest.approx(20, abs=1.2)
    middle = reception.paths[3]
    strong = np.argsort(-abs(middle.gain))[:2]
    assert np.diff(middle.delay[strong]) == pytest.approx(3.4, abs=0.06)
    assert np.diff(middle.doppler[strong]) * w.subcarrier_spacing == pytest.approx(2700, abs=60)


def test_a_burst_gives_the_same_symbols_alone_as_in_a_batch(rng):
    parts = (capture(rng, SDR, RIVALS, 15, paths)[1] for paths in (air.five_paths, air.etu))
    samples, receiver = np.concatenate([*parts]), Receiver(SDR)
    apart = [each for piece in np.array_split(samples, 30) for each in receiver.push(piece)]
    for together, alone in zip(receive(SDR, samples), apart + receiver.flush(), strict=True):
        assert np.median(abs(alone.symbols - together.symbols)) < 1e-3


@pytest.mark.parametrize("kind", RIVALS)
def test_each_follows_the_clock_through_a_long_burst_and_crosses_diffuse_scattering(kind, rng):
    sent, samples = capture(rng, SDR, [kind], 12, size=8000)
    assert payloads(receive(SDR, samples, retries=0)) == sent
    sent, samples = capture(rng, SDR, [kind] * 2, 24, air.etu, size=1500, mcs="ldpc-16qam-3/4")
    assert payloads(receive(SDR, samples, retries=0)) == sent


@pytest.mark.parametrize(
    ("kind", "equalizer"), [*((kind, "lmmse") for kind in RIVALS), ("ofdm", "one-tap")]
)
def test_retries_rescue_packets_of_each(kind, equalizer, rng):
    sent, samples = capture(rng, SDR, [kind] * 16, 4, air.edges, 3e3, 400, "qpsk-1/2")
    receptions = receive(SDR, samples, equalizer=equalizer)
    assert all(each.payload in (None, sent[each.arrival.header.sequence]) for each in receptions)
    assert any(each.payload and each.retries for each in receptions)


def test_wide_doppler_breaks_one_tap_but_not_the_ici_receiver(rng):
    sent, samples = capture(rng, WIDE, ["ofdm"] * 3, 15, doppler=12e3)
    assert payloads(receive(WIDE, samples)) == sent
    assert not any(payloads(receive(WIDE, samples, equalizer="one-tap")))


@pytest.mark.parametrize("kind", ["otfs", "ocdm"])
def test_ep_leaves_less_error_than_the_lmmse(kind, rng):
    samples = capture(rng, SDR, [kind] * 2, 16)[1]
    linear, iterated = (receive(SDR, samples, equalizer=name) for name in ("lmmse", "ep"))
    for before, after in zip(linear, iterated, strict=True):
        errors = [
            abs(abs(each.payload_symbols().view("f4")) - 0.5**0.5) for each in (before, after)
        ]
        assert errors[1].mean() < 0.85 * errors[0].mean()


@pytest.mark.parametrize("equalizer", ["lmmse", "one-tap", "ep"])
def test_a_second_antenna_adds_its_signal(equalizer, rng):
    sent = rng.bytes(500)
    for kind in RIVALS:
        pair = air.to_two_antennas(rng, transmit(SDR, sent, kind=kind), air.steady(rng), 6)
        (one,), (two,) = (
            receive(SDR, samples, antennas=samples.ndim, equalizer=equalizer)
            for samples in (pair[0], pair)
        )
        assert two.payload == sent
        gain = one.first_pass.variance[1:].mean() / two.first_pass.variance[1:].mean()
        assert gain == pytest.approx(2, rel=0.3)


def test_any_estimator_serves_each(rng):
    sent, samples = capture(rng, SDR, RIVALS, 20, air.steady)
    assert payloads(receive(SDR, samples, estimator="omp")) == sent


def test_each_survives_a_strong_tone(rng):
    sent, samples = capture(rng, SDR, RIVALS, 15)
    tone = 3 * np.exp(0.4j * np.arange(len(samples)))
    assert payloads(receive(SDR, samples + tone)) == sent


@pytest.mark.parametrize("equalizer", ["lmmse", "one-tap", "ep"])
@pytest.mark.parametrize("kind", RIVALS)
def test_a_burst_that_is_cut_short_or_spoiled_is_only_lost(kind, equalizer, rng):
    long, short = transmit(SDR, bytes(4000), kind=kind), transmit(SDR, b"next", kind=kind)
    silent, loud = short.copy(), short.copy()
    silent[4300:], loud[4400:4500] = 0, 1e18
    for first in (long[:6000], silent, loud):
        receiver = Receiver(SDR, equalizer=equalizer)
        receptions = [
            each for piece in (first, short[:4400], short[4400:]) for each in receiver.push(piece)
        ]
        assert payloads(receptions + receiver.flush())[-1] == b"next"


@settings(max_examples=40)
@given(
    st.sampled_from([96, 128, 225, 251, 512, 1000, 2048]),
    st.integers(0, 20),
    st.integers(0, 12),
    st.sampled_from([None, 0]),
    st.sampled_from([None, 0.25]),
    st.sampled_from(RIVALS),
)
def test_any_waveform_carries_each_or_says_that_it_cannot(n, delay, doppler, guard, rolloff, kind):
    try:
        w = Waveform(n, delay, doppler, 1, 23, rolloff=rolloff, pilot_guard=guard)
    except ValueError:
        assume(False)
    try:
        samples = transmit(w, b"hello" * 9, kind=kind)
    except ValueError as error:
        assert "cannot cover" in str(error)
    else:
        assert payloads(receive(w, samples)) == [b"hello" * 9]


@pytest.mark.parametrize("kind", ["otfs", "ocdm"])
def test_its_own_pilots_show_diffuse_scattering_about_as_well_as_afdm(kind, rng):
    paths, errors = air.etu(rng), []
    for each in ("afdm", kind):
        burst = transmit(SDR, bytes(900), "ldpc-qpsk-1/2", kind=each)
        (reception,) = receive(SDR, air.over_the_air(rng, burst, paths, 25), retries=0)
        sent = build(SDR, bytes(900), "ldpc-qpsk-1/2", 0, each)
        errors.append(np.mean(abs(reception.symbols - sent)[1:] ** 2))
    assert errors[1] < 1.5 * errors[0]


def test_ofdm_s_retries_take_the_ici_out_of_its_pilots_without_amplifying_its_fades(rng):
    sent, samples = capture(rng, SDR, ["ofdm"] * 3, 24, air.etu, size=2500, mcs="ldpc-64qam-5/6")
    receptions = receive(SDR, samples)
    assert payloads(receptions) == sent and any(each.retries for each in receptions)


@pytest.mark.parametrize("kind", KINDS)
def test_with_no_guard_a_retry_brings_the_channel_closer(kind, rng):
    """The SNR is too low to decode, so the data stay uncertain."""
    sent, samples = capture(rng, WIDE, [kind] * 6, 13, air.edges, 12e3, 1500, "ldpc-16qam-3/4")
    modem, left = MODEMS[kind](WIDE, Methods("joint", "lmmse")), []
    for each, payload in zip(receive(WIDE, samples, retries=1), sent, strict=True):
        header = each.arrival.header
        data = build(WIDE, payload, header.mcs, header.sequence, kind)
        passes = each.first_pass, each.last_pass
        echoes = [modem.demodulate(header, modem.echo(header, data, one)) for one in passes]
        left.append([np.mean(abs(passes[0].all_bins - echo) ** 2) for echo in echoes])
    assert np.median(np.divide(*np.transpose(left))) > 1.05


@pytest.mark.parametrize("kind", RIVALS)
def test_a_wide_doppler_guard_holds_no_aliases_of_the_paths(kind, rng):
    w = Waveform(512, 7, 1, 4, 23, rolloff=0.25, chip_rate=1e6)
    sent, samples = capture(rng, w, [kind] * 3, 20, air.corners, 1e3, mcs="16qam-1/2")
    assert payloads(receive(w, samples, retries=0)) == sent
