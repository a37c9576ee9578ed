import time

import numpy as np
import pmt
import pytest
import zmq
from gnuradio import blocks, gr

import gr_afdm as afdm
from gr_afdm.endpoints.taps.messages import TOPICS, parse


def test_a_flowgraph_publishes_every_topic_and_skips_foreign_messages(sdr, tmp_path, caplog):
    bursts = [np.pad(afdm.transmit(sdr, b"hi", sequence=i), 2000) for i in (0, 2)]
    top, receiver, address = gr.top_block(), afdm.receiver(sdr), f"ipc://{tmp_path}/taps"
    taps, throttle = afdm.taps(sdr, address, 2e6, 433e6), blocks.throttle(8, 2e5)
    top.connect(blocks.vector_source_c(np.concatenate(bursts), True), throttle, receiver)
    top.connect(throttle, taps)
    for port in ("pdus", "symbols", "paths", "counters"):
        top.msg_connect(receiver, port, taps, port)
        taps._post(pmt.intern(port), pmt.intern("foreign"))
    seen, deadline = {}, time.monotonic() + 30
    with zmq.Context() as context, context.socket(zmq.SUB) as socket:
        socket.subscribe(b"")
        socket.connect(address)
        top.start()
        while seen.keys() != TOPICS.keys() and time.monotonic() < deadline:
            if socket.poll(100):
                topic, header, data = parse(socket.recv_multipart())
                if topic != "counters" or header["missing"]:
                    seen[topic] = header, data
        top.stop()
        top.wait()
    assert seen["packets"][1].tobytes() == b"hi" and seen["packets"][0]["crc_ok"]
    assert seen["paths"][1][0] == pytest.approx([0, 0, 0], abs=20)
    assert seen["spectrum"][0]["frequency_hz"] == 433e6
    assert seen["counters"][0]["delivered"] and seen["counters"][0]["samples"]
    assert caplog.text.count("skips messages") == 1


def test_the_block_refuses_an_address_that_is_a_file(sdr, tmp_path):
    (tmp_path / "notes").write_text("mine")
    with pytest.raises(ValueError, match="not a socket"):
        afdm.taps(sdr, f"ipc://{tmp_path}/notes")
    assert (tmp_path / "notes").read_text() == "mine"
