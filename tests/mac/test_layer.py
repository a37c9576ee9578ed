import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gr_afdm.link.format.burst import Header
from gr_afdm.link.format.peaks import bits_per_cell
from gr_afdm.mac import frames, stream
from gr_afdm.mac.interface import Burst
from tests.mac.stations import FrameAir, Payloads, Station, numbered

both_duplexes = pytest.mark.parametrize("half", [False, True], ids=["full", "half"])
faults = st.fixed_dictionaries(
    {
        "lost": st.floats(0, 0.6),
        "repeated": st.floats(0, 0.3),
        "late": st.floats(0, 0.3),
        "lateness": st.sampled_from([0.02, 0.3, 3.0]),
    }
)


def faulty(seed, lost, repeated, late, lateness):
    rng = np.random.default_rng(seed)

    def fate(frame, now):
        copies = 0 if rng.random() < lost else 1 + (rng.random() < repeated)
        return [rng.uniform(0, lateness) * (rng.random() < late) for _ in range(copies)]

    return fate


def pair(count, half=False, seed=0, **options):
    sources = (Payloads(numbered(count, 2000, tag), **options) for tag in (1, 2))
    return [Station(2 * seed + i, each, half_duplex=half) for i, each in enumerate(sources)]


def all_arrived(a, b):
    return a.got == b.source.all and b.got == a.source.all


@given(st.integers(0, 10**6), st.booleans(), faults, st.sampled_from([0, 0.04, 0.3]))
def test_payloads_arrive_once_and_in_order_whatever_befalls_the_frames(seed, half, faults, delay):
    a, b = pair(120, half, seed)
    air = FrameAir(a, b, delay=delay, deaf=0.02, fate=faulty(seed, **faults))
    assert air.run(
        300, lambda: all_arrived(a, b) and a.layer.all_confirmed and b.layer.all_confirmed
    )
    air.run(4)
    assert all_arrived(a, b) and a.layer.all_delivered


@settings(max_examples=15)
@given(
    st.integers(0, 10**6),
    st.booleans(),
    faults,
    st.lists(st.tuples(st.floats(0, 3), st.integers(0, 1)), min_size=1, max_size=3),
)
def test_restarts_lose_nothing_that_a_living_sender_has(seed, half, faults, restarts):
    lives = [[each] for each in pair(150, half, seed)]
    air = FrameAir(*(life[0] for life in lives), fate=faulty(seed, **faults))
    for n, (wait, side) in enumerate(restarts):
        air.run(wait)
        source = Payloads(numbered(150, 2000, 10 + n))
        lives[side].append(Station(seed + 10**7 * (n + 1), source, half_duplex=half))
        air.stations[side] = lives[side][-1]
    done = lambda: all(s.layer.all_confirmed and not s.source.waiting for s in air.stations)  # noqa: E731
    assert air.run(300, done), "deadlock"
    for senders, receivers in (lives, lives[::-1]):
        for sender in senders:
            own = [[p for p in each.got if p[0] == sender.source.all[0][0]] for each in receivers]
            assert all(got == sorted(set(got)) for got in own), "repeated or out of order"
        assert set(senders[-1].source.all) <= {p for each in receivers for p in each.got}


@both_duplexes
def test_a_file_begins_again_for_a_peer_that_restarted(half):
    a, b = pair(400, half, is_file=True)
    air = FrameAir(a, b)
    assert air.run(10, lambda: len(b.got) > 50)
    air.stations[1] = again = Station(9, half_duplex=half)
    assert air.run(20, lambda: again.layer.peer_input_ended)
    assert again.got == a.source.all and again.layer.all_delivered
    assert a.layer.counters()["restarts"] == 1
    assert not a.layer.all_delivered  # The first peer's own file was cut short.


