import statistics
import struct

import pytest
from hypothesis import given
from hypothesis import strategies as st

from gr_afdm.link import fair_queue
from gr_afdm.link.fair_queue import FairQueue, ip_flow


def serve(queue, arrivals):
    """Send (time, payload, flow...) at the queue's rate. Returns each sent payload's wait."""
    arrivals, now, waits = sorted(arrivals, key=lambda arrival: arrival[0])[::-1], 0.0, {}
    times = {payload: time for time, payload, *_ in arrivals}
    while arrivals or queue:
        now = now if queue else max(now, arrivals[-1][0])
        while arrivals and arrivals[-1][0] <= now:
            time, payload, *flow = arrivals.pop()
            queue.push(payload, time, *flow)
        if payload := queue.pop(now):
            waits[payload] = now - times[payload]
            now += (len(payload) + queue.overhead) / queue.rate
    return waits


def flow(name, count, size, interval):
    return [(n * interval, f"{name}{n}".encode().ljust(size), name) for n in range(count)]


def ipv4(protocol, fragment, body):
    return struct.pack(">B5xHxB2x4s4s", 0x45, fragment, protocol, b"from", b"to") + body


@pytest.mark.parametrize("rate", [100_000, 12_500])
def test_beside_a_flood_a_ping_waits_for_one_packet_and_the_flood_for_a_second(rate):
    full = 1500 / rate
    pings, flood = flow("ping", 20, 84, 23.3 * full), flow("flood", 1000, 1500, full / 2)
    waits = serve(queue := FairQueue(rate), pings + flood)
    assert max(waits[payload] for _, payload, _ in pings) <= full
    assert max(waits.values()) < 2
    assert statistics.median(waits.values()) == pytest.approx(1, abs=full)
    assert queue.dropped == 1020 - len(waits) == pytest.approx(500 - 1.5 / full, abs=5)


@pytest.mark.parametrize(("count", "dropped"), [(199, 0), (300, 100)])
def test_a_burst_of_two_seconds_passes_whole(count, dropped):
    serve(queue := FairQueue(10_000, overhead=60), flow("a", count, 40, 0))
    assert queue.dropped == pytest.approx(dropped, abs=bool(dropped))


def test_backlogged_flows_share_the_air_time():
    queue = FairQueue(overhead=400)
    for _, payload, name in flow("a", 500, 100, 0) + flow("b", 500, 1100, 0):
        queue.push(payload, 0, name)
    assert sum(queue.pop(0).startswith(b"a") for _ in range(400)) == pytest.approx(300, abs=2)


def test_a_fragmented_datagram_is_sent_or_dropped_whole():
    fragments = [
        ipv4(1, 0x2000 * (n < 40) + 185 * n, bytes([ping, n]) * 740)
        for ping in range(2)
        for n in range(41)
    ]
    waits = serve(FairQueue(12_500), [(0, packet, *ip_flow(packet)) for packet in fragments])
    assert list(waits) == fragments[:41]


def test_a_flow_is_the_addresses_the_protocol_and_the_ports():
    ipv6 = b"\x60" + bytes(5) + b"\x06" + bytes(33)
    packets = [ipv4(6, 0x4000, b"ab12"), ipv4(6, 0, b"ab13"), ipv4(17, 0, b"ab12"), ipv4(1, 0, b"")]
    packets += [ipv6 + b"ab12", ipv6 + b"ab13"]
    assert len({ip_flow(packet) for packet in packets}) == len(packets)
    assert all(ip_flow(packet) == ip_flow(packet + b"data") for packet in packets)
    assert ip_flow(ipv6[:6] + b"\x2c" + ipv6[7:] + b"\1\0\5\xa9")[1]


@given(st.lists(st.tuples(st.integers(0, 9), st.integers(0, 3000), st.booleans()), max_size=200))
def test_each_packet_is_sent_in_its_flows_order_or_counted_and_memory_is_bounded(steps):
    queue, sent = FairQueue(20_000), []
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(fair_queue, "MAX_PACKETS", 12)
        for number, (name, size, takes) in enumerate(steps):
            queue.push(bytes([name, number]) + bytes(size), number, name)
            assert len(queue) <= 12
            sent += [queue.pop(number, room=2000)] if takes else []
    sent = [payload for payload in sent if payload] + list(iter(lambda: queue.pop(0), None))
    assert (len(sent) + queue.dropped, len(queue), queue.bytes) == (len(steps), 0, 0)
    assert sorted(sent) == sorted(sent, key=lambda payload: payload[0])
