"""The messages of the "bursts" port: all that it takes to count a burst's errors."""

from typing import Any

import numpy as np
import pmt

from gr_afdm import checks
from gr_afdm.blocks.runtime.messages import to_message
from gr_afdm.link.format.burst import SEQUENCES, Header, check_mcs
from gr_afdm.link.reception import Reception
from gr_afdm.link.schemes import KINDS, MAX_PAYLOAD
from gr_afdm.waveform import Waveform

_BITS = pmt.intern("bits")


def to_burst_message(reception: Reception) -> Any:
    """A PDU of the first pass's data symbols. A burst that was cut short has no `bits`."""
    arrival, first = reception.arrival, reception.first_pass
    places = {"sample": arrival.sample, "samples": arrival.samples}
    header = {name: value for name, value in arrival.header._asdict().items() if value is not None}
    variance = first.variance.reshape(len(first.variance), -1).mean(axis=1)
    fields = to_message(header | places | {"variance": variance})
    if reception.bits is not None:
        packed = np.packbits(reception.bits).tolist()
        fields = pmt.dict_add(fields, _BITS, pmt.init_u8vector(len(packed), packed))
    return pmt.cons(fields, pmt.init_c32vector(first.symbols.size, first.symbols.ravel().tolist()))


def read_burst_message(waveform: Waveform, message: Any) -> dict[str, Any]:
    """The `header`, `sample`, `samples`, `symbols`, `variance` and `bits` of such a message.

    Raises:
        ValueError: It is another kind of message, or comes from another waveform's receiver.
    """
    try:
        fields = pmt.to_python(pmt.car(message))
        symbols = np.array(pmt.c32vector_elements(pmt.cdr(message)), np.complex64)
        length = checks.integer("length", fields["length"], 1, MAX_PAYLOAD)
        sequence = checks.integer("sequence", fields["sequence"], 0, SEQUENCES - 1)
        kind = checks.choice("waveform", fields["kind"], KINDS) if "kind" in fields else None
        header = Header(length, check_mcs(fields["mcs"]), sequence, kind)
        variance = fields["variance"]
        bits = np.unpackbits(fields["bits"]).reshape(header.bits) if "bits" in fields else None
        rows = len(variance) if bits is None else header.symbols(waveform)
        return {
            "header": header,
            "sample": checks.integer("sample", fields["sample"]),
            "samples": checks.integer("samples", fields["samples"], 1),
            "symbols": symbols.reshape(rows, header.layout(waveform).data_length),
            "variance": np.asarray(variance, float).reshape(rows),
            "bits": bits,
        }
    except (ValueError, TypeError, LookupError, RuntimeError):
        raise ValueError(
            'A message is not from the "bursts" port of a receiver with the same waveform.'
        ) from None
