"""What every code does, and the convolutional code against gr-fec and brute force."""

import itertools

import numpy as np
import pytest
from gnuradio import blocks, fec, gr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import logsumexp

from gr_afdm.link.coding import bcjr
from gr_afdm.link.coding.codes import CODES
from gr_afdm.link.coding.convolutional import Convolutional
from tests.link.format import specification

both_codes = pytest.mark.parametrize("code", [CODES["qpsk-1/2"], CODES["ldpc-qpsk-1/2"]], ids=str)
rates = st.sampled_from([*specification.PATTERNS])


def all_codewords(rate, slots):
    messages = list(itertools.product((0, 1), repeat=10))
    coded = (specification.repeat(specification.convolve(m, rate), slots) for m in messages)
    return messages, np.array([specification.to_slots(each) for each in coded])


@settings(deadline=None)
@given(st.integers(1, 300), rates, st.integers(0, 900), st.integers(0, 999))
def test_viterbi_corrects_a_run_of_erasures_and_a_wrong_bit(size, rate, spare, seed):
    code, bits = Convolutional(rate), np.random.default_rng(seed).integers(2, size=8 * size + 32)
    ratios = 2.0 * code.encode(bits, code.coded_length(len(bits)) + spare) - 1
    ratios[: len(ratios) // 50] = 0
    ratios[-1 - seed % len(ratios)] *= -1
    assert np.array_equal(code.decode(ratios, len(bits)).bits, bits)


@pytest.mark.parametrize(("rate", "slots"), [("1/2", 32), ("1/2", 45), ("2/3", 24), ("3/4", 25)])
def test_bcjr_gives_the_sum_over_all_codewords(rate, slots, rng):
    _, words = all_codewords(rate, slots)
    ratios = rng.normal(0, 1.5, slots)
    weights = (words @ ratios)[:, None]
    posterior = logsumexp(weights, 0, words) - logsumexp(weights, 0, 1 - words)
    extrinsic = Convolutional(rate).decode(ratios, 10).extrinsic()
    assert extrinsic == pytest.approx(posterior - ratios, abs=0.01)


@both_codes
def test_bursts_that_are_decoded_together_do_not_affect_each_other(code, rng):
    sent = rng.integers(2, size=(4, 300))
    ratios = np.array([4.0 * code.encode(bits, 700) - 2 for bits in sent], np.float32)
    ratios[1], ratios[2] = np.nan, rng.normal(0, 9, 700)
    together = code.decode_each(np.pad(ratios, ((0, 0), (7, 0)), constant_values=9), 7, 300)
    assert np.array_equal([together[0].bits, together[3].bits], sent[[0, 3]])
    for decoded, row in zip(together, ratios, strict=True):
        assert np.array_equal(decoded.extrinsic(), code.decode(row, 300).extrinsic())


@both_codes
def test_the_soft_output_of_a_failed_decoding_predicts_its_own_errors(code, rng):
    bits = rng.integers(2, size=20000)
    signs = 2.0 * code.encode(bits, 40100) - 1
    decoded = code.decode(2 * (signs + rng.standard_normal(len(signs))), len(bits))
    extrinsic = decoded.extrinsic()
    assert (decoded.bits != bits).any()
    predicted = np.mean(1 / (1 + np.exp(abs(extrinsic))))
    assert np.mean(extrinsic * signs < 0) == pytest.approx(predicted, abs=0.02)
    assert predicted < 0.42


@both_codes
@pytest.mark.parametrize("value", [0, np.nan, np.inf, -1e38, 1e-40])
def test_ratios_that_are_no_numbers_give_bits_and_a_finite_soft_output(code, value):
    decoded = code.decode(np.full(802, value), 200)
    assert decoded.bits.shape == (200,)
    assert np.isfinite(decoded.extrinsic()).all()


@both_codes
def test_too_few_slots_are_refused(code):
    with pytest.raises(ValueError, match="200 bits cannot be coded into 399 slots"):
        code.encode(np.zeros(200, np.uint8), 399)
    with pytest.raises(ValueError, match="200 bits cannot be coded into 399 slots"):
        code.decode(np.zeros(399), 200)


def through_gr_fec(block, items):
    top, sink = gr.top_block(), blocks.vector_sink_b()
    top.connect(blocks.vector_source_b(items.tolist()), block, sink)
    top.run()
    return np.array(sink.data())


def test_the_encoder_is_gr_fecs_and_the_decoder_loses_no_more_frames(rng):
    size, frames, code = 400, 300, Convolutional("1/2")
    settings, slots = (size, 7, 2, [109, 79], 0), 2 * (size + 6)
    places, flips = specification.places(slots), specification.register(15, 14, slots)
    messages = rng.integers(2, size=(frames, size))
    ours = np.array([code.encode(message, slots) for message in messages])
    encoder = fec.cc_encoder_make(*settings, fec.CC_TERMINATED)
    block = fec.encoder(encoder, 1, 1)
    theirs = through_gr_fec(block, messages.ravel())
    assert np.array_equal((ours ^ flips)[:, places].ravel(), theirs)

    heard = 2.0 * ours - 1 + rng.normal(0, 0.78, ours.shape)
    lost = sum((code.decode(r, size).bits != m).any() for r, m in zip(heard, messages, strict=True))
    soft = np.rint(128 + 48 * (heard * (1 - 2 * flips))[:, places]).clip(0, 255).astype(int)
    decoder = fec.cc_decoder.make(*settings, -1, fec.CC_TERMINATED)
    block = fec.decoder(decoder, 1, 1)
    decoded = through_gr_fec(block, soft.ravel())
    decoded = decoded.reshape(-1, size)
    assert len(decoded) >= frames - 1
    assert 20 < lost <= (decoded != messages[: len(decoded)]).any(axis=1).sum() < frames / 2


@pytest.mark.parametrize(("rate", "slots"), [("1/2", 45), ("3/4", 25)])
def test_viterbi_finds_the_likeliest_of_all_codewords(rate, slots, rng):
    messages, words = all_codewords(rate, slots)
    for ratios in rng.normal(0, 3, (50, slots)):
        decoded = messages.index(tuple(Convolutional(rate).decode(ratios, 10).bits))
        assert words[decoded] @ ratios > (words @ ratios).max() - 0.1  # It rounds the ratios.


@pytest.mark.parametrize("message", [np.zeros, np.ones, np.arange])
def test_a_stretch_of_certain_slots_among_weak_ones_overflows_no_metric(message):
    code, bits = Convolutional("1/2"), message(8 * 16388) % 2
    ratios = 0.1 * (2.0 * code.encode(bits, 2 * len(bits) + 12) - 1)
    places = specification.places(len(ratios))
    ratios[places[:1000]] *= 1e3
    assert np.array_equal(code.decode(ratios, len(bits)).bits, bits)


def test_bcjr_gives_the_same_in_windows_as_in_one_piece(rng, monkeypatch):
    ratios = rng.normal(0, 3, 2 * 1000).astype(np.float32)
    whole = bcjr.posterior_odds(ratios)
    for steps in (125, 333):
        monkeypatch.setattr(bcjr, "_WINDOW", steps)
        assert np.array_equal(bcjr.posterior_odds(ratios), whole)
