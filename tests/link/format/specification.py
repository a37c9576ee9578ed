"""docs/burst-format.md written out again in plain NumPy. Only the base graphs' table is shared."""

import math
import zlib
from fractions import Fraction
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import scipy.sparse

SCHEMES = [
    *("bpsk-1/2", "qpsk-1/2", "qpsk-3/4", "16qam-1/2", "16qam-3/4", "64qam-2/3", "64qam-3/4"),
    *("ldpc-bpsk-1/4", "ldpc-bpsk-1/2", "ldpc-qpsk-1/2", "ldpc-qpsk-3/4"),
    *("ldpc-16qam-1/2", "ldpc-16qam-3/4", "ldpc-64qam-2/3", "ldpc-64qam-5/6"),
]
# N, c1, the pilot in dB, Q, prefix, suffix
WAVEFORMS = {
    "sdr": (1024, 9 / 2048, 23, 125, 10, 3),
    "wide-doppler": (1024, 37 / 2048, 23, 0, 10, 3),
    "paper": (256, 13 / 512, 30, 64, 4, 0),
}
KINDS = ["afdm", "ofdm", "otfs", "ocdm"]
# OFDM's symbols, subcarriers, prefix and pilots; OTFS's K and guard; OCDM's pilots and guard
SIZES = {
    "sdr": {"ofdm": (11, 84, 8, 12), "otfs": (8, 9), "ocdm": (8, 15)},
    "wide-doppler": {"ofdm": (3, 336, 8, 12), "otfs": (64, 0), "ocdm": (16, 0)},
    "paper": {"ofdm": (3, 80, 5, 8), "otfs": (8, 0), "ocdm": (8, 0)},
}
PATTERNS = {"1/2": "11", "2/3": "1110", "3/4": "111001"}
GENERATORS = ([1, 0, 1, 1, 0, 1, 1], [1, 1, 1, 1, 0, 0, 1])
WIDTHS = {"bpsk": 1, "qpsk": 2, "16qam": 4, "64qam": 6}
LABELS = {1: [0, 1], 2: [0, 1, 3, 2], 3: [0, 1, 3, 2, 6, 7, 5, 4]}
LIFTING_SIZES = [*range(16, 257, 16), 288, 320, 352, 384]
GRAPHS = np.loadtxt(Path(__file__).parents[3] / "python/gr_afdm/link/coding/base_graphs.txt", int)


@cache
def register(first, second, count):
    bits = [1] * first
    while len(bits) < count:
        bits.append(bits[-first] ^ bits[-second])
    return np.array(bits[:count])


def crc16(data):
    value = 0xFFFF
    for bit in unpack(data):
        value = (value << 1 ^ (0x1021 if value >> 15 != bit else 0)) & 0xFFFF
    return value.to_bytes(2)


def unpack(data):
    return np.unpackbits(np.frombuffer(data, np.uint8)).astype(int)


