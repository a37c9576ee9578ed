"""The paper's five estimators (Algorithms 1 and 3).

All find the window's largest bin, refine that path's fractions, subtract it and repeat. They
differ in the refinement:

    mf          κ on a grid
    mf-gfs      κ by Fibonacci search
    mf-je       ι and κ together, on a grid
    mf-de       ι on a grid, then κ on a grid
    mf-gfs-de   ι on a grid, then κ by Fibonacci search

Their options, with the paper's symbols:

    resolution        ρ, the grid's steps across a chip or a subcarrier
    max_paths         T_iter
    threshold         σ: stop when a path shortens the residual by less than this share
    search_steps      T_G
    search_tolerance  ε
    fibonacci         (a, b, p, q)
    pulse_aware       not the paper's: match a waveform's real pulse in place of Theorem 1
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from gr_afdm import checks
from gr_afdm.channel.taps import (
    IDEAL_CHIRP,
    DelayLine,
    as_whole_delays,
    chirp_line,
    delay_line,
)
from gr_afdm.dsp.compiler.jit import inline, kernel, step
from gr_afdm.dsp.compiler.reference import by_reference
from gr_afdm.dsp.compiler.simd import (
    LANES,
    imag,
    join,
    load,
    load_split,
    power,
    real,
    store,
    store_split,
    total,
    zero,
)
from gr_afdm.estimation.bank import Bank, make_bank, match
from gr_afdm.estimation.found import MAX_PATHS, Found, make_found, to_paths
from gr_afdm.estimation.paper import fibonacci as gfs
from gr_afdm.estimation.split_rows import copy_row, dot, energy, zero_rows
from gr_afdm.estimation.window import (
    Atoms,
    atom_scratch,
    atoms_for,
    build_atom,
    for_kernels,
    observe,
    path_gain,
)
from gr_afdm.paths import Paths
from gr_afdm.waveform import Waveform

_GRID, _FIBONACCI = range(2)  # how κ is found
_NO_DELAY, _DECOUPLED, _TOGETHER = range(3)  # how ι is found
# A path that explains less than this many bins' worth of the residual is taken for noise.
_POWER, _REAL, _IMAGINARY = range(3)  # rows of the scratch that hold the residual between atoms
_SIGNIFICANT = 7.0


class _Rules(NamedTuple):
    delay_search: int
    doppler_search: int
    resolution: int
    threshold: float
    width: int
    tail: int  # the window's bins before those of delay l_max
    plan: gfs.SearchSteps


def _estimator(delay_search: int, doppler_search: int) -> Callable[..., Paths]:
    def estimate(
        waveform: Waveform,
        bins: np.ndarray,
        *,
        resolution: int = 20,
        max_paths: int = 15,
        threshold: float = 1e-3,
        search_steps: int = 8,
        search_tolerance: float = 1e-3,
        fibonacci: Sequence[int] = (1, 1, 1, 1),
        pulse_aware: bool = False,
    ) -> Paths:
        rules = _Rules(
            delay_search,
            doppler_search,
            checks.integer("resolution", resolution, 1, 1000),
            checks.number("threshold", threshold, 0, 1),
            waveform.window_length,
            waveform.suffix_length * waveform.bins_per_chip,
            gfs.make_plan(search_steps, search_tolerance, fibonacci),
        )
        found = make_found(len(bins), checks.integer("max_paths", max_paths, 1, MAX_PATHS))
        fractional = delay_search != _NO_DELAY
        line = (delay_line if pulse_aware and fractional else chirp_line)(waveform, fractional)
        atoms, bank = atoms_for(waveform, line), _bank(waveform, line, rules)
        window, norm = for_kernels(observe(waveform, bins))
        vectors = zero_rows(4, window.shape[1])
        _pursue(atoms, bank, rules, window, atom_scratch(atoms), vectors, found)
        paths = to_paths(waveform, found, norm)
        foreign = line.kind == IDEAL_CHIRP and waveform.rolloff is not None
        return as_whole_delays(waveform, paths) if foreign else paths

    return estimate


mf = _estimator(_NO_DELAY, _GRID)
mf_gfs = _estimator(_NO_DELAY, _FIBONACCI)
mf_je = _estimator(_TOGETHER, _GRID)
mf_de = _estimator(_DECOUPLED, _GRID)
mf_gfs_de = _estimator(_DECOUPLED, _FIBONACCI)


def _bank(waveform: Waveform, line: DelayLine, rules: _Rules) -> Bank:
    """The grid Γ around each whole delay and Doppler. A last fraction of 0 serves the ι search."""
    rho, longest = rules.resolution, waveform.max_delay
    grid = np.arange(rho + 1 if rules.doppler_search == _GRID else 0) / rho - 0.5
    delays = np.arange(longest + 1.0)
    if rules.delay_search != _NO_DELAY:
        delays = np.clip(np.arange((longest + 1) * rho + 1) / rho - 0.5, 0, longest)
    return make_bank(waveform, line, tuple(delays), (*grid, 0.0))


@kernel
def _pursue(
    atoms: Atoms,
    bank: Bank,
    rules: _Rules,
    window: np.ndarray,
    scratch: np.ndarray,
    vectors: np.ndarray,
    found: Found,
) -> None:
    """vectors[0] is the residual and vectors[1] the atom in hand."""
    model = by_reference(atoms), by_reference(bank), by_reference(rules)
    for row in range(len(window)):
        copy_row(window, row, vectors, 0)
        left = energy(vectors, 0)
        found.noise[row] = left / rules.width
        for p in range(found.gain.shape[1] if left > 0 else 0):
            delay, doppler = _locate(*model, scratch, vectors)
            build_atom(model[0], delay, doppler, scratch, vectors, 1)
            weight = dot(vectors, 1, vectors, 0) / energy(vectors, 1)
            for i in range(0, vectors.shape[1], LANES):
                echo = load_split(vectors, (1, i)) * weight
                store_split(vectors, (0, i), load_split(vectors, (0, i)) - echo)
            found.gain[row, p] = path_gain(atoms.line, weight, delay, doppler)
            found.delay[row, p], found.doppler[row, p] = delay, doppler
            before, left = left, energy(vectors, 0)
            # The noise is what the last path that stands out leaves. Later ones only fit it.
            if before - left >= _SIGNIFICANT * before / max(rules.width - 1.5 * p, 1):
                found.noise[row] = left / max(rules.width - 1.5 * (p + 1), 1)
            if 1 - math.sqrt(left / before) <= rules.threshold or left < 1e-14:
                break


@inline
def _locate(
    atoms: Atoms, bank: Bank, rules: _Rules, scratch: np.ndarray, vectors: np.ndarray
) -> tuple[float, float]:
    """The delay and Doppler of the residual's strongest path."""
    for i in range(0, len(atoms.mask), LANES):
        residual = load_split(vectors, (0, i))
        store(scratch, (_POWER, i), power(residual))
        store(scratch, (_REAL, i), real(residual))
        store(scratch, (_IMAGINARY, i), imag(residual))
    tap, whole = divmod(_peak(atoms, rules.tail, scratch), atoms.spacing)
    whole -= atoms.spacing // 2
    first = last = atoms.max_delay - tap
    rho, no_fraction = rules.resolution, len(bank.fractions) - 1
    if rules.delay_search != _NO_DELAY:
        first, last = first * rho, (first + 1) * rho
    if rules.delay_search == _DECOUPLED:
        first = last = _best(bank, first, last, no_fraction, no_fraction, whole, vectors)[0]
    if rules.doppler_search == _GRID:
        best, fraction = _best(bank, first, last, 0, rho, whole, vectors)
        return bank.delays[best], whole + bank.fractions[fraction]
    delay, search = bank.delays[first], gfs.begin()
    while gfs.searching(search, rules.plan):
        kappa = gfs.probe(search, rules.plan)
        if rules.delay_search == _NO_DELAY:
            value = _match_whole_delay(atoms, first, whole, kappa, scratch)
        else:
            build_atom(atoms, delay, whole + kappa, scratch, vectors, 1)
            value = abs(dot(vectors, 1, vectors, 0)) ** 2 / energy(vectors, 1)
        search = gfs.advance(search, rules.plan, value)
    return delay, whole + gfs.middle(search)


