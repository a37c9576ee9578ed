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
KINDS = ["afdm", "ofdm", "otfs", "ocdm"]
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


class Fields(NamedTuple):
    """N, τ, ν, ξ, B in dB, the roll-off and Q, by their names in the settings."""

    subcarriers: int
    max_delay: int
    max_doppler: int
    doppler_guard: int
    pilot_boost_db: float
    rolloff: float | None
    pilot_guard: int | None = None
    pulse_tail: int = 3

    @property
    def suffix(self):
        return self.pulse_tail if self.rolloff else 0

    @property
    def extra(self):
        return self.max_delay + 2 * self.suffix

    @property
    def c1(self):
        return Fraction(2 * self.max_doppler + 2 * self.doppler_guard + 1, 2 * self.subcarriers)

    @property
    def full_guard(self):
        return 2 * self.subcarriers * self.c1 * (self.extra + 1) - 1

    @property
    def guard(self):
        return self.full_guard if self.pilot_guard is None else self.pilot_guard

    @property
    def span(self):
        return 2 * self.max_doppler + 2 * max(self.doppler_guard, 1)

    def divisor(self, least):
        n = self.subcarriers
        return min(d for d in range(least, n + 1) if n % d == 0)


PRESETS = {
    "sdr": Fields(1024, 7, 3, 1, 23, 0.25),
    "wide-doppler": Fields(1024, 7, 17, 1, 23, 0.25, 0),
    "paper": Fields(256, 4, 2, 4, 30, None),
}


