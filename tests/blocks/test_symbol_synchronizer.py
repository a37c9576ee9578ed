"""The paper's blocks round GNU Radio's own Channel Model, which advances its input by 3 chips."""

import numpy as np
import pytest
from gnuradio import blocks, channels, gr
from hypothesis import given
from hypothesis import strategies as st

import gr_afdm as afdm
from gr_afdm.blocks.runtime.symbol_timing import SymbolTiming
from tests import air

TAPS = [0.8, 0, 0.5j, -0.33]
PAPER = afdm.Waveform.preset("paper")


def symbols(w, count, seed=0):
    bits = np.random.default_rng(seed).integers(2, size=(count, 2 * w.data_length))
    chips = afdm.add_prefix(w, afdm.idaft(w, afdm.insert_pilot(w, afdm.map_bits(bits))))
    return bits, chips.astype(np.complex64)


def received_bits(w, chips, to_symbols, taps=TAPS):
    top, sink = gr.top_block(), blocks.vector_sink_c(w.data_length)
    channel = channels.channel_model(0.05, 1 / w.subcarriers, 1, taps, 1)
    bins, equalizer = afdm.demodulator(w), afdm.equalizer(w)
    top.connect(blocks.vector_source_c(chips), channel, to_symbols, bins, equalizer, sink)
    top.connect(bins, afdm.channel_estimator(w), (equalizer, 1))
    top.run()
    return afdm.decide_bits(np.reshape(sink.data(), (-1, w.data_length)))


@pytest.mark.parametrize(
    ("preset", "delay", "taps"),
    [
        ("paper", 0, TAPS),
        ("paper", 203, TAPS),
        ("paper", 5000, [0.2, 0, 0.4j, 0.9]),
        ("sdr", 700, TAPS),
    ],
)
def test_the_stock_channel_model_is_crossed_from_the_first_symbol(preset, delay, taps, caplog):
    w = afdm.Waveform.preset(preset)
    bits, chips = symbols(w, 60)
    stream = np.pad(chips.ravel(), (delay, 20))
    assert np.mean(received_bits(w, stream, afdm.symbol_synchronizer(w), taps) != bits) < 1e-3
    assert not caplog.text


@pytest.mark.parametrize("scale", [1, 0])
def test_the_estimator_says_once_that_misaligned_or_empty_symbols_have_no_pilot(scale, caplog):
    chips = scale * symbols(PAPER, 300)[1].ravel()
    received_bits(PAPER, chips, blocks.stream_to_vector(8, PAPER.symbol_length), [scale])
    assert caplog.text.count("sees no pilot") == 1


@given(st.integers(-600, 600), st.integers(1, 3000), st.sampled_from([1e-4, 1, 1e4]))
def test_any_delay_chunking_and_level_give_the_whole_symbols_as_sent(delay, chunk, level):
    sent, timing = level * symbols(PAPER, 8)[1], SymbolTiming(PAPER)
    stream = np.pad(sent.ravel()[max(-delay, 0) :], (max(delay, 0), 0))
    found = np.concatenate(
        [timing.push(stream[i : i + chunk]) for i in range(0, len(stream), chunk)]
    )
    cut = max(-(-(-delay - PAPER.prefix_length) // PAPER.symbol_length), 0)
    assert np.array_equal(found[:, PAPER.prefix_length :], sent[cut:, PAPER.prefix_length :])


# A slip of 20 or 59 chips turns the pilot into one with another Doppler shift.
@pytest.mark.parametrize("lost", [1, 3, 20, 59, 130, 201, 250, 1000])
def test_symbols_are_found_again_after_lost_samples(lost):
    sent = symbols(PAPER, 20)[1]
    found = SymbolTiming(PAPER).push(np.delete(sent.ravel(), slice(1400, 1400 + lost)))
    after = (1400 + lost) // PAPER.symbol_length + 2
    assert np.array_equal(found[:5], sent[:5])
    assert np.array_equal(found[after - 20 :], sent[after:])


def test_a_channel_that_changes_with_every_symbol_keeps_their_count(rng):
    faded = afdm.apply_channel(PAPER, symbols(PAPER, 300)[1], afdm.random_paths(PAPER, rng, 300))
    found = SymbolTiming(PAPER).push(np.pad(faded.ravel(), (77, 20)).astype(np.complex64))
    assert len(found) == 300
    assert np.mean((found == faded.astype(np.complex64)).all(axis=1)) > 0.97


def test_noise_a_tone_and_bad_samples_give_no_symbols_and_hide_none(rng):
    timing, sent = SymbolTiming(PAPER), symbols(PAPER, 3)[1]
    tone, bad = np.exp(0.3j * np.arange(5000)), np.tile([np.nan, np.inf, 1e30], 9)
    for junk in (air.noise(rng, 100_000, 1), tone, bad):
        assert not len(timing.push(junk.astype(np.complex64)))
    assert np.array_equal(timing.push(sent.ravel()), sent)


def test_a_pilot_too_weak_to_find_is_refused():
    with pytest.raises(ValueError, match="Raise pilot_boost_db"):
        afdm.symbol_synchronizer(afdm.Waveform(256, 4, 2, pilot_boost_db=5))
