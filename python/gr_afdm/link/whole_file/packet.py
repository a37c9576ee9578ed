"""The packets of a whole file. docs/files.md specifies them.

The message is the file and then its SHA-256. It is cut into blocks, and each block into shares. A
Reed-Solomon code adds repair shares, so that any `needed` shares of a block rebuild it.
"""

import math
import struct
from typing import NamedTuple

from gr_afdm import checks
from gr_afdm.link.schemes import MAX_PAYLOAD

MAGIC, VERSION = b"\x8aWF", 1
HASH_BYTES, ID_BYTES = 32, 8
MAX_LENGTH = (1 << 32) - 1
MAX_SHARES, MAX_BLOCKS = 255, 1 << 20
REDUNDANCY, MAX_REDUNDANCY = 0.3, 10.0
"""Repair packets for each packet of data: by default, and at most."""

# Magic, version, the hash's first bytes, the file's length, `needed`, the block and the share.
_HEADER = struct.Struct(f">3sB{ID_BYTES}sIBIB")
HEADER_BYTES = _HEADER.size


class Transfer(NamedTuple):
    """What all the packets of one file have in common."""

    identity: bytes  # the start of the file's SHA-256
    length: int  # of the file, in bytes
    needed: int  # the shares that rebuild a block
    share_bytes: int

    @property
    def block_bytes(self) -> int:
        return self.needed * self.share_bytes

    @property
    def blocks(self) -> int:
        return math.ceil((self.length + HASH_BYTES) / self.block_bytes)


class Packet(NamedTuple):
    """One share of one block. Shares below `transfer.needed` are the message's own bytes."""

    transfer: Transfer
    block: int
    share: int
    data: bytes

    def to_bytes(self) -> bytes:
        return _HEADER.pack(MAGIC, VERSION, *self.transfer[:3], self.block, self.share) + self.data


def parse(payload: bytes) -> Packet:
    """Read a packet from the air.

    Raises:
        ValueError: It is not a whole file's, has another version, or has a field out of range.
    """
    if not payload.startswith(MAGIC) or len(payload) <= HEADER_BYTES:
        raise ValueError("The sender sent a plain stream.")
    _, version, identity, length, needed, block, share = _HEADER.unpack_from(payload)
    if version != VERSION:
        raise ValueError(f"The format is version {version}. This release reads version {VERSION}.")
    transfer = Transfer(identity, length, needed, len(payload) - HEADER_BYTES)
    in_range = needed and share < MAX_SHARES and block < transfer.blocks <= MAX_BLOCKS
    if not in_range or len(payload) > MAX_PAYLOAD:
        raise ValueError("A field of the header is out of range.")
    return Packet(transfer, block, share, payload[HEADER_BYTES:])


def is_packet(payload: bytes) -> bool:
    """Whether `parse` accepts a payload."""
    try:
        parse(payload)
    except ValueError:
        return False
    return True


def plan(length: int, packet_size: int, redundancy: float) -> tuple[Transfer, int]:
    """Choose blocks as large as the code allows, all of one size.

    Returns:
        A transfer whose identity is still empty, and how many shares of each block to send.

    Raises:
        ValueError: The file is too large, or the packet size or redundancy is out of range.
    """
    if (room := checks.integer("The packet size", packet_size, 1, MAX_PAYLOAD) - HEADER_BYTES) < 1:
        raise ValueError(
            f"The packet size of a whole file is {packet_size}. Use one from {HEADER_BYTES + 1} to "
            f"{MAX_PAYLOAD}, or --no-whole-file."
        )
    redundancy = checks.number("--redundancy", redundancy, 0, MAX_REDUNDANCY)
    if length > MAX_LENGTH:
        raise ValueError("A whole file must be smaller than 4 GiB. Split it.")

    def sent(needed: int) -> int:
        return needed + math.ceil(round(needed * redundancy, 9))

    most = max(needed for needed in range(1, MAX_SHARES + 1) if sent(needed) <= MAX_SHARES)
    shares = math.ceil((length + HASH_BYTES) / room)
    if (blocks := math.ceil(shares / most)) > MAX_BLOCKS:
        raise ValueError(f"{length:,} bytes make too many packets. Raise --packet-size.")
    needed = math.ceil(shares / blocks)
    share_bytes = math.ceil((length + HASH_BYTES) / (blocks * needed))
    return Transfer(b"", length, needed, share_bytes), sent(needed)