class Symbol(NamedTuple):
    """A symbol's sizes, pilots and data bins in order, and the matrix from bins to chips."""

    sizes: tuple
    pilots: np.ndarray
    data: np.ndarray
    matrix: np.ndarray

    def chips(self, data, pilots_over_data):
        pilots = self.pilots * np.sqrt(pilots_over_data * len(self.data) / sum(abs(self.pilots)))
        bins = np.tile(pilots, (len(data) // len(self.data), 1))
        bins[:, self.data] = data.reshape(len(bins), -1)
        return bins @ self.matrix / np.sqrt(len(self.data) * (1 + pilots_over_data))


def zadoff_chu(length):
    return np.array([np.exp(1j * np.pi * i * (i + length % 2) / length) for i in range(length)])


def with_prefix(w, matrix):
    sign, prefix = (-1) ** w.subcarriers, w.max_delay + w.suffix
    return np.hstack(
        [sign * matrix[:, w.subcarriers - prefix :], matrix, sign * matrix[:, : w.suffix]]
    )


def afdm(w):
    n = np.arange(size := w.subcarriers)
    turns = float(w.c1) * n**2 + n[:, None] ** 2 / (np.pi * size**2) + n * n[:, None] / size
    data = np.flatnonzero(abs(n - size // 2) > int(w.guard))
    return Symbol((), (n == size // 2) + 0j, data, with_prefix(w, np.exp(2j * np.pi * turns)))


def otfs(w):
    dopplers = w.divisor(w.span)
    if (delays := w.subcarriers // dopplers) <= w.max_delay:
        return None
    k, m = np.divmod(np.arange(w.subcarriers), delays)
    taken, pilots = k == dopplers // 2, np.zeros(w.subcarriers, complex)
    if w.guard >= w.full_guard and delays >= 8 * (w.max_delay + 8):
        pilots[taken & (abs(m - delays // 2) <= 6)] = [int(f"{s}1") for s in "+++++--++-+-+"]
        taken = abs(m - delays // 2) <= w.max_delay + 8
    else:
        pilots[taken] = zadoff_chu(delays)
    matrix = np.exp(2j * np.pi * k * k[:, None] / dopplers) * (m == m[:, None]) * np.sqrt(delays)
    return Symbol((dopplers, delays), pilots, np.flatnonzero(~taken), with_prefix(w, matrix))


def ocdm(w):
    size, span = w.subcarriers, w.span
    if (count := w.divisor(min(w.extra + 1, span))) * span > size:
        return None
    n, pilots, spacing = np.arange(size), np.zeros(size, complex), size // count
    at = np.arange(count) * spacing + spacing // 2
    pilots[at] = zadoff_chu(count) * np.exp(1j * np.pi * at**2 / size)
    guarded = w.guard >= w.full_guard and spacing >= 8 * (w.max_delay + span)
    data = np.flatnonzero(abs(n[:, None] - at).min(axis=1) > guarded * (w.max_delay + span))
    matrix = np.exp(1j * np.pi / 4 - 1j * np.pi * (n - n[:, None]) ** 2 / size)
    return Symbol((count,), pilots, data, with_prefix(w, matrix))


def ofdm(w):
    total, extra = w.subcarriers + w.extra, w.max_delay + 2
    comb = 2 * math.ceil(w.max_delay / 2) + 4
    least = comb * math.ceil(max(2 * comb, 2 * (extra + 2 * w.pulse_tail)) / comb)
    if (most := w.subcarriers // (4 * max(w.max_doppler, 1))) < 7 * extra:
        most = w.subcarriers // 3
    allowed = least, *range(least + comb, most + 1, comb)
    size = min(allowed, key=lambda f: (-(total // (f + extra)) * (f - comb), f))
    if not (count := total // (size + extra)):
        return None
    spacing, pilots = size // comb, np.zeros((count, size), complex)
    for h in range(count):
        pilots[h, (h + 1) * (spacing // 2) % spacing + spacing * np.arange(comb)] = zadoff_chu(comb)
    free = np.flatnonzero(pilots == 0)
    data = free[sorted(range(len(free)), key=lambda i: (40503 * i * i % 65521, i))]
    one = np.exp(2j * np.pi * np.outer(np.arange(size), np.arange(1 - extra, size + 1)) / size)
    matrix = np.kron(np.eye(count), one * np.sqrt(total / (size + extra)))
    matrix = np.pad(matrix, ((0, 0), (0, total - matrix.shape[1])))
    return Symbol((count, size, comb), pilots.ravel(), data, matrix)


@cache
def symbol(w, kind):
    """None if that waveform does not fit."""
    return {"afdm": afdm, "ofdm": ofdm, "otfs": otfs, "ocdm": ocdm}[kind](w)


def symbols(w, payload, mcs, sequence, kind):
    first, scheme = symbol(w, "afdm"), SCHEMES.index(mcs)
    bins = len(first.data)
    share = 10 ** (w.pilot_boost_db / 10) / bins
    if kind is None:
        fields = bytes([0x10 + scheme]) + len(payload).to_bytes(2) + sequence.to_bytes(2)
        body = payload_cells(fields, payload, mcs, lambda n: n + -(372 + n) % bins)
        return first.chips(np.append(header_cells(fields), body), share)
    size = KINDS.index(kind) * 2**14 + len(payload) - 1
    fields = bytes([0x20 + scheme]) + size.to_bytes(2) + sequence.to_bytes(2)
    filler = cells(register(15, 14, 2 * (372 + -372 % bins))[744:], "qpsk")
    fewest = min(len(symbol(w, each).data) for each in KINDS if symbol(w, each))
    own = symbol(w, kind)
    body = payload_cells(fields, payload, mcs, lambda n: math.ceil(n / fewest) * len(own.data))
    head = first.chips(np.append(header_cells(fields), filler), share)
    return np.vstack([head, own.chips(body, share)])


def chips(w, payload, mcs, sequence, kind=None):
    body = symbols(w, payload, mcs, sequence, kind).ravel()
    up = np.exp(1j * np.pi * (np.arange(-16, 256) - 128) ** 2 / 256)
    ramp = up[:16] * np.sin(np.pi * (np.arange(16) + 0.5) / 32) ** 2
    noise = cells(register(11, 9, 1524)[500:], "qpsk")
    return np.concatenate([ramp, up[16:], up[16:].conj(), noise, body, ramp[::-1]])
