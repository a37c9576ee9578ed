import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pmt
import pytest
import zmq
from gnuradio import blocks, gr

import gr_afdm
from gr_afdm.endpoints.taps.messages import TOPICS, parse
from gr_afdm.endpoints.taps.publisher import Taps
from tests.endpoints.running import (
    PATIENCE,
    PAYLOAD,
    burst,
    command,
    free_port,
    interrupt,
    read_exactly,
    spaced,
    started,
    wait_until,
)

SUBSCRIBER = Path(__file__).parents[3] / "apps" / "afdm_subscribe.py"


@pytest.fixture
def subscriber():
    context = zmq.Context()
    socket = context.socket(zmq.SUB)
    socket.rcvtimeo = 1000 * PATIENCE
    socket.subscribe("")
    yield socket
    context.destroy(0)


def plain_read(socket):
    topic, header, data = socket.recv_multipart()
    header = json.loads(header)
    assert header["version"] == 1
    return topic.decode(), header, np.frombuffer(data, header["dtype"]).reshape(header["shape"])


def test_a_plain_pyzmq_client_reads_every_tap(subscriber):
    port, seen = free_port(), {topic: [] for topic in TOPICS}
    direct = spaced(burst())
    echo = 0.5 * np.roll(direct, 6) * np.exp(2j * np.pi * 1500 / 2e6 * np.arange(len(direct)))
    samples = (direct + echo).astype(np.complex64)
    subscriber.connect(f"tcp://127.0.0.1:{port}")
    with started("rx", "--taps", port, "--json", "--output", "/dev/null") as process:
        assert plain_read(subscriber)[0] == "counters"
        process.stdin.write(samples.tobytes())
        while not seen["counters"] or not (all(seen.values()) and finished(seen, len(samples))):
            topic, header, array = plain_read(subscriber)
            seen[topic].append((header, array))
        assert interrupt(process)["delivered"] == 1
    assert np.array_equal(np.concatenate([array for _, array in seen["samples"]]), samples)
    assert [header["index"] for header, _ in seen["samples"]] == list(range(len(seen["samples"])))
    (header, payload), (_, paths) = seen["packets"][0], seen["paths"][0]
    assert (payload.tobytes(), header["crc_ok"], header["mcs"]) == (PAYLOAD, True, "qpsk-1/2")
    assert paths[1, 0] == pytest.approx(3e-6, abs=2e-7)
    assert paths[1, 1] - paths[0, 1] == pytest.approx(1500, abs=100)
    assert paths[1, 2] == pytest.approx(-6, abs=1)
    assert np.median(abs(seen["symbols"][0][1].real)) == pytest.approx(0.5**0.5, abs=0.05)
    spectrum = seen["spectrum"][0][1]
    assert spectrum[412:612].mean() > spectrum[:100].mean() + 20


def test_the_taps_block_publishes_a_users_flowgraph_and_its_link_layer(subscriber, sdr):
    port, top = free_port(), gr.top_block()
    source = blocks.vector_source_c(spaced(burst()), repeat=True)
    receiver, taps = gr_afdm.receiver(sdr), gr_afdm.taps(sdr, port, frequency=433e6)
    link = blocks.message_strobe(pmt.to_pmt({"confirmed": 7, "delivered": -1}), 20)
    top.connect(source, receiver)
    top.connect(source, taps)
    top.msg_connect(link, "strobe", taps, "counters")
    for name in ("pdus", "symbols", "paths", "counters"):
        top.msg_connect(receiver, name, taps, name)
    subscriber.connect(f"tcp://127.0.0.1:{port}")
    seen, counters = {}, {}
    top.start()
    try:
        while set(seen) != set(TOPICS) or not {"link", "bad_crc", "detected"} <= set(counters):
            topic, header, array = plain_read(subscriber)
            seen[topic], counters = array, header if topic == "counters" else counters
    finally:
        top.stop()
        top.wait()
    assert seen["packets"].tobytes() == PAYLOAD and counters["frequency_hz"] == 433e6
    assert counters["link"]["confirmed"] == 7 and counters["delivered"] >= 0


def finished(seen, samples):
    counters = seen["counters"][-1][0]
    return counters["delivered"] == 1 and counters["samples"] == samples


def test_the_subscriber_app_needs_neither_gnu_radio_nor_this_package():
    port = free_port()
    barred = "import runpy, sys; sys.modules.update(gnuradio=None, pmt=None, gr_afdm=None); "
    program = [
        sys.executable,
        "-c",
        f"{barred}runpy.run_path({str(SUBSCRIBER)!r}, {{}}, '__main__')",
    ]
    with (
        started(port, *TOPICS, program=program) as app,
        started("rx", "--taps", port, stdout=subprocess.DEVNULL) as process,
    ):
        assert read_exactly(app.stdout, 8) == b"counters"
        process.stdin.write(spaced(burst(b"hello"), burst()).tobytes())
        lines = {}
        while len(lines.keys() & TOPICS) < len(TOPICS):
            line = app.stdout.readline().decode()
            assert line, app.stderr.read()
            lines.setdefault(line.split()[0], line)
    assert "#0 5 B" in lines["packets"]
    assert "b'hello'" in lines["packets"]


def test_a_subscriber_that_is_absent_slow_or_gone_holds_nothing_up(subscriber, sdr):
    port, samples = free_port(), np.zeros(1 << 20, np.complex64)
    with Taps(str(port)) as taps:
        taps.describe(sdr, 2e6, None, 0)
        taps.samples(samples)
        subscriber.rcvhwm = 1
        subscriber.connect(f"tcp://127.0.0.1:{port}")
        wait_until(lambda: taps.samples(samples[:1]) or subscriber.poll(0))
        first = parse(subscriber.recv_multipart())
        assert first.header["index"] == 0, "Nothing was built while nobody listened."
        for _ in range(20):
            taps.samples(samples)
        taken = 0
        while subscriber.poll(300 if taken else 1000 * PATIENCE):
            taken += parse(subscriber.recv_multipart()).topic == "samples"
        assert 0 < taken < 20 * 128
        subscriber.close(0)
        taps.samples(samples)


def test_a_bursts_time_keeps_its_nanoseconds(subscriber, sdr):
    receiver, port = gr_afdm.Receiver(sdr), free_port()
    receiver.mark(0, (1_700_000_000, 0.123456789), 868.3e6)
    (reception,) = receiver.push(np.pad(gr_afdm.transmit(sdr, b"x"), 2000))
    with Taps(str(port)) as taps:
        subscriber.connect(f"tcp://127.0.0.1:{port}")
        wait_until(lambda: taps.reception(reception) or subscriber.poll(0))
        header = plain_read(subscriber)[1]
    fraction = pytest.approx(0.123456789 + header["sample"] / 2e6, abs=1e-12)
    assert (header["rx_time"], header["rx_freq"]) == ([1_700_000_000, fraction], 868.3e6)


def test_the_taps_bind_to_this_machine_and_a_busy_port_destroys_nothing(tmp_path):
    port = free_port()
    (tmp_path / "received").write_bytes(b"precious")
    with Taps(str(port)) as taps, pytest.raises(ValueError, match="already in use"):
        assert taps.socket.last_endpoint == f"tcp://127.0.0.1:{port}".encode()
        command("rx", "--output", tmp_path / "received", "--taps", port)
    assert (tmp_path / "received").read_bytes() == b"precious"


def test_a_message_of_another_version_says_so():
    with pytest.raises(ValueError, match="version 2"):
        parse([b"packets", b'{"version": 2}', b""])
