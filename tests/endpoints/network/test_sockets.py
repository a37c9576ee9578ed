import contextlib
import socket
import threading
import time
from types import SimpleNamespace

import numpy as np
import pmt
import pytest
import zmq
from gnuradio import blocks, gr, zeromq

from gr_afdm.endpoints.network import zeromq as afdm_zeromq
from gr_afdm.endpoints.packets import read_payloads, write_payloads
from gr_afdm.endpoints.samples import open_reader, open_writer
from gr_afdm.link.receiver import Receiver
from tests.endpoints.running import (
    PATIENCE,
    PAYLOAD,
    burst,
    command,
    free_port,
    interrupt,
    receive,
    spaced,
    started,
    wait_until,
)

RATE = "--sample-rate", "2M"


def pdu(payload, **metadata):
    return pmt.cons(pmt.to_pmt(metadata), pmt.init_u8vector(len(payload), list(payload)))


@contextlib.contextmanager
def running(top):
    top.start()
    try:
        yield
    finally:
        top.stop()
        top.wait()


@contextlib.contextmanager
def sending(top, stock, sink):
    """A stock PUSH sink whose peer leaves in the middle of a send waits for another, for ever."""
    with contextlib.ExitStack() as stack, running(top):
        try:
            yield
        finally:
            if stock == "push":
                stack.enter_context(peer(zmq.PULL, sink.last_endpoint().rpartition(":")[2]))


@contextlib.contextmanager
def peer(pattern, address):
    context = zmq.Context()
    end = context.socket(pattern)
    end.rcvtimeo = end.sndtimeo = 1000 * PATIENCE
    (end.bind if pattern == zmq.PUSH else end.connect)(f"tcp://127.0.0.1:{address}")
    try:
        yield end
    finally:
        context.destroy(0)


