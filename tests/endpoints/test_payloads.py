import os
import time
from types import SimpleNamespace

from hypothesis import given
from hypothesis import strategies as st

from gr_afdm.endpoints.packets import both_ways
from gr_afdm.endpoints.payloads import packetize
from gr_afdm.link.whole_file.packet import is_packet
from gr_afdm.link.whole_file.sender import send_file


def cut(chunks, size):
    return list(filter(None, packetize(chunks, size, live=True)))


@given(st.lists(st.integers(0, 3000), min_size=1), st.integers(1, 700), st.integers(1, 5000))
def test_text_is_cut_only_between_lines(lengths, size, chunk):
    text = b"".join("é".encode() * length + b"\r\n" for length in lengths) + b"no end" * 200
    payloads = cut([text[start : start + chunk] for start in range(0, len(text), chunk)], size)
    assert b"".join(payloads) == text
    assert all(payload.endswith(b"\n") for payload in payloads[:-1])
    assert all(len(payload) <= size or payload.count(b"\n") <= 1 for payload in payloads)


def test_anything_else_is_cut_at_the_packet_size(rng):
    for data in (rng.bytes(60_000), b"x" * 60_000, bytes(59_999) + b"\n"):
        assert set(map(len, cut([data[:9999], data[9999:]], 40))) == {40}


def test_half_a_line_waits_a_second_or_for_its_writers_next_buffer(monkeypatch):
    def pipe(first):
        yield from (first, b"")
        later = time.monotonic() + 2
        monkeypatch.setattr(time, "monotonic", lambda: later)
        yield from (b"", b"lf\n")

    assert cut([b"one\nha", b"", b"lf\n"], 500) == [b"one\n", b"half\n"]
    assert cut(pipe(b"one\nha"), 500) == [b"one\n", b"ha", b"lf\n"]
    assert cut(pipe(b"x" * 4093 + b"\nha"), 5000)[1:] == [b"half\n"]
    assert cut([b"no lines", b"", b"here"], 500) == [b"no lines", b"here"]


def test_a_stream_that_holds_a_whole_files_packets_is_not_taken_for_that_file(rng):
    with send_file([rng.bytes(3000)], 500, 0) as sender:
        packets = list(sender)
    payloads = cut(packets, len(packets[0]))
    assert b"".join(payloads) == b"".join(packets)
    assert not any(map(is_packet, payloads))


def test_a_lossless_link_takes_and_writes_without_waiting(tmp_path):
    (tmp_path / "file").write_bytes(b"one\ntwo")
    os.mkfifo(pipe := tmp_path / "pipe")
    with both_ways(str(tmp_path / "file"), str(pipe), 5, lossless=True) as (source, sink):
        assert [source.take(0) for _ in range(4)] == [b"one\n", b"two", b"", None]
        assert (source.rewind(), source.take(0)) == (True, b"one\n")
        sink.ready()
        sink.write(SimpleNamespace(payload=bytes(100_000)))
        assert not sink.ready()
        with open(os.open(pipe, os.O_RDONLY | os.O_NONBLOCK), "rb", 0) as reader:  # noqa: PTH123
            assert not sink.ready()
            taken = reader.read()
            assert sink.ready()
            assert taken + reader.read() == bytes(100_000)


def test_a_lossless_link_takes_whole_lines_from_a_pipe_and_a_prompt_at_once(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    with both_ways(str(pipe), os.devnull, 8, lossless=True) as (source, _):
        with pipe.open("wb", 0) as writer:
            assert source.take(0) is None
            writer.write(b"one\ntwo\nthree\na longer line\n$ ")
            taken = list(iter(lambda: source.take(0), None))
        assert taken == [b"one\ntwo\n", b"three\n", b"a longer line\n", b"$ "]
        assert (source.take(0), source.take(0)) == (b"", None)
