import gc
import time

import numpy as np
import pmt
import pytest
from gnuradio import blocks, channels, gr

import gr_afdm as afdm
from gr_afdm.blocks.runtime import packet_source
from gr_afdm.link.schemes import MAX_PAYLOAD
from gr_afdm.link.transmitter import transmit
from tests import air

PDUS, DONE = pmt.intern("pdus"), pmt.cons(pmt.intern("done"), pmt.from_long(1))


def pdu(payload):
    return pmt.cons(pmt.PMT_NIL, pmt.init_u8vector(len(payload), list(payload)))


def stored(store):
    messages = (store.get_message(i) for i in range(store.num_messages()))
    return [(bytes(pmt.u8vector_elements(pmt.cdr(m))), pmt.to_python(pmt.car(m))) for m in messages]


def post(transmitter, messages):
    for message in messages:
        transmitter._post(PDUS, message)
    transmitter._post(pmt.intern("system"), DONE)


def receive(w, samples, chunk=10**6):
    top, store, receiver = gr.top_block(), blocks.message_debug(), afdm.receiver(w)
    source = blocks.vector_source_c(samples)
    source.set_max_noutput_items(chunk)
    top.connect(source, receiver)
    top.msg_connect(receiver, "pdus", store, "store")
    top.run()
    return stored(store), receiver.counters()


def test_pdus_cross_the_stock_channel_and_bad_ones_are_refused_by_name(sdr, rng, caplog):
    good = [rng.bytes(size) for size in (1, 500, MAX_PAYLOAD, 77)]
    floats = pmt.cons(pmt.PMT_NIL, pmt.init_f32vector(1, [1]))
    bad = [pdu(bytes(MAX_PAYLOAD + 1)), pdu(b""), pmt.intern("hello"), floats]
    top, store = gr.top_block(), blocks.message_debug()
    transmitter, receiver = afdm.transmitter(sdr, "bpsk-1/2"), afdm.receiver(sdr)
    channel = channels.channel_model(0.08, 0.02, 1 + 30e-6, [0.8, 0, 0.3j, 0, 0, -0.4], 1)
    top.connect(transmitter, channel, receiver)
    top.msg_connect(receiver, "pdus", store, "store")
    post(transmitter, [m for pair in zip(bad, map(pdu, good), strict=True) for m in pair])
    top.run()
    assert [(data, meta["sequence"]) for data, meta in stored(store)] == [
        *zip(good, range(4), strict=True)
    ]
    assert stored(store)[1][1]["carrier_offset_hz"] == pytest.approx(40e3, abs=300)
    assert transmitter.counters()["refused"] == 4
    assert "16385 bytes" in caplog.text
    assert "not a PDU" in caplog.text


@pytest.mark.parametrize("length_tag", ["", "packet_len"])
def test_bursts_are_tagged_from_first_sample_to_last(length_tag, sdr):
    top, sink = gr.top_block(), blocks.vector_sink_c()
    transmitter = afdm.transmitter(sdr, padding=100, length_tag=length_tag)
    top.connect(transmitter, sink)
    post(transmitter, [pdu(b"one"), pdu(bytes(500))])
    top.run()
    one, two = (
        np.pad(transmit(sdr, p, sequence=i), (0, 100)) for i, p in enumerate([b"one", bytes(500)])
    )
    np.testing.assert_allclose(sink.data(), np.append(one, two), atol=1e-6)
    tags = [(tag.offset, str(tag.key), pmt.to_python(tag.value)) for tag in sink.tags()]
    edges = [
        (0, "tx_sob"),
        (len(one) - 1, "tx_eob"),
        (len(one), "tx_sob"),
        (len(one) + len(two) - 1, "tx_eob"),
    ]
    lengths = [(0, length_tag, len(one)), (len(one), length_tag, len(two))]
    assert tags == (lengths if length_tag else [(*edge, True) for edge in edges])


def test_the_receivers_output_is_the_same_for_every_chunking(sdr, rng):
    bursts = [transmit(sdr, rng.bytes(size), sequence=size) for size in (500, 3, 1500, 500, 40)]
    bursts[3] = bursts[3][:7000]
    samples = np.concatenate([air.over_the_air(rng, b, air.five_paths(rng), 14) for b in bursts])
    expected = receive(sdr, samples)
    assert [meta["sequence"] for _, meta in expected[0]] == [500, 3, 1500, 40]
    for chunk in (97, 2049):
        packets, counters = receive(sdr, samples, chunk)
        assert counters == expected[1]
        for (data, meta), (wanted_data, wanted) in zip(packets, expected[0], strict=True):
            assert (data, meta.keys()) == (wanted_data, wanted.keys())
            # Bursts that are equalized together round differently, and a retry magnifies that.
            for key, value in wanted.items():
                is_exact = isinstance(value, str | int)
                assert meta[key] == (value if is_exact else pytest.approx(value, rel=1e-2)), key


def test_a_lone_packet_arrives_while_the_flowgraph_runs_on_with_no_references_kept(sdr):
    top, store = gr.top_block(), blocks.message_debug()

    def wire():
        transmitter, receiver = afdm.transmitter(sdr), afdm.receiver(sdr)
        top.connect(transmitter, afdm.continuous_channel(2e6, "etu", 25), receiver)
        top.msg_connect(receiver, "pdus", store, "store")
        transmitter._post(PDUS, pdu(b"alone"))

    wire()
    gc.collect()
    top.start()
    deadline = time.monotonic() + 30
    while not store.num_messages() and time.monotonic() < deadline:
        time.sleep(0.01)
    top.stop()
    top.wait()
    assert [data for data, _ in stored(store)] == [b"alone"]


def test_pdus_past_the_queues_limit_are_dropped_and_counted(sdr, monkeypatch):
    monkeypatch.setattr(packet_source, "MAX_QUEUE", 5)
    top, transmitter = gr.top_block(), afdm.transmitter(sdr)
    top.connect(transmitter, blocks.null_sink(8))
    post(transmitter, [pdu(b"x")] * 12)
    top.run()
    assert (transmitter.counters()["sent"], transmitter.counters()["dropped"]) == (5, 7)


def test_the_channels_noise_is_set_in_a_band_one_chip_rate_wide():
    top, sink = gr.top_block(), blocks.vector_sink_c()
    channel = afdm.continuous_channel(8e6, "awgn", 10, bandwidth=1e6, signal_power=2)
    top.connect(blocks.vector_source_c(np.zeros(50000)), channel, sink)
    top.run()
    assert np.mean(np.abs(sink.data()) ** 2) == pytest.approx(2 / 10 * 8, rel=0.03)