@pytest.mark.parametrize(("stock", "ours"), [("push", "pull"), ("pub", "sub")])
def test_rx_takes_samples_from_a_stock_sink(tmp_path, stock, ours):
    top, samples = gr.top_block(), spaced(burst())
    sink = getattr(zeromq, f"{stock}_sink")(8, 1, "tcp://127.0.0.1:*", 100, False, 16)
    top.connect(blocks.vector_source_c(samples, True), blocks.throttle(8, 5e5), sink)
    with sending(top, stock, sink):
        data, _ = receive(tmp_path, f"zmq-{ours}:{sink.last_endpoint()}", "--duration", "0.1")
    assert data
    assert data == PAYLOAD * (len(data) // len(PAYLOAD))


@pytest.mark.parametrize(("stock", "ours"), [("pull", "push"), ("sub", "pub")])
def test_a_stock_source_takes_samples_from_tx(tmp_path, sdr, stock, ours):
    top, port, sink = gr.top_block(), free_port(), blocks.vector_sink_c()
    top.connect(getattr(zeromq, f"{stock}_source")(8, 1, f"tcp://127.0.0.1:{port}", 100), sink)
    (tmp_path / "sent").write_bytes(PAYLOAD)
    options = "--input", tmp_path / "sent", "--output", f"zmq-{ours}:{port}", "--no-whole-file"

    def heard():
        if ours == "pub":  # A publisher cannot know whether its subscriber has connected yet.
            command("tx", *options)
        return Receiver(sdr).push(np.array(sink.data(), np.complex64))

    with running(top):
        command("tx", *options)
        receptions = wait_until(heard)
    assert receptions[0].payload == PAYLOAD


def test_samples_with_tags_are_refused_with_the_setting_to_change():
    top, sink = gr.top_block(), zeromq.push_sink(8, 1, "tcp://127.0.0.1:*", 100, True, 4)
    top.connect(blocks.null_source(8), sink)
    out = np.empty(100, np.complex64)
    refusal = pytest.raises(ValueError, match=r"have tags.*Pass Tags")
    address = f"zmq-pull:{sink.last_endpoint()}"
    with sending(top, "push", sink), open_reader(address) as reader, refusal:
        wait_until(lambda: reader.read(out))


def test_pushed_samples_wait_for_a_late_peer_and_none_is_lost():
    port, samples, taken = free_port(), np.arange(300_000).astype(np.complex64), []

    def take():
        with peer(zmq.PULL, port) as puller:
            while sum(map(len, taken)) < samples.nbytes:
                taken.append(puller.recv())

    (late := threading.Timer(0.3, take)).start()
    with open_writer(f"zmq-push:{port}", None, 2e6) as writer:
        writer.write(samples)
    late.join()
    assert b"".join(taken) == samples.tobytes()


@pytest.mark.parametrize(("stock", "ours"), [("push", "pull"), ("pub", "sub")])
def test_pdus_from_a_stock_sink_are_payloads(stock, ours):
    top, sink = gr.top_block(), getattr(zeromq, f"{stock}_msg_sink")("tcp://127.0.0.1:*")
    strobe = blocks.message_strobe(pdu(PAYLOAD, name="x", time=1.5), 10)
    top.msg_connect(strobe, "strobe", sink, "in")
    with read_payloads(f"zmq-{ours}:{sink.last_endpoint()}", 10) as payloads, running(top):
        assert wait_until(iter(payloads).__next__) == PAYLOAD


@pytest.mark.parametrize(("stock", "ours"), [("pull", "push"), ("sub", "pub")])
def test_a_stock_source_takes_pdus_from_rx(tmp_path, stock, ours):
    top, port, store = gr.top_block(), free_port(), blocks.message_debug()
    source = getattr(zeromq, f"{stock}_msg_source")(f"tcp://127.0.0.1:{port}")
    top.msg_connect(source, "out", store, "store")
    spaced(*[burst(PAYLOAD, 7)] * 50).tofile(tmp_path / "a.cf32")
    options = "--input", tmp_path / "a.cf32", "--output", f"zmq-{ours}:{port}", "--throttle", *RATE
    with running(top):
        wait_until(lambda: command("rx", *options) and store.num_messages())
    metadata, payload = pmt.to_python(store.get_message(0))
    assert (payload.tobytes(), metadata["sequence"]) == (PAYLOAD, 7)


@pytest.mark.parametrize(("kind", "dropped"), [("zmq-push", 30), ("zmq-pub", 0), ("udp", 30)])
def test_rx_runs_to_its_end_without_a_peer(tmp_path, kind, dropped):
    spaced(*[burst(b"x")] * 30).tofile(tmp_path / "a.cf32")
    port = free_port(socket.SOCK_DGRAM if kind == "udp" else socket.SOCK_STREAM)
    report = command("rx", "--input", tmp_path / "a.cf32", "--output", f"{kind}:{port}", *RATE)
    assert (report["delivered"], report["output_dropped"]) == (30, dropped)


def test_bad_messages_are_counted_and_later_pdus_are_sent(tmp_path, sdr):
    port, path = free_port(), tmp_path / "a.cf32"
    options = "--input", f"zmq-pull:{port}", "--output", path, "--json"
    with peer(zmq.PUSH, port) as pusher, started("tx", *options) as process:
        pusher.send(b"not a PMT")
        pusher.send(bytes(20 << 20))
        for message in (pmt.intern("text"), pdu(b""), pdu(bytes(20000)), pdu(PAYLOAD)):
            pusher.send(pmt.serialize_str(message))
        wait_until(lambda: path.exists() and path.stat().st_size > burst().nbytes)
        report = interrupt(process)
    assert (report["sent"], report["refused"]) == (1, 5)
    (heard,) = Receiver(sdr).push(np.fromfile(path, np.complex64))
    assert (heard.payload, heard.arrival.header.sequence) == (PAYLOAD, 2)  # after the two too long


@pytest.mark.parametrize(("theirs", "ours"), [("PUB", "pull"), ("PUSH", "sub"), ("REP", "sub")])
def test_a_peer_of_the_wrong_type_is_named(theirs, ours):
    with zmq.Context() as context, context.socket(getattr(zmq, theirs)) as sink:
        address = f"zmq-{ours}:{sink.bind_to_random_port('tcp://127.0.0.1')}"
        with open_reader(address) as reader, pytest.raises(ValueError, match=f"is a ZMQ {theirs}"):
            wait_until(lambda: reader.read(np.empty(100, np.complex64)))


@contextlib.contextmanager
def reading_end(kind, address):
    with zmq.Context() as context, context.socket(zmq.PULL if kind == "push" else zmq.SUB) as end:
        end.rcvhwm, end.rcvtimeo, end.reconnect_ivl = 1, 1000 * PATIENCE, 10
        if kind == "pub":
            end.subscribe(b"")
        end.connect(address)
        yield end


LARGE = SimpleNamespace(payload=bytes(16384), metadata=dict)


@pytest.mark.parametrize("kind", ["push", "pub"])
@pytest.mark.parametrize("count", [5, 60], ids=["at the end", "on the way"])
def test_an_input_that_can_wait_is_held_back_for_a_slow_reader(tmp_path, monkeypatch, kind, count):
    monkeypatch.setattr(afdm_zeromq, "_PATIENCE_SECONDS", 0.05)
    address, taken = f"ipc://{tmp_path}/socket", []
    with reading_end(kind, address) as end:
        slowly = (time.sleep(0.005) or end.recv() for _ in range(count))
        reader = threading.Timer(0.7, taken.extend, [slowly])
        with write_payloads(f"zmq-{kind}:{address}", live=False) as writer:
            wait_until(lambda: not end.poll(50) and writer.socket.poll(0, zmq.POLLOUT))
            reader.start()
            for _ in range(count):
                writer.write(LARGE)
        reader.join()
    assert (len(taken), writer.dropped) == (count, 0)


@pytest.mark.parametrize("kind", ["push", "pub"])
@pytest.mark.parametrize("live", [True, False])
def test_what_a_stuck_reader_does_not_get_is_counted(tmp_path, monkeypatch, kind, live):
    for name, value in (("_PATIENCE_SECONDS", 0.1), ("_STALLED_SECONDS", 0.2), ("_PDU_QUEUE", 20)):
        monkeypatch.setattr(afdm_zeromq, name, value)
    address, taken = f"ipc://{tmp_path}/socket", 0
    with reading_end(kind, address) as end:
        with write_payloads(f"zmq-{kind}:{address}", live) as writer:
            time.sleep(0.3)
            for _ in range(100):
                writer.write(LARGE)
        while end.poll(200):
            taken += bool(end.recv())
    assert 0 < taken <= 100 - writer.dropped < 50  # A few more are lost in the system's buffer.


def test_any_metadata_that_pmt_can_serialize_is_passed_over():
    vectors = ["u8", "s8", "u16", "s16", "u32", "s32", "u64", "s64", "f32", "f64", "c32", "c64"]
    values = [getattr(pmt, f"make_{kind}vector")(3, 1) for kind in vectors]
    values += [pmt.to_pmt(value) for value in (True, False, None, 7, 1 << 40, 2.5, 1j, "é")]
    values += [pmt.from_uint64(5), pmt.make_tuple(*values[:3]), pmt.make_vector(2, values[4])]
    for value in values:
        metadata = pmt.dict_add(pmt.make_dict(), pmt.intern("key"), value)
        message = pmt.serialize_str(pmt.cons(metadata, pmt.cdr(pdu(PAYLOAD))))
        assert afdm_zeromq.pdu_payload(message) == PAYLOAD, value


def test_each_packet_is_one_datagram(tmp_path):
    spaced(burst(b"\0\xff\n"), burst(PAYLOAD, 1)).tofile(tmp_path / "a.cf32")
    with socket.socket(type=socket.SOCK_DGRAM) as listener:
        listener.bind(("127.0.0.1", 0))
        listener.settimeout(PATIENCE)
        address = f"udp://127.0.0.1:{listener.getsockname()[1]}"
        command("rx", "--input", tmp_path / "a.cf32", "--output", address, *RATE)
        assert [listener.recv(999), listener.recv(999)] == [b"\0\xff\n", PAYLOAD]


def test_datagrams_that_still_wait_at_the_end_are_counted():
    port = free_port(socket.SOCK_DGRAM)
    with read_payloads(f"udp:{port}", 500) as reader, socket.socket(type=socket.SOCK_DGRAM) as out:
        for payload in (b"first", b"", b"second", b"third"):
            out.sendto(payload, ("127.0.0.1", port))
        assert [wait_until(lambda: reader.take(0)) for _ in range(2)] == [b"first", b"second"]
        time.sleep(0.2)
    assert (reader.dropped, reader.refused) == (1, 1)


def test_each_datagram_of_a_flood_is_sent_or_leaves_a_gap_and_is_counted(tmp_path):
    port, path, count = free_port(socket.SOCK_DGRAM), tmp_path / "a.cf32", 30_000
    options = "--input", f"udp:{port}", "--output", path, "--throttle", "--json"
    with started("tx", *options) as tx, socket.socket(type=socket.SOCK_DGRAM) as out:
        wait_until(lambda: path.exists() and path.stat().st_size)
        for number in range(count):
            out.sendto(number.to_bytes(2) * 1000, ("127.0.0.1", port))
        wait_until(lambda: path.stat().st_size > 8e7 and not np.memmap(path)[-1 << 20 :].any())
        sent = interrupt(tx)
    _, heard = receive(tmp_path, path, *RATE)
    assert sent["dropped"] == heard["missing"] == count - heard["delivered"] > 0


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("udp:", "not an address"),
        ("udp:70000", "not an address"),
        ("zmq-sub:port", "not an address"),
        ("zmq-pub:5555", "cannot be a source"),
        ("tcp://127.0.0.1:5555", "zmq-sub:"),
        ("uhd:type=b200", "cannot be a source"),
        ("tun:a name", "not an interface"),
        ("tun:afdm0,10.9.0.1", "not an interface"),
    ],
)
def test_a_wrong_address_says_what_would_do(name, message):
    with pytest.raises(ValueError, match=message), read_payloads(name, 500):
        pass