def places(count):
    """The slot of each e[j]."""
    stride = next(p for p in range(count * 382 // 1000, count) if math.gcd(p, count) == 1)
    return np.arange(count) * stride % count


def to_slots(coded):
    slots = np.zeros(len(coded), int)
    slots[places(len(coded))] = coded
    return slots ^ register(15, 14, len(coded))


def convolve(bits, rate):
    mother = np.transpose([np.convolve(bits, g) % 2 for g in GENERATORS]).ravel()
    return [b for i, b in enumerate(mother) if PATTERNS[rate][i % len(PATTERNS[rate])] == "1"]


def repeat(coded, count):
    return [coded[j * len(coded) // count] for j in range(count)]


class LdpcPlan(NamedTuple):
    """G, L, Z, M, a block's parity-check matrix, and for each block its codeword's bits in e."""

    blocks: int
    size: int
    z: int
    columns: int
    checks: scipy.sparse.csr_array
    selected: list


def ldpc_plan(bits, count):
    rate = Fraction(bits, count)
    graph = 2 if bits <= 292 or (bits <= 3840 and rate <= Fraction(2, 3)) or rate <= 0.25 else 1
    columns = {1: 22, 2: 10}[graph]
    blocks = math.ceil(bits / (384 * columns))
    size = math.ceil(bits / blocks)
    z = min(z for z in LIFTING_SIZES if columns * z >= size)
    odd = max(factor for factor in range(1, 16, 2) if z % factor == 0)
    row, column, shift = GRAPHS[GRAPHS[:, 0] == graph][:, [1, 2, 3 + odd // 2]].T[:, :, None]
    i = np.arange(z)
    ones = (row * z + i).ravel(), (column * z + (i + shift) % z).ravel()
    checks = scipy.sparse.csr_array((np.ones(len(ones[0]), int), ones))
    kept = [n for n in range(2 * z, checks.shape[1]) if not size <= n < columns * z]
    shares = [(g + 1) * count // blocks - g * count // blocks for g in range(blocks)]
    return LdpcPlan(blocks, size, z, columns, checks, [np.resize(kept, n) for n in shares])


def ldpc_codeword(plan, message):
    """Solve the parity equations: the first four rows by elimination, the others in turn."""
    start, core = plan.columns * plan.z, 4 * plan.z
    word = np.zeros(plan.checks.shape[1], int)
    word[: len(message)] = message
    square = plan.checks[:core, start : start + core].toarray()
    system = np.column_stack([square, plan.checks[:core] @ word % 2]).astype(bool)
    for n in range(core):
        pivot = n + system[n:, n].argmax()
        system[[n, pivot]] = system[[pivot, n]]
        system[system[:, n] & (np.arange(core) != n)] ^= system[n]
    word[start : start + core] = system[:, -1]
    word[start + core :] = plan.checks[core:] @ word % 2
    assert not (plan.checks @ word % 2).any()
    return word


def ldpc(bits, count):
    plan = ldpc_plan(len(bits), count)
    messages = np.pad(bits, (0, plan.blocks * plan.size - len(bits))).reshape(plan.blocks, -1)
    pairs = zip(messages, plan.selected, strict=True)
    return np.concatenate([ldpc_codeword(plan, message)[kept] for message, kept in pairs])


def cells(slots, modulation):
    width = max(WIDTHS[modulation] // 2, 1)
    labels = np.reshape(slots, (-1, width)) @ 2 ** np.arange(width)[::-1]
    levels = 2.0 * np.argsort(LABELS[width])[labels] - (2**width - 1)
    if modulation == "bpsk":
        return levels
    return levels.view(complex) / np.sqrt({1: 2, 2: 10, 3: 42}[width])


def header_cells(fields):
    header = repeat(convolve(unpack(fields + crc16(fields)), "1/2"), 744)
    return cells(to_slots(header), "qpsk")


def payload_cells(fields, payload, mcs, cells_for):
    """`cells_for` turns the fewest cells that the code needs into the cells that it gets."""
    *is_ldpc, modulation, rate = mcs.split("-")
    width = WIDTHS[modulation]
    bits = unpack(payload + zlib.crc32(fields + payload).to_bytes(4))
    if is_ldpc:
        needed = max(math.ceil(len(bits) / Fraction(rate)), len(bits) + 128)
    else:
        needed = len(convolve(bits, rate))
    count = width * cells_for(math.ceil(needed / width))
    body = ldpc(bits, count) if is_ldpc else repeat(convolve(bits, rate), count)
    return cells(to_slots(body), modulation)


class Symbol(NamedTuple):
    """A symbol's pilots, its data bins in order, and the matrix from its bins to its chips."""

    pilots: np.ndarray
    data: np.ndarray
    matrix: np.ndarray

    def chips(self, data, pilots_over_data):
        """At unit mean power. Every bin's row of the matrix has the same energy."""
        pilots = self.pilots * np.sqrt(pilots_over_data * len(self.data) / sum(abs(self.pilots)))
        bins = np.tile(pilots, (len(data) // len(self.data), 1))
        bins[:, self.data] = data.reshape(len(bins), -1)
        gain = np.sum(abs(self.matrix) ** 2) / self.matrix.size
        return bins @ self.matrix / np.sqrt(gain * len(self.data) * (1 + pilots_over_data))


def zadoff_chu(length):
    return np.array([np.exp(1j * np.pi * i * (i + length % 2) / length) for i in range(length)])


def block_symbol(preset, pilots, data, turns):
    prefix, suffix = WAVEFORMS[preset][4:]
    matrix = np.exp(2j * np.pi * turns) if np.isrealobj(turns) else turns
    return Symbol(pilots, data, np.hstack([matrix[:, -prefix:], matrix, matrix[:, :suffix]]))


def afdm(preset):
    size, c1, _, guard = WAVEFORMS[preset][:4]
    n = np.arange(size)
    turns = c1 * n**2 + n[:, None] ** 2 / (np.pi * size**2) + n * n[:, None] / size
    data = np.flatnonzero(abs(n - size // 2) > guard)
    return block_symbol(preset, (n == size // 2) + 0j, data, turns)


def ocdm(preset):
    size, (count, guard) = WAVEFORMS[preset][0], SIZES[preset]["ocdm"]
    n, pilots = np.arange(size), np.zeros(size, complex)
    at = size // (2 * count) + np.arange(count) * size // count
    pilots[at] = zadoff_chu(count) * np.exp(1j * np.pi * at**2 / size)
    turns = 1 / 8 - (n - n[:, None]) ** 2 / (2 * size)
    data = np.flatnonzero(abs(n[:, None] - at).min(axis=1) > guard)
    return block_symbol(preset, pilots, data, turns)


def otfs(preset):
    size, (dopplers, guard) = WAVEFORMS[preset][0], SIZES[preset]["otfs"]
    delays = size // dopplers
    k, m = np.divmod(np.arange(size), delays)
    taken, pilots = k == dopplers // 2, np.zeros(size, complex)
    if guard:
        pilots[taken & (abs(m - delays // 2) <= 6)] = [int(f"{s}1") for s in "+++++--++-+-+"]
        taken = abs(m - delays // 2) <= 6 + guard
    else:
        pilots[taken] = zadoff_chu(delays)
    matrix = np.exp(2j * np.pi * k * k[:, None] / dopplers) * (m == m[:, None])
    return block_symbol(preset, pilots, np.flatnonzero(~taken), matrix)


def ofdm(preset):
    count, size, prefix, comb = SIZES[preset]["ofdm"]
    spacing, pilots = size // comb, np.zeros((count, size), complex)
    for s in range(count):
        pilots[s, (s + 1) * (spacing // 2) % spacing + spacing * np.arange(comb)] = zadoff_chu(comb)
    free = np.flatnonzero(pilots == 0)
    data = free[sorted(range(len(free)), key=lambda i: (40503 * i * i % 65521, i))]
    one = np.exp(2j * np.pi * np.outer(np.arange(size), np.arange(-prefix, size + 1)) / size)
    matrix = np.kron(np.eye(count), one)
    silence = sum(WAVEFORMS[preset][i] for i in (0, 4, 5)) - matrix.shape[1]
    return Symbol(pilots.ravel(), data, np.pad(matrix, ((0, 0), (0, silence))))


@cache
def symbol(preset, kind):
    return {"afdm": afdm, "ofdm": ofdm, "otfs": otfs, "ocdm": ocdm}[kind](preset)


def symbols(preset, payload, mcs, sequence, kind):
    first, scheme = symbol(preset, "afdm"), SCHEMES.index(mcs)
    bins = len(first.data)
    share = 10 ** (WAVEFORMS[preset][2] / 10) / bins
    if kind is None:
        fields = bytes([0x10 + scheme]) + len(payload).to_bytes(2) + sequence.to_bytes(2)
        body = payload_cells(fields, payload, mcs, lambda n: n + -(372 + n) % bins)
        return first.chips(np.append(header_cells(fields), body), share)
    size = KINDS.index(kind) * 2**14 + len(payload) - 1
    fields = bytes([0x20 + scheme]) + size.to_bytes(2) + sequence.to_bytes(2)
    filler = cells(register(15, 14, 2 * (372 + -372 % bins))[744:], "qpsk")
    fewest, own = min(len(symbol(preset, each).data) for each in KINDS), symbol(preset, kind)
    body = payload_cells(fields, payload, mcs, lambda n: math.ceil(n / fewest) * len(own.data))
    head = first.chips(np.append(header_cells(fields), filler), share)
    return np.vstack([head, own.chips(body, share)])


def chips(preset, payload, mcs, sequence, kind=None):
    body = symbols(preset, payload, mcs, sequence, kind).ravel()
    up = np.exp(1j * np.pi * (np.arange(-16, 256) - 128) ** 2 / 256)
    ramp = up[:16] * np.sin(np.pi * (np.arange(16) + 0.5) / 32) ** 2
    noise = cells(register(11, 9, 1524)[500:], "qpsk")
    return np.concatenate([ramp, up[16:], up[16:].conj(), noise, body, ramp[::-1]])