@pytest.mark.parametrize(("file", "got", "whole"), [(7, 1, True), (8, 2, False)])
def test_a_sender_that_restarts_completes_its_file_and_not_another(file, got, whole, rng):
    data = rng.bytes(200_000)
    cut = lambda size: [data[at : at + size] for at in range(0, len(data), size)]  # noqa: E731
    a, b = Station(0, Payloads(cut(500), is_file=True), file=7), Station(1)
    air = FrameAir(a, b)
    air.run(10, lambda: len(b.got) > 50)
    air.stations[0] = Station(2, Payloads(cut(333), is_file=True), file=file)
    assert air.run(20, lambda: b.layer.peer_input_ended)
    assert b"".join(b.got).endswith(data) and b"".join(b.got).count(data[:100]) == got
    assert b.layer.all_delivered == whole


def test_a_station_that_joins_a_pipe_late_knows_of_the_gap():
    a, b = pair(400)
    air = FrameAir(a, b)
    air.run(10, lambda: len(b.got) > 50)
    air.stations[1] = again = Station(9)
    assert air.run(20, lambda: again.got[-1:] == a.source.all[-1:])
    assert again.layer.counters()["gaps"] == 1


@both_duplexes
def test_a_file_outlasts_a_peer_that_vanishes_for_a_minute(half):
    a, b = pair(300, half, is_file=True)
    air = FrameAir(a, b, fate=lambda frame, now: [] if 0.5 < now < 60 else [0])
    air.run(60)
    assert sum(end - start for start, end in a.busy if start > 30) < 1.5  # It only polls.
    assert air.run(6, lambda: all_arrived(a, b))


@both_duplexes
def test_a_peer_that_stalls_and_then_answers_old_frames_does_not_slow_the_link(half):
    a, b = Station(1, half_duplex=half), Station(2, half_duplex=half)
    air = FrameAir(a, b)
    a.source.waiting.extend(numbered(20))
    assert air.run(5, lambda: a.layer.all_confirmed and len(b.got) == 20)
    resumes = air.now + 12
    air.fate = lambda frame, now: [max(resumes - now, 0) * (frame in a.sent[-50:])]
    a.source.waiting.append(b"during")
    air.run(12.5)
    a.source.waiting.extend(numbered(200))
    air.fate = lambda frame, now: [0] * (frame.sequence % 5 > 0)
    assert air.run(6, lambda: len(b.got) == 221)
    assert a.layer.counters()["round_trip_s"] < 0.05


def test_datagrams_are_given_up_after_five_seconds_and_counted():
    a, b = Station(0, Payloads(can_wait=False)), Station(1)
    air = FrameAir(a, b, fate=lambda frame, now: [] if 2 < now < 10 else [0])
    sent = numbered(140)
    for payload in sent:
        a.source.waiting.append(payload)
        air.run(0.0999)
    air.run(1)
    given_up = a.layer.counters()["given_up"]
    missing = len(sent) - len(b.got)
    assert b.got == [payload for payload in sent if payload in b.got]
    assert 25 <= missing <= given_up <= missing + 1 <= 45  # One may have come, unconfirmed.


def test_memory_is_bounded_while_the_peer_is_gone():
    a = Station(0, Payloads([bytes(10_000)] * 1000, can_wait=False))
    FrameAir(a).run(4)
    assert 1000 - len(a.source.waiting) <= stream.WINDOW // 10_000 + 1


def test_an_output_that_is_full_holds_the_sender_back_and_not_the_other_direction():
    a, b = Station(0, Payloads([bytes(5000)] * 300)), Station(1, Payloads(numbered(100)))
    air, b.reads = FrameAir(a, b), False
    air.run(15)
    assert a.got == b.source.all and len(a.source.waiting) > 80
    b.reads = True
    assert air.run(10, lambda: b.got == a.source.all)


def test_small_payloads_share_a_burst():
    a, b = Station(0, Payloads([bytes(40)] * 2000), mcs="ldpc-16qam-1/2"), Station(1)
    assert FrameAir(a, b).run(8 * 40 * 2000 / 850e3, lambda: len(b.got) == 2000)


