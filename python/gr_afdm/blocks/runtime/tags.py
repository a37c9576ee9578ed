"""The stream tags that the packet blocks exchange with each other and with radios."""

import logging
from collections.abc import Iterator
from typing import Any

import numpy as np
import pmt

from gr_afdm import checks
from gr_afdm.link.format.burst import Header
from gr_afdm.link.interference.suppression import Removal
from gr_afdm.link.reception import Arrival
from gr_afdm.link.schemes import SCHEMES
from gr_afdm.link.timeline import Time, split_time
from gr_afdm.paths import Paths

log = logging.getLogger("gr_afdm")

BURST = pmt.intern("afdm_burst")
"""On a burst's first symbol: a vector of doubles, whose first is the number of symbols.

From the synchronizer there follow the payload's length, the scheme's number, the sequence number,
the burst's first sample, its length in samples, its carrier offset and its power.
"""

DETAILS = pmt.intern("afdm_details")
"""Beside BURST: a dictionary of the other fields of its `Arrival`, where they are known."""

SEED = pmt.intern("afdm_preamble_paths")
"""Beside BURST: the preamble's paths, as doubles: their magnitudes, delays and Doppler shifts."""

ESTIMATOR, EQUALIZER = pmt.intern("afdm_estimator"), pmt.intern("afdm_equalizer")
"""Beside BURST: the name of the method that was used, or "" for a user's function."""

START_OF_BURST, END_OF_BURST = pmt.intern("tx_sob"), pmt.intern("tx_eob")
TX_TIME, RX_TIME, RX_FREQ = pmt.intern("tx_time"), pmt.intern("rx_time"), pmt.intern("rx_freq")


def burst_value(symbols: int, arrival: Arrival | None = None) -> Any:
    """The value of a BURST tag."""
    values: list[float] = [symbols]
    if arrival is not None:
        length, mcs, sequence = arrival.header[:3]
        values += [length, SCHEMES.index(mcs), sequence, *arrival[1:5]]
    return pmt.init_f64vector(len(values), values)


def seed_value(paths: Paths) -> Any:
    """The value of a SEED tag."""
    values = np.concatenate([abs(paths.gain), paths.delay, paths.doppler]).tolist()
    return pmt.init_f64vector(len(values), values)


def seed_of(value: Any) -> Paths:
    """The inverse of `seed_value`."""
    return Paths(*np.reshape(pmt.f64vector_elements(value), (3, -1)))


def details_of(arrival: Arrival) -> dict[str, Any]:
    """What a DETAILS tag holds."""
    fields = arrival._asdict()
    if arrival.interference:
        fields["interference"] = arrival.interference._asdict()
    return {
        name: fields[name]
        for name, default in Arrival._field_defaults.items()
        if fields[name] != default
    }


def arrival_of(burst_tags: dict[str, Any]) -> Arrival:
    """The inverse of `burst_value` and `details_of`, from a burst's tags by key."""
    values = pmt.f64vector_elements(burst_tags[str(BURST)])
    if len(values) != 8:
        raise ValueError("A burst's tag has no header. The symbols must come from a synchronizer.")
    length, scheme, sequence, sample, samples = map(int, values[1:6])
    details = pmt.to_python(burst_tags[str(DETAILS)]) if str(DETAILS) in burst_tags else {}
    if "interference" in details:
        details["interference"] = Removal(**details["interference"])
    header = Header(length, SCHEMES[scheme], sequence)
    return Arrival(header, sample, samples, *values[6:], **details)


def time_of(name: str, value: Any) -> Time:
    """Read a time as UHD's blocks write it, a tuple of seconds and fraction; a pair or a number."""
    if pmt.is_tuple(value) and pmt.length(value) == 2:
        return split_time(name, tuple(_number(pmt.tuple_ref(value, i)) for i in (0, 1)))
    if pmt.is_pair(value):
        return split_time(name, (_number(pmt.car(value)), _number(pmt.cdr(value))))
    return split_time(name, _number(value))


def radio_tags(block: Any, count: int) -> Iterator[tuple[int, dict[str, Any]]]:
    """The RX_TIME and RX_FREQ tags on a block's next `count` samples, as arguments of `mark`."""
    first = block.nitems_read(0)
    for tag in sorted(block.get_tags_in_window(0, 0, count), key=lambda tag: tag.offset):
        try:
            if pmt.eq(tag.key, RX_TIME):
                yield tag.offset - first, {"time": time_of("An rx_time tag", tag.value)}
            elif pmt.eq(tag.key, RX_FREQ):
                hertz = checks.number("An rx_freq tag", _number(tag.value))
                yield tag.offset - first, {"frequency": hertz}
        except ValueError as error:
            log.warning("%s The tag is ignored.", error)


def _number(value: Any) -> Any:
    is_number = pmt.is_real(value) or pmt.is_integer(value) or pmt.is_uint64(value)
    return pmt.to_python(value) if is_number else str(value)[:40]
