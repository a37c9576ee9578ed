"""The packets of a whole file: format version 1.

The message is the file, its 32-byte SHA-256, and zeros to fill the last block. It is cut into
blocks of k S bytes, and each block into k shares of S bytes, numbered from 0. So a file of L bytes
has ⌈(L + 32) / kS⌉ blocks. Each burst's payload holds one share. Numbers are big-endian.

    Offset  Bytes  Field
    0       3      8A 57 46
    3       1      The version, 1. A receiver ignores any other
    4       8      The first bytes of the file's SHA-256
    12      4      L
    16      1      k, from 1 to 255
    17      4      The block's number, below 2²⁰
    21      1      The share's number, from 0 to 254
    22      S      The share. S is the payload's length minus 22

Packets belong to one file if they agree in bytes 0 to 16 and in S. They may come in any order.

Shares from k on are repair shares of a Reed-Solomon code, computed by the `zfec` library. Its field
is GF(256) modulo x⁸ + x⁴ + x³ + x² + 1, with α = 2. Share 0 stands at the point 0, and share n at
αⁿ⁻¹. At each byte position, all shares are values of one polynomial of degree below k. So any k
shares of a block rebuild it.

For a redundancy R, the sender uses the fewest blocks for which k + ⌈kR⌉ ≤ 255, and the smallest k
and S that hold the message. It sends share 0 of every block, then share 1 of every block, and so
on, so that an outage costs every block about the same. Each round starts at a pseudo-random block,
so that a periodic loss does not keep hitting the same one.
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
MAX_REDUNDANCY = 10.0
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