@pytest.mark.parametrize("other_link", [0, 7])
def test_a_station_ignores_itself_and_its_neighbours(other_link):
    a, b = pair(100)
    air = FrameAir(a, b)
    air.echo = True
    air.run(0.2)
    c, d = (Station(5 + i, Payloads(numbered(50, tag=9)), link_number=other_link) for i in (0, 1))
    air.stations += [c, d]
    assert air.run(20, lambda: all_arrived(a, b) and all_arrived(c, d))
    assert a.layer.counters()["own"] > 0 and a.layer.counters()["foreign"] > 0


@both_duplexes
def test_an_idle_link_is_silent(half):
    a, b = pair(3, half)
    air = FrameAir(a, b)
    air.run(3)
    before = len(a.sent) + len(b.sent)
    air.run(20)
    assert all_arrived(a, b) and len(a.sent) + len(b.sent) == before


@pytest.mark.parametrize(("delay", "deaf"), [(0.04, 0.02), (0.3, 0.02), (0.005, 0.3)])
def test_half_duplex_shares_the_air_fairly_at_any_delay(delay, deaf):
    sources = (Payloads([bytes(1400)] * 5000) for _ in range(2))
    a, b = (Station(i, s, half_duplex=True, mcs="ldpc-16qam-1/2") for i, s in enumerate(sources))
    FrameAir(a, b, delay=delay, deaf=deaf).run(40)
    rates = [8 * 1400 * len(each.got) / 40 for each in (a, b)]
    assert min(rates) > 0.9 * max(rates)
    assert sum(rates) > (850e3 if delay + deaf < 0.1 else 250e3)


def test_the_rate_follows_the_channel_and_outages_do_not_lower_it(rng):
    a, b = Station(0, Payloads([bytes(1400)] * 9000), papr="off"), Station(1)
    air = FrameAir(a, b, fate=lambda frame, now: [] if int(now * 10) % 10 < 3 else [0])
    for sinr_db in (20, 3, 11):
        air.sinr_db = lambda frame, sinr_db=sinr_db: sinr_db
        capacity = np.log2(1 + 10 ** ((sinr_db - 1.5) / 10))
        air.decodes = lambda frame, capacity=capacity: bits_per_cell(frame.mcs) < capacity
        air.run(1)
        a.sent.clear()
        air.run(3)
        used = [bits_per_cell(frame.mcs) for frame in a.sent if len(frame.payload) > 200]
        assert 0.65 * capacity < np.mean(used) < capacity


def test_damage_that_the_sinr_does_not_explain_lowers_the_rate():
    a, b = Station(0, Payloads([bytes(1400)] * 900), papr="off"), Station(1)
    air = FrameAir(a, b)
    air.decodes = lambda frame: bits_per_cell(frame.mcs) <= 2
    air.run(5)
    assert 8 * 1400 * len(b.got) / 5 > 900e3


def test_offsets_and_sequence_numbers_wrap():
    assert frames.unwrap(5, 2**32 - 3) == 2**32 + 5
    a, b = pair(200)
    outgoing = a.layer._outgoing
    outgoing.first = outgoing.oldest = outgoing.end = outgoing._next = 2**32 - 50_000
    a.layer._sequence = 65_520
    assert FrameAir(a, b, fate=faulty(0, 0.2, 0, 0, 0)).run(20, lambda: all_arrived(a, b))


@settings(max_examples=60)
@given(st.data())
def test_garbage_whose_crc_holds_is_counted_and_harms_nothing(data):
    a, b = pair(30)
    air = FrameAir(a, b)
    air.run(0.1)
    sample = bytearray(data.draw(st.sampled_from(b.sent)).payload)
    changes = data.draw(st.dictionaries(st.integers(0, 52), st.integers(0, 255), max_size=6))
    for place, value in changes.items():
        sample[place % len(sample)] = value
    payload = bytes(sample[: data.draw(st.integers(1, 5000))])
    a.layer.receive(Burst(Header(len(payload), "qpsk-1/2", 0), payload, 10.0), air.now)
    air.run(0.2)

    noise = data.draw(st.binary(min_size=1, max_size=200))
    before = a.layer.counters()
    a.layer.receive(Burst(Header(len(noise), "qpsk-1/2", 0), noise, 10.0), air.now)
    assert a.layer.counters() == before | {"garbage": before["garbage"] + 1}
