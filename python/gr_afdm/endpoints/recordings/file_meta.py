"""The recordings of GNU Radio's File Meta Sink.

The samples come in segments. Each has a header, either before it or in a second file, NAME.hdr.
A header is two serialized PMT dictionaries: one of fixed size, and the extras, which hold the
latest value of every stream tag so far.
"""

import math
from collections.abc import Iterator
from itertools import chain
from typing import Any, NamedTuple

from gr_afdm import checks
from gr_afdm.blocks.runtime.serialized_pmt import read_dictionary
from gr_afdm.endpoints.recordings.encodings import Encoding
from gr_afdm.endpoints.recordings.layout import (
    Layout,
    Span,
    Time,
    rate_change,
    seconds_between,
    stated_by,
)
from gr_afdm.endpoints.recordings.lookahead import Lookahead

ORIGIN = "the File Meta header"
HEADER_BYTES = 149
MAX_EXTRA_BYTES = 1 << 20
_KEYS = {"version", "rx_rate", "rx_time", "size", "type", "cplx", "strt", "bytes"}
# By the number of each gr_file_types. Its "long" has 32 bits, and "long long" is left out.
_DATATYPES = {0: "ci8", 1: "ci16_le", 2: "ci32_le", 3: "ci32_le", 5: "cf32_le", 6: "cf64_le"}


class _Header(NamedTuple):
    sample_rate: float
    time: Time
    frequency: float | None
    encoding: Encoding | None  # of two numbers of its type
    is_complex: bool
    size: int | None  # the segment's bytes; None if the sink never filled them in


def is_file_meta(start: bytes) -> bool:
    """Whether these first HEADER_BYTES of a file are a header."""
    try:
        return read_dictionary(start[:HEADER_BYTES]).keys() >= _KEYS
    except LookupError:
        return False


def read_headers(
    source: Lookahead, attached: bool, named: Encoding | None = None, forced: bool = False
) -> Layout:
    """Read the first header. The layout's spans read the others as they are drawn.

    Args:
        source: The recording, or its detached headers.
        named: The encoding that the file's name or the user gives. It settles whether real
            numbers are interleaved I and Q.
        forced: Use `named`, whatever the header says.

    Raises:
        ValueError: A header is damaged, the samples are not complex, or their rate changes.
    """
    headers = _headers(source, attached)
    if not is_file_meta(source.peek(HEADER_BYTES)) or (first := next(headers, None)) is None:
        raise ValueError(f"{source.name} does not start with a whole File Meta header.")
    encoding = named if forced else first.encoding
    if encoding is None or not (first.is_complex or encoding == named):
        raise ValueError(
            f"The header of {source.name} does not describe complex samples of a known type. "
            "If they are interleaved I and Q, say which with --format, such as cs16."
        )
    time = first.time if any(first.time) else None  # Without a tag, the sink counts from 0.
    stated = stated_by(
        ORIGIN, sample_rate=first.sample_rate or None, frequency=first.frequency, start_time=time
    )
    return Layout(encoding, stated, _spans(source.name, first, headers, encoding, attached))


def _spans(
    name: str, first: _Header, rest: Iterator[_Header], encoding: Encoding, attached: bool
) -> Iterator[Span]:
    last = first._replace(size=0)
    for header in chain([first], rest):
        if not math.isclose(header.sample_rate, first.sample_rate, rel_tol=1e-6):
            raise rate_change(name, first.sample_rate, header.sample_rate)
        # The sink leaves the time as it was when another tag starts a segment, and is behind
        # from then on. So only a time that neither stood still nor ran on comes from a new tag.
        passed = seconds_between(last.time, header.time) * first.sample_rate
        tagged = passed != 0 and abs(passed - (last.size or 0) / encoding.size) > 0.5
        frequency = header.frequency if header.frequency != last.frequency else None
        yield Span(0, header.size, header.time if tagged else None, frequency)
        last = header
    if not attached:
        yield Span()


def _headers(source: Lookahead, attached: bool) -> Iterator[_Header]:
    """Those of empty segments are left out. A header that is cut off ends the recording."""
    while len(fixed := source.read(HEADER_BYTES)) == HEADER_BYTES:
        at = source.position - HEADER_BYTES
        try:
            fields = read_dictionary(fixed)
            size = checks.integer("strt", fields["strt"] - HEADER_BYTES, 0, MAX_EXTRA_BYTES)
            if len(extras := source.read(size)) < size:
                return
            header = _header(fields, read_dictionary(extras) if extras else {})
        except (LookupError, TypeError, ValueError):
            raise ValueError(
                f"The File Meta header at byte {at:,} of {source.name} is damaged, "
                f"or has more than {MAX_EXTRA_BYTES >> 20} MB of extras."
            ) from None
        if header.size:
            yield header
        elif not is_file_meta(source.peek(HEADER_BYTES)):  # The last: a killed sink left it at 0.
            yield header._replace(size=None)
            return


def _header(fields: dict[str, Any], extras: dict[str, Any]) -> _Header:
    checks.integer("version", fields["version"], 0, 0)
    seconds, fraction = fields["rx_time"]
    fraction = checks.number("rx_time", fraction, 0, 1 << 32)
    frequency = extras.get("rx_freq")
    datatype = _DATATYPES.get(fields["type"])
    return _Header(
        checks.number("rx_rate", fields["rx_rate"], 0),
        (checks.integer("rx_time", seconds, 0, 1 << 61) + int(fraction), fraction % 1),
        checks.number("rx_freq", frequency) if type(frequency) in (int, float) else None,
        None if datatype is None else Encoding.of(datatype),
        fields["cplx"] is True,
        checks.integer("bytes", fields["bytes"]),
    )
