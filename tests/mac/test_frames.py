import pytest
from hypothesis import given
from hypothesis import strategies as st

from gr_afdm.mac.frames import Flags, LinkFrame, Report, Segment, parse

FRAME = LinkFrame(
    link_number=7,
    source=0x11223344,
    destination=0x55667788,
    flags=Flags.POLL | Flags.RECEIVING,
    turn_left=0.3,
    file=0xCAFEF00D,
    oldest=0x100,
    end=0x200,
    delivered=0x300,
    report=Report(sequence=0x1234, held=0.005, sinr_db=-1.5, damaged=9, arrived=0x102),
    segments=(Segment(0x180, b"hi"),),
)
SPECIFIED = bytes.fromhex(
    "b5 01 0007 11223344 55667788 09 012c cafef00d 00000100 00000200 00000300"
    "1234 0005 fd 09 02 01 0102 00000180 0002 6869"
)


def test_a_frame_is_laid_out_as_the_manual_specifies():
    assert FRAME.pack() == SPECIFIED
    assert parse(SPECIFIED) == parse(SPECIFIED + bytes(20)) == FRAME
    assert [FRAME.report.covers(0x1234 - i) for i in (0, 1, 8)] == [False, True, True]


def test_another_version_and_a_plain_packet_are_named():
    with pytest.raises(ValueError, match="version 2"):
        parse(b"\xb5\x02" + SPECIFIED[2:])
    with pytest.raises(ValueError, match="--no-reliable"):
        parse(b"a packet of afdm tx" * 5)


@pytest.mark.parametrize("length", range(len(SPECIFIED)))
def test_a_frame_that_is_cut_short_is_refused(length):
    with pytest.raises(ValueError, match="link frame"):
        parse(SPECIFIED[:length])


@given(st.integers(0, len(SPECIFIED)), st.binary(max_size=80))
def test_any_bytes_are_refused_or_give_segments_inside_the_stream(keep, tail):
    try:
        frame = parse(SPECIFIED[:keep] + tail)
    except ValueError:
        return
    held = (frame.end - frame.oldest) % 2**32
    assert all((at - frame.oldest) % 2**32 + len(data) <= held for at, data in frame.segments)
