import os
import shutil
import subprocess
import sys

import pmt
import pytest
from gnuradio import blocks, channels, gr
from gnuradio.pdu import pdu_remove

import gr_afdm
from tests.endpoints.running import wait_until
from tests.grc.generated import ROOT, python


def pdu(payload):
    return pmt.cons(pmt.PMT_NIL, pmt.init_u8vector(len(payload), list(payload)))


@pytest.mark.parametrize("half_duplex", [False, True])
def test_pdus_cross_both_ways_in_order_through_the_stock_channel(half_duplex, sdr, rng):
    top = gr.top_block()
    ends = [gr_afdm.link_layer(sdr, half_duplex=half_duplex, padding=2000) for _ in range(2)]
    stores = [blocks.message_debug() for _ in ends]
    sent = [[rng.bytes(size) for size in rng.integers(1, 2000, 25)] for _ in ends]
    for end, other, store in zip(ends, ends[::-1], stores, strict=True):
        top.connect(end, channels.channel_model(0.2, 1e-3, 1, [0.8, 0, 0, 0.5j], 1), other)
        top.msg_connect(end, "received", store, "store")
    senders = [pdu_remove(pmt.intern("nothing")) for _ in ends]
    for sender, end in zip(senders, ends, strict=True):
        top.msg_connect(sender, "pdus", end, "pdus")
    top.start()
    try:
        for sender, payloads in zip(senders, sent, strict=True):
            for message in (pmt.intern("not a PDU"), *map(pdu, payloads)):
                sender.message_port_pub(pmt.intern("pdus"), message)
        wait_until(lambda: all(store.num_messages() == 25 for store in stores))
    finally:
        top.stop()
        top.wait()
    for store, payloads, end in zip(stores, sent[::-1], ends, strict=True):
        got = [bytes(pmt.u8vector_elements(pmt.cdr(store.get_message(i)))) for i in range(25)]
        assert got == payloads
        assert end.counters()["refused"] == 1 and "rx_goodput_bps" in end.counters()


def test_the_example_prints_each_end_s_message(tmp_path):
    pytest.importorskip("gnuradio.grc")
    beside_python = os.pathsep.join([f"{sys.base_prefix}/bin", os.environ["PATH"]])
    python(tmp_path, shutil.which("grcc", path=beside_python), ROOT / "examples/two_way_link.grc")
    pipes = dict.fromkeys(("stdin", "stdout"), subprocess.PIPE)
    with subprocess.Popen([sys.executable, tmp_path / "two_way_link.py"], **pipes) as program:
        wanted = {b"from a".hex(" "), b"from b".hex(" ")}
        for line in program.stdout:
            if not (wanted := {text for text in wanted if text not in line.decode()}):
                break
        program.communicate(b"\n")
    assert not wanted and program.returncode == 0
