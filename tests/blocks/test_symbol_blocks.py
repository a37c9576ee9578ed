import gc
import time
import weakref

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr

import gr_afdm as afdm
from gr_afdm.blocks.runtime import path_stream
from tests import air, dense
from tests.links import send


def source(rows, tags=(), repeat=False):
    return blocks.vector_source_c(np.ravel(rows).astype("c8"), repeat, np.shape(rows)[1], tags)


def rows_of(sink, width):
    return np.reshape(sink.data(), (-1, width))


def run_link(w, data, chunk=10**6, tags=(), estimator="mf-gfs", **channel):
    """Stock blocks at both ends, scalar streams included."""
    top, width = gr.top_block(), w.data_length
    model, bins, equalizer = (
        afdm.channel_model(w, **channel),
        afdm.demodulator(w),
        afdm.equalizer(w),
    )
    paths, meter = afdm.channel_estimator(w, estimator), afdm.error_meter(w)
    sent, sink, truth = source(data, tags), blocks.vector_sink_c(width), blocks.vector_sink_f(512)
    serial = (
        blocks.vector_to_stream(8, w.symbol_length),
        blocks.stream_to_vector(8, w.symbol_length),
    )
    top.connect(
        sent, afdm.pilot_inserter(w), afdm.modulator(w), *serial, model, bins, equalizer, sink
    )
    top.connect(bins, paths, (equalizer, 1))
    top.connect((model, 1), truth)
    for port, output in enumerate((sent, equalizer, (model, 1), paths)):
        top.connect(output, (meter, port))
    gc.collect()
    for block in (model, bins, paths, equalizer):
        block.set_max_noutput_items(chunk)
    top.run()
    return sink, meter.report(), path_stream.unpack(rows_of(truth, 512).astype("f4"))


def qpsk(rng, w, symbols):
    return afdm.map_bits(rng.integers(2, size=(symbols, 2 * w.data_length)))


def test_the_blocks_are_theorem_one_on_an_odd_waveform(rng):
    w, paths = afdm.Waveform(135, 2, 1, 2, 25), afdm.Paths([1, 0.5j], [0, 1.3], [0.2, -0.9])
    data, top, sink = qpsk(rng, w, 3), gr.top_block(), blocks.vector_sink_c(135)
    chain = afdm.pilot_inserter(w), afdm.modulator(w), afdm.channel_model(w, np.inf, paths)
    top.connect(source(data), *chain, afdm.demodulator(w), sink)
    top.run()
    expected = afdm.insert_pilot(w, data) @ dense.theorem_one(w, paths).T
    assert dense.error_db(rows_of(sink, 135), expected) < -100


@pytest.mark.parametrize("estimator", ["mf-gfs", "joint"])
def test_chunking_changes_nothing_and_tags_keep_their_place(estimator, paper, rng):
    data = qpsk(rng, paper, 1237)
    marks = [
        gr.python_to_tag((i, pmt.intern("mark"), pmt.from_long(i), pmt.PMT_F))
        for i in (0, 700, 1236)
    ]
    whole, report, _ = run_link(paper, data, 10**6, marks, estimator, seed=4)
    pieces, same_report, _ = run_link(paper, data, 1, marks, estimator, seed=4)
    np.testing.assert_allclose(whole.data(), pieces.data(), atol=1e-4)
    assert report == pytest.approx(same_report, rel=1e-4)
    assert [tag.offset for tag in pieces.tags()] == [0, 700, 1236]
    errors = np.sum(afdm.decide_bits(rows_of(whole, 127)) != afdm.decide_bits(data))
    assert (report["symbols"], report["bit_errors"]) == (1237, errors)
    assert report["ber"] < 1e-3


def test_the_channel_adds_the_noise_it_is_told_to_and_can_be_told_again(paper):
    model, powers = afdm.channel_model(paper, 10), []
    for snr_db in (10, 30):
        model.set_snr_db(snr_db)
        top, sink = gr.top_block(), blocks.vector_sink_c(260)
        top.connect(source(np.zeros((100, 260))), model, sink)
        top.run()
        powers.append(np.mean(np.abs(sink.data()) ** 2))
    assert powers == pytest.approx([0.1, 0.001], rel=0.03)


def test_a_nan_spoils_only_its_own_symbol(paper, rng):
    data = qpsk(rng, paper, 5)
    data[2, 3] = np.nan
    received = rows_of(run_link(paper, data, snr_db=40, paths=afdm.Paths(1, 1, 0.3))[0], 127)
    assert np.delete(received, 2, 0) == pytest.approx(np.delete(data, 2, 0), abs=0.2)
    assert not received[2].any()


