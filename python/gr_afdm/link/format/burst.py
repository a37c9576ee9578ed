"""A burst's contents: header and payload, as data symbols. docs/burst-format.md specifies them."""

import binascii
import struct
import zlib
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gr_afdm import checks
from gr_afdm.dsp.compiler.jit import brief_kernel
from gr_afdm.dsp.qam import bits_per_symbol, constellation, levels
from gr_afdm.link.coding.codes import CODES
from gr_afdm.link.coding.slots import Code, scrambler
from gr_afdm.link.format.layouts import SymbolLayout, shared_data_length, symbol_layout
from gr_afdm.link.schemes import KINDS, MAX_PAYLOAD, SCHEMES, modulation_of, rate_of
from gr_afdm.waveform import Waveform

SEQUENCES = 1 << 16
HEADER_CELLS = 372
"""The header's QPSK data symbols: six copies of each coded bit."""

_FIELDS = struct.Struct(">BHH")
_KIND_SHIFT = 14  # In format 2 the waveform's number takes the top of the length's field.
_HEADER_BITS = 8 * (_FIELDS.size + 2)
_MOST_DISTANCE = 1e12  # squared, in variances
_HEADER_CODE = CODES["qpsk-1/2"]


class Header(NamedTuple):
    """What a receiver must know before it can decode the payload."""

    length: int
    mcs: str
    sequence: int
    kind: str | None = None  # the waveform, in format 2; None in format 1

    @property
    def waveform(self) -> str:
        """The name of the payload's waveform."""
        return self.kind or "afdm"

    @property
    def modulation(self) -> str:
        return modulation_of(self.mcs)

    @property
    def rate(self) -> str:
        return rate_of(self.mcs)

    @property
    def code(self) -> Code:
        return CODES[self.mcs]

    @property
    def bits(self) -> int:
        """The payload's, with its CRC."""
        return 8 * (self.length + 4)

    def fields(self) -> bytes:
        version, size = 1, self.length
        if self.kind:
            version, size = 2, KINDS.index(self.kind) << _KIND_SHIFT | self.length - 1
        return _FIELDS.pack(version << 4 | SCHEMES.index(self.mcs), size, self.sequence)

    def layout(self, waveform: Waveform) -> SymbolLayout:
        """That of the payload's symbols."""
        return symbol_layout(waveform, self.waveform)

    def symbols(self, waveform: Waveform) -> int:
        """How many symbols the burst has. In format 2 that is the same for every waveform."""
        cells = _payload_cells(self.length, self.mcs)
        if self.kind:
            return header_symbols(waveform) + -(-cells // shared_data_length(waveform))
        return -(-(HEADER_CELLS + cells) // waveform.data_length)

    def known_cells(self, waveform: Waveform) -> int:
        """How many of the burst's `data_symbols` come before the payload's."""
        if self.kind:
            return header_symbols(waveform) * self.layout(waveform).data_length
        return HEADER_CELLS


class UnknownFormat(ValueError):
    """A sound header, from a transmitter that this release does not understand."""


def check_mcs(mcs: str) -> str:
    return checks.choice("modulation and coding scheme", mcs, SCHEMES)


def check_payload(payload: bytes) -> bytes:
    if not 1 <= len(payload) <= MAX_PAYLOAD:
        raise ValueError(f"A payload of {len(payload)} bytes is refused. Use 1 to {MAX_PAYLOAD}.")
    return payload


def header_symbols(waveform: Waveform) -> int:
    """How many AFDM symbols hold the header."""
    return -(-HEADER_CELLS // waveform.data_length)


def build(
    waveform: Waveform, payload: bytes, mcs: str, sequence: int, kind: str | None = None
) -> np.ndarray:
    """A packet's `data_symbols`."""
    header = Header(len(check_payload(payload)), check_mcs(mcs), sequence % SEQUENCES, kind)
    return data_symbols(waveform, header, message_bits(header, payload))


def message_bits(header: Header, payload: bytes) -> np.ndarray:
    """The bits of a payload and its CRC, shape (header.bits,)."""
    return _bits(payload + _payload_check(header, payload))


def data_symbols(waveform: Waveform, header: Header, bits: np.ndarray) -> np.ndarray:
    """The data symbols for a header and the bits of a payload with its CRC, right or wrong.

    Returns:
        Shape (symbols, the layout's data_length). The header's own symbols are AFDM in any burst.
        Under another waveform their rows hold `stand_ins`, which `modulate` ignores.
    """
    width, known = header.layout(waveform).data_length, header.known_cells(waveform)
    slots = (header.symbols(waveform) * width - known) * bits_per_symbol(header.modulation)
    payload = _points(header.code.encode(bits, slots), header.modulation)
    return np.concatenate([known_symbols(header, known), payload]).reshape(-1, width)


def known_symbols(header: Header, count: int) -> np.ndarray:
    """A burst's first data symbols: the header's, and the filler that follows it in format 2."""
    if header.waveform != "afdm":
        return stand_ins(count)
    cells = header_cells(header.fields())[:count]
    return np.concatenate([cells, stand_ins(count)[HEADER_CELLS:]])


@lru_cache(maxsize=16)
def stand_ins(count: int) -> np.ndarray:
    """Cells that carry nothing: zeros, scrambled."""
    return _points(scrambler()[: 2 * count], "qpsk")


def modulate(waveform: Waveform, header: Header, data: np.ndarray) -> np.ndarray:
    """The chips of a burst's `data_symbols`, or of its first ones: (symbols, symbol_length)."""
    if header.waveform == "afdm":
        return header.layout(waveform).modulate(data)
    payload = header.layout(waveform).modulate(data[header_symbols(waveform) :])
    return np.concatenate([header_chips(waveform, header), payload])[: len(data)]


def header_chips(waveform: Waveform, header: Header) -> np.ndarray:
    """The AFDM symbols that open a burst of format 2: shape (symbols, symbol_length)."""
    cells = stand_ins(header_symbols(waveform) * waveform.data_length).copy()
    cells[:HEADER_CELLS] = header_cells(header.fields())
    return symbol_layout(waveform, "afdm").modulate(cells.reshape(-1, waveform.data_length))


def soft_symbols(
    waveform: Waveform, header: Header, ratios: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """`data_symbols` for a payload known only by a log-likelihood ratio for each slot.

    Returns:
        Each data symbol's mean, complex64, and its variance, float32; (symbols, data_length) each.
        The header's symbols are known, and have no variance.
    """
    modulation = header.modulation
    signs = np.tanh(ratios.astype(np.float32, copy=False) / 2)
    signs = signs.reshape(-1, max(bits_per_symbol(modulation) // 2, 1))
    # A Gray-coded level is s₀(4 − s₁(2 − s₂)) or its like, where each bit's sign s is independent.
    size = square = np.ones(len(signs), np.float32)
    for place in range(1, signs.shape[1]):
        inner, middle = signs[:, -place] * size, 2**place
        size, square = middle - inner, middle**2 - 2 * middle * inner + square
    unit = np.float32(abs(levels(modulation)).min())
    axes = signs[:, 0] * size * unit
    spread = np.maximum(square * unit**2 - axes**2, 0)
    if modulation != "bpsk":
        axes, spread = axes.view(np.complex64), spread[::2] + spread[1::2]
    return _after_known(waveform, header, axes, spread)


def posterior_symbols(
    waveform: Waveform, header: Header, heard: np.ndarray, error: np.ndarray, ratios: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """`soft_symbols` of 16-QAM or 64-QAM, given the equalized symbols too.

    Those tie a level's bits together, so their separate ratios would overstate its variance.

    Args:
        heard: The unbiased symbols, shape (symbols, data_length).
        error: Their error's variance, for each row or each cell.
        ratios: What the code adds for each slot.
    """
    known, bits = header.known_cells(waveform), bits_per_symbol(header.modulation) // 2
    level = constellation(header.modulation)[:: 1 << bits].real.astype(np.float32)[:, None]
    labels = (np.arange(len(level))[:, None] >> np.arange(bits)[::-1] & 1).astype(np.float32)
    error = np.broadcast_to(error.reshape(len(heard), -1), heard.shape).ravel()[known:]
    distance = (heard.ravel()[known:].astype(np.complex64).view(np.float32) - level) ** 2
    # [level, axis of a cell]. `@` would wake BLAS's threads.
    weights = np.einsum("lb,bc->lc", labels, ratios.reshape(-1, bits).T.copy())
    weights -= np.fmin(distance / error.clip(1e-9).astype(np.float32).repeat(2), _MOST_DISTANCE)
    weights = np.exp(weights - weights.max(axis=0))
    weights /= weights.sum(axis=0)
    axes = (weights * level).sum(axis=0, dtype=np.float32)
    spread = (weights * (level - axes) ** 2).sum(axis=0, dtype=np.float32)
    return _after_known(waveform, header, axes.view(np.complex64), spread[::2] + spread[1::2])


def _after_known(
    waveform: Waveform, header: Header, axes: np.ndarray, spread: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    known, width = header.known_cells(waveform), header.layout(waveform).data_length
    mean = np.concatenate([known_symbols(header, known), axes])
    variance = np.concatenate([np.zeros(known, np.float32), spread])
    return mean.reshape(-1, width), variance.reshape(-1, width)


def header_cells(fields: bytes) -> np.ndarray:
    """The data symbols for a header's five bytes."""
    checked = fields + binascii.crc_hqx(fields, 0xFFFF).to_bytes(2)
    return _points(_HEADER_CODE.encode(_bits(checked), 2 * HEADER_CELLS), "qpsk")


def parse_header(data: bytes) -> Header | None:
    """Read a header's seven bytes. None if its CRC fails or its length is impossible."""
    if len(data) != _HEADER_BITS // 8 or binascii.crc_hqx(data, 0xFFFF):
        return None
    first, length, sequence = _FIELDS.unpack_from(data)
    (version, scheme), kind = divmod(first, 16), None
    if version not in (1, 2):
        raise UnknownFormat(f"A burst has format version {version}; this release reads 1 and 2.")
    if version == 2:
        kind, length = KINDS[length >> _KIND_SHIFT], length % (1 << _KIND_SHIFT) + 1
    if scheme >= len(SCHEMES):
        raise UnknownFormat(f"A burst uses coding scheme {scheme}, which this release lacks.")
    return Header(length, SCHEMES[scheme], sequence, kind) if 1 <= length <= MAX_PAYLOAD else None


def checked_payload(header: Header, bits: np.ndarray) -> bytes | None:
    """The payload in decoded bits, if its CRC holds."""
    packed = np.empty(len(bits) // 8, np.uint8)
    _pack(bits, packed)
    data = packed.tobytes()
    return data[:-4] if data[-4:] == _payload_check(header, data[:-4]) else None


@lru_cache(maxsize=256)
def _payload_cells(length: int, mcs: str) -> int:
    """The fewest data symbols for a payload."""
    header = Header(length, mcs, 0)
    slots = header.code.coded_length(header.bits)
    return -(-slots // bits_per_symbol(header.modulation))


def _points(slots: np.ndarray, modulation: str) -> np.ndarray:
    """`map_bits` without its checks, for bits that an encoder made."""
    points = constellation(modulation)
    cells = np.empty(len(slots) // (len(points).bit_length() - 1), np.complex64)
    _map(slots, points, cells)
    return cells


@brief_kernel
def _map(slots: np.ndarray, points: np.ndarray, cells: np.ndarray) -> None:
    width = len(slots) // len(cells)
    for cell in range(len(cells)):
        label = 0
        for slot in range(cell * width, (cell + 1) * width):
            label = 2 * label + slots[slot]
        cells[cell] = points[label]


@brief_kernel
def _pack(bits: np.ndarray, packed: np.ndarray) -> None:
    """np.packbits would hand the GIL to another thread, for a microsecond's work."""
    for byte in range(len(packed)):
        value = 0
        for bit in range(8):
            value = 2 * value + bits[np.uintp(8 * byte + bit)]
        packed[byte] = value


def _payload_check(header: Header, payload: bytes) -> bytes:
    """It covers the header too, so that a payload never arrives under a wrong sequence number."""
    return zlib.crc32(payload, zlib.crc32(header.fields())).to_bytes(4)


def _bits(data: bytes) -> np.ndarray:
    return np.unpackbits(np.frombuffer(data, np.uint8))
