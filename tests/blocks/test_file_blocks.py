import hashlib
import time

import pmt
import pytest
from gnuradio import blocks, gr

import gr_afdm as afdm
from gr_afdm.blocks.runtime import packet_source


@pytest.fixture
def sent(tmp_path, rng):
    (tmp_path / "sent").write_bytes(rng.bytes(60_000))
    (tmp_path / "received").write_bytes(b"old")
    return tmp_path / "sent"


def link(sent, w, *between):
    top, sink = gr.top_block(), afdm.file_sink(sent.with_name("received"))
    transmitter, receiver = afdm.transmitter(w, "16qam-3/4", padding=100), afdm.receiver(w)
    top.msg_connect(afdm.file_source(sent, 100, redundancy=0), "pdus", transmitter, "pdus")
    top.connect(transmitter, *between, receiver)
    top.msg_connect(receiver, "pdus", sink, "pdus")
    return top, transmitter, sink


def test_a_file_of_more_packets_than_the_queue_holds_arrives_across_a_lock(sent, sdr, monkeypatch):
    monkeypatch.setattr(packet_source, "MAX_QUEUE", 300)
    (top, transmitter, sink), store = link(sent, sdr), blocks.message_debug()
    top.msg_connect(sink, "report", store, "store")
    top.start()
    while not transmitter.counters()["sent"]:
        time.sleep(0.001)
    top.lock()
    top.unlock()
    top.wait()
    assert sent.with_name("received").read_bytes() == sent.read_bytes()
    assert transmitter.counters()["sent"] > 700 and not transmitter.counters()["dropped"]
    report = pmt.to_python(store.get_message(0))
    assert report["sha256"] == hashlib.sha256(sent.read_bytes()).hexdigest()


def test_a_stream_that_ends_early_fails_and_leaves_the_old_file(sent, sdr):
    top, _, sink = link(sent, sdr, blocks.head(8, 100_000))
    with pytest.raises(ValueError, match=r"Only \d+ of the \d+ packets"):
        top.run()
    assert sent.with_name("received").read_bytes() == b"old" and not sink.report()["complete"]


def test_files_that_cannot_be_used_are_refused_when_the_block_is_made(sent):
    with pytest.raises(ValueError, match="not a file"):
        afdm.file_source(sent.parent)
    with pytest.raises(ValueError, match="packet size"):
        afdm.file_source(sent, 5)
    with pytest.raises(ValueError, match="does not exist"):
        afdm.file_sink(sent.parent / "absent/file")