def test_methods_change_while_running(paper):
    estimator = afdm.channel_estimator(paper, "mf", resolution=5)
    equalizer = afdm.equalizer(paper, modulation="qpsk")
    top, bins, probe = (
        gr.top_block(),
        source(send(paper, 20, 1).bins, repeat=True),
        blocks.probe_signal_vf(512),
    )
    top.connect(bins, estimator, (equalizer, 1))
    top.connect(bins, equalizer, blocks.null_sink(8 * 127))
    top.connect(estimator, probe)

    def sees(counts):
        deadline = time.monotonic() + 30
        while probe.level()[1] not in counts and time.monotonic() < deadline:
            time.sleep(0.01)
        return probe.level()[1] in counts

    top.start()
    try:
        assert sees([15])
        estimator.set_method("joint")
        equalizer.set_method("ep")
        assert sees(range(3, 8))
        with pytest.raises(ValueError, match="Unknown equalizer"):
            equalizer.set_method("zf")
    finally:
        top.stop()
        top.wait()


def test_the_estimator_sounds_the_channel_and_the_demapper_gives_the_librarys_ratios(paper):
    sent = send(paper, 25, 3, "16qam", afdm.Paths([1, 0.5], [0, 4], [1.5, -0.5]))
    top, bins, store = gr.top_block(), source(sent.bins), blocks.message_debug()
    estimator = afdm.channel_estimator(paper, "joint", refinements=1, modulation="16qam")
    equalizer, demapper = afdm.equalizer(paper, "ep", "16qam"), afdm.soft_demapper(paper, "16qam")
    sink = blocks.vector_sink_f(4 * 127)
    top.connect(bins, estimator, (equalizer, 1))
    top.connect(bins, equalizer, demapper, sink)
    top.connect((equalizer, 1), (demapper, 1))
    top.msg_connect(estimator, "paths", store, "store")
    top.run()
    report = pmt.to_python(store.get_message(0))
    assert report["delay_s"][:2] == pytest.approx([0, 15.625e-6])
    assert report["doppler_hz"][:2] == pytest.approx([1500, -500], abs=10)
    assert report["snr_db"] == pytest.approx(26, abs=1)
    assert np.array_equal(rows_of(sink, 4 * 127) > 0, sent.bits)


@pytest.mark.parametrize("nested", [False, True])
def test_an_exception_stops_every_branch_and_reaches_the_caller(nested, paper, rng):
    def broken(waveform, bins):
        raise KeyError("no such path")

    def make():
        block = afdm.channel_estimator(paper, broken)
        if not nested:
            return block
        outer = gr.hier_block2("outer", gr.io_signature(1, 1, 2048), gr.io_signature(1, 1, 2048))
        outer.connect(outer, block, outer)
        return outer

    top = gr.top_block()
    top.connect(source(air.noise(rng, 256, 1)[None], repeat=True), make(), blocks.null_sink(2048))
    top.connect(blocks.null_source(4), blocks.null_sink(4))
    gc.collect()
    with pytest.raises(KeyError, match="no such path"):
        top.run()


def test_a_block_lives_as_long_as_its_flowgraph_and_no_longer(paper):
    top, block = gr.top_block(), afdm.modulator(paper)
    top.connect(source(np.ones((1, 256))), block, blocks.null_sink(8 * 260))
    alive = weakref.ref(block)
    del block
    gc.collect()
    top.run()
    assert alive() is not None
    del top
    gc.collect()
    assert alive() is None


@pytest.mark.parametrize(
    ("name", "settings", "words"),
    [
        ("channel_model", {"snr_db": np.nan}, "snr_db is nan"),
        ("channel_model", {"paths": afdm.Paths(1, 9, 0)}, "past the prefix"),
        ("channel_estimator", {"method": "best"}, "Unknown estimator"),
        ("channel_estimator", {"steps": 3}, "no option 'steps'"),
        ("equalizer", {"method": "ep"}, "Give modulation"),
        ("equalizer", {"modulation": "8psk"}, "Unknown modulation"),
    ],
)
def test_bad_parameters_are_refused_when_the_block_is_made(name, settings, words, paper):
    with pytest.raises(ValueError, match=words):
        getattr(afdm, name)(paper, **settings)
