"""The packets of a whole file, without the modem."""

import hashlib
import os
import struct
import tracemalloc
from functools import reduce

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gr_afdm.endpoints.packets import read_payloads
from gr_afdm.link.whole_file.packet import plan
from gr_afdm.link.whole_file.receiver import FileReceiver
from gr_afdm.link.whole_file.sender import send_file
from tests.endpoints.recordings.reading import piped


def packets(folder, data, size=500, redundancy=0.3):
    (folder / "sent").write_bytes(data)
    with send_file(folder / "sent", size, redundancy) as sender:
        return list(sender)


def gather(path, payloads):
    with FileReceiver(path) as receiver:
        for payload in payloads:
            receiver.add(payload)
        receiver.finish()
    return receiver


def times(a, b):
    """In GF(256), modulo x^8 + x^4 + x^3 + x^2 + 1."""
    product = 0
    for bit in range(8):
        product ^= a * (b >> bit & 1)
        a = a << 1 ^ 0x11D * (a >> 7)
    return product


def test_packets_are_as_the_manual_specifies(tmp_path):
    data = bytes(range(100, 110))
    digest = hashlib.sha256(data).digest()
    message = (data + digest).ljust(44, b"\0")
    points = [0] + [reduce(times, [2] * power, 1) for power in range(5)]
    inverse = {a: b for a in range(256) for b in range(256) if times(a, b) == 1}

    def interpolate(values, x):
        total = 0
        for own, value in zip(points, values, strict=False):
            for other in set(points[:4]) - {own}:
                value = times(value, times(x ^ other, inverse[own ^ other]))
            total ^= value
        return total

    header = b"\x8aWF\1" + digest[:8] + struct.pack(">IBI", 10, 4, 0)
    shares = [bytes(interpolate(message[at::11], x) for at in range(11)) for x in points]
    expected = [header + bytes([number]) + share for number, share in enumerate(shares)]
    assert packets(tmp_path, data, 22 + 12, 0.5) == expected


@given(st.integers(0, 30_000), st.integers(40, 2000), st.floats(0, 3), st.integers(0, 99))
def test_any_shares_that_are_enough_rebuild_the_file(tmp_path_factory, length, size, extra, seed):
    folder, rng = tmp_path_factory.mktemp("file"), np.random.default_rng(seed)
    sent, kept = packets(folder, data := rng.bytes(length), size, extra), {}
    for index in rng.permutation(len(sent)):
        kept.setdefault(sent[index][17:21], []).append(sent[index])
    enough = [packet for block in kept.values() for packet in block[: block[0][16]]]
    assert max(map(len, sent)) <= size
    assert len(sent) >= len(enough) * (1 + extra) - 1e-6
    assert not gather(folder / "got", enough[1:] * 2).complete
    gather(folder / "got", enough)
    assert (folder / "got").read_bytes() == data


@pytest.mark.parametrize("loss", ["start", "middle", "end", "random", "periodic"])
def test_a_file_of_many_blocks_survives_any_kind_of_loss(tmp_path, rng, loss):
    sent = packets(tmp_path, data := rng.bytes(10 * 196 * 78 - 32), 100)
    place, number = np.arange(len(sent)) / len(sent), np.arange(len(sent))
    lost = {
        "start": place < 0.22,
        "middle": abs(place - 0.5) < 0.11,
        "end": place > 0.78,
        "random": rng.random(len(sent)) < 0.15,
        "periodic": number % 10 == 0,  # as many as there are blocks
    }[loss]
    gather(tmp_path / "got", [sent[index] for index in number[~lost]])
    assert (tmp_path / "got").read_bytes() == data


def test_memory_does_not_grow_with_the_file(tmp_path):
    (tmp_path / "sent").write_bytes(bytes(range(256)) * 100_000)
    tracemalloc.start()
    with send_file(tmp_path / "sent", 4000, 0.02) as sender:
        receiver = gather(tmp_path / "got", (p for n, p in enumerate(sender) if n > 60))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert receiver.digest == hashlib.sha256(bytes(range(256)) * 100_000).digest()
    assert peak < 6e6  # of 25.6 MB


def test_a_second_sending_fills_the_gaps_among_other_traffic(tmp_path, rng):
    others = [packets(tmp_path, rng.bytes(2000))[0] for _ in range(20)] + [b"text", b"\x8aWF\2" * 9]
    sent = packets(tmp_path, data := rng.bytes(9000))
    receiver = gather(tmp_path / "got", sent[:10] + others + sent[5:])
    assert ((tmp_path / "got").read_bytes(), receiver.ignored) == (data, 2)
    assert "version 2" in receiver.why_ignored


def test_a_wrong_byte_that_passed_the_crc_leaves_the_old_file(tmp_path):
    sent = packets(tmp_path, bytes(5000))
    (tmp_path / "got").write_bytes(b"old")
    receiver = gather(tmp_path / "got", [sent[0][:-1] + b"\1", *sent[1:]])
    assert (receiver.complete, receiver.digest) == (True, None)
    assert {f.name: f.stat().st_size for f in tmp_path.iterdir()} == {"sent": 5000, "got": 3}


def test_the_output_keeps_its_permissions_and_its_link(tmp_path):
    (tmp_path / "private").touch(0o600)
    (tmp_path / "link").symlink_to("private")
    gather(tmp_path / "link", packets(tmp_path, b"new"))
    assert (tmp_path / "link").is_symlink()
    assert (tmp_path / "private").read_bytes() == b"new"
    assert (tmp_path / "private").stat().st_mode & 0o777 == 0o600


def test_a_pipe_gives_the_same_packets_as_a_file(tmp_path, rng):
    with read_payloads(str(piped(tmp_path / "pipe", data := rng.bytes(3000))), 500, 0.3) as sender:
        assert list(sender) == packets(tmp_path, data)


def test_a_file_that_changes_on_the_air_is_reported(tmp_path):
    (path := tmp_path / "sent").write_bytes(b"first")
    with pytest.raises(ValueError, match="changed"), send_file(path, 500, 0.3):
        os.utime(path, (1, 1))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((1 << 32, 500, 0.3), "smaller than 4 GiB"),
        ((1 << 31, 23, 0.3), "Raise --packet-size"),
        ((9, 22, 0.3), "from 23 to 16384"),
        ((9, 500, 30), "--redundancy is 30"),
        ((9, 500, float("nan")), "--redundancy is nan"),
    ],
)
def test_limits_are_refused_by_name(arguments, message):
    with pytest.raises(ValueError, match=message):
        plan(*arguments)
