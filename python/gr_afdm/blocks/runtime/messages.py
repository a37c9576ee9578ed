"""Python values as PMT messages.

Each call into `pmt` takes a microsecond or two, and a PDU would need fifty. So a message is written
in PMT's serialized form, and made in one call.
"""

from typing import Any

import pmt

from gr_afdm.blocks.runtime.base import Block, all_blocks
from gr_afdm.blocks.runtime.serialized_pmt import serialized, serialized_pdu


def to_message(value: Any) -> Any:
    """A PMT for a number, a string, a time, a real array or a dictionary of those."""
    return pmt.deserialize_str(serialized(value))


def to_pdu(payload: bytes, metadata: dict[str, Any] | None = None) -> Any:
    """A standard PDU: a dictionary, and a vector of bytes."""
    return pmt.deserialize_str(serialized_pdu(payload, metadata or {}))


def payload_of(pdu: Any) -> bytes:
    """The bytes of a standard PDU."""
    if not (pmt.is_pair(pdu) and pmt.is_u8vector(pmt.cdr(pdu))):
        raise ValueError("The message is not a PDU of bytes: a pair of metadata and a u8vector.")
    return bytes(pmt.u8vector_elements(pmt.cdr(pdu)))


class MessagePort:
    """An output message port."""

    def __init__(self, block: Any, name: str) -> None:
        self._block, self._port = block.gateway, pmt.intern(name)
        block.message_port_register_out(self._port)

    @property
    def connected(self) -> bool:
        """Whether anyone listens. A message takes longer to build than a symbol to demodulate."""
        return not pmt.is_null(self._block.message_subscribers(self._port))

    def readers(self) -> list[tuple[Block, Any]]:
        """Once the flowgraph starts: the AFDM blocks that listen, each with its port."""
        listed = self._block.message_subscribers(self._port)
        targets = [pmt.nth(index, listed) for index in range(pmt.length(listed))]
        named = {block.alias(): block for block in list(all_blocks)}
        return [(named[str(pmt.car(t))], pmt.cdr(t)) for t in targets if str(pmt.car(t)) in named]

    def publish(self, message: Any) -> None:
        self._block.message_port_pub(self._port, message)