@inline
def _peak(atoms: Atoms, tail: int, scratch: np.ndarray) -> int:
    """The residual's largest bin, among those of delays 0 to l_max and counted from the first."""
    count = (atoms.max_delay + 1) * atoms.spacing
    peak, largest = 0, np.float32(0)
    for i in range(count):
        strength = scratch[_POWER, np.uintp(tail + i)]
        # Written as selections: a branch here would be mispredicted several times a path.
        peak, largest = peak + (strength > largest) * (i - peak), max(strength, largest)
    return peak


@step
def _best(
    bank: Bank, first: int, last: int, low: int, high: int, whole: int, residual: np.ndarray
) -> tuple[int, int]:
    best, largest = (first, low), -1.0
    for delay in range(first, last + 1):
        for fraction in range(low, high + 1):
            value = match(bank, delay, fraction, whole, residual, 0)
            if value > largest:
                best, largest = (delay, fraction), value
    return best


@inline
def _match_whole_delay(
    atoms: Atoms, delay: int, whole: int, kappa: float, scratch: np.ndarray
) -> float:
    """|aᴴr|² / ‖a‖² for a real atom. Its scale cancels, which leaves one division a bin."""
    angle = math.copysign(max(abs(kappa), 1e-6), kappa) * (math.pi / atoms.line.subcarriers)
    tangent = angle * (1 + angle * angle * (1 / 3 + angle * angle * (2 / 15)))
    start = atoms.starts[delay] + atoms.spacing - whole
    squares = zero(load(atoms.mask, (0,)))
    products = join(squares, squares)
    for i in range(0, len(atoms.mask), LANES):
        gap = load(atoms.cosines, (start + i,)) * tangent - load(atoms.sines, (start + i,))
        atom = load(atoms.mask, (i,)) / gap
        products += atom * join(load(scratch, (_REAL, i)), load(scratch, (_IMAGINARY, i)))
        squares += atom * atom
    value = total(products)
    return (value.real**2 + value.imag**2) / total(squares)
