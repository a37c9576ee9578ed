"""The payload of a serialized PDU, as GNU Radio's ZMQ message blocks send it."""

from gr_afdm.blocks.runtime.serialized_pmt import read_payload


def payload_of(message: bytes) -> bytes:
    """Raises a ValueError for anything but a whole PDU of bytes."""
    try:
        return read_payload(message)
    except LookupError:
        raise ValueError(
            "The message is not a PDU of bytes: a pair of metadata and a u8vector."
        ) from None
