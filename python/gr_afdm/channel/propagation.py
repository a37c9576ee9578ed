"""Send symbols through a channel."""

import numpy as np

from gr_afdm import checks
from gr_afdm.channel.taps import (
    IDEAL_CHIRP,
    DelayLine,
    by_delay_line,
    corner,
    weigh,
)
from gr_afdm.dsp.compiler.jit import inline, kernel
from gr_afdm.dsp.compiler.simd import LANES, load_unordered, padded, store, store_unordered, zero
from gr_afdm.dsp.daft import daft
from gr_afdm.dsp.phasors import tone_lanes, turn
from gr_afdm.dsp.prefix import extend, remove_prefix
from gr_afdm.paths import Paths, per_symbol
from gr_afdm.waveform import Waveform


def apply_channel(waveform: Waveform, symbols: np.ndarray, paths: Paths) -> np.ndarray:
    """Delay, shift and add: r(t) = Σ h s(t − τ) exp(j2πν(t − τ)). No noise is added.

    Each symbol is sent alone: what would spill into the next one's prefix is dropped.

    Args:
        symbols: Time-domain symbols with their prefix, shape (..., symbol_length).
        paths: One channel, or one for each symbol.

    Returns:
        The same shape and precision as `symbols`.
    """
    symbols = checks.symbols("symbols", symbols, waveform.symbol_length)
    paths = per_symbol(waveform, paths, symbols.shape[:-1])
    sent = symbols.reshape(-1, waveform.symbol_length)
    received = np.empty((len(sent), padded(sent.shape[1])), sent.dtype)
    for line, rows in by_delay_line(waveform, paths):
        source = _with_history(waveform, line, sent)
        weights, phasors = np.empty((2, line.taps), complex), np.empty(LANES, complex)
        channel = paths.gain, paths.delay, paths.doppler
        _convolve(line, source, rows, *channel, waveform.prefix_length, weights, phasors, received)
        if line.kind == IDEAL_CHIRP:
            bin_zero = daft(waveform, remove_prefix(waveform, sent[rows]))[:, 0]
            received[rows, waveform.prefix_length] += corner(waveform, paths[rows]) * bin_zero
    return received[:, : sent.shape[1]].reshape(symbols.shape)


def _with_history(waveform: Waveform, line: DelayLine, sent: np.ndarray) -> np.ndarray:
    """Pad each symbol with all that its taps can reach."""
    before, length = line.first + line.taps - 1, sent.shape[1]
    source = np.zeros((len(sent), padded(length) + line.taps - 1), sent.dtype)
    if line.kind == IDEAL_CHIRP:  # The paper's chirps are periodic, with no start or end.
        body = remove_prefix(waveform, sent)
        source[:, : length + line.taps - 1] = extend(
            body, before + waveform.prefix_length, -line.first
        )
    else:
        source[:, before : before + length] = sent
    return source


@kernel
def _convolve(
    line: DelayLine,
    source: np.ndarray,
    rows: np.ndarray,
    gain: np.ndarray,
    delay: np.ndarray,
    doppler: np.ndarray,
    prefix: int,
    weights: np.ndarray,
    phasors: np.ndarray,
    out: np.ndarray,
) -> None:
    """Neighbouring paths with one Doppler, as on a grid, are summed into one filter first."""
    for row in rows:
        for n in range(0, out.shape[1], LANES):
            store(out, (row, n), 0j)
        weights[0] = 0
        for p in range(gain.shape[1]):
            if gain[row, p] != 0:
                weigh(line, gain[row, p], delay[row, p], doppler[row, p], weights[1])
                for tap in range(line.taps):
                    weights[0, tap] += weights[1, tap]
            if p + 1 == gain.shape[1] or doppler[row, p + 1] != doppler[row, p]:
                rate = doppler[row, p] / line.subcarriers
                _add_echo(source[row], weights[0], rate, prefix, phasors, out[row])
                weights[0] = 0


@inline
def _add_echo(
    source: np.ndarray,
    weights: np.ndarray,
    rate: float,
    prefix: int,
    phasors: np.ndarray,
    out: np.ndarray,
) -> None:
    """Filter, shift by `rate` cycles a chip, and add."""
    first, end = 0, len(weights)
    while first < end and weights[first] == 0:
        first += 1
    while first < end and weights[end - 1] == 0:
        end -= 1
    tone_lanes(rate, phasors)
    phasor, advance = load_unordered(phasors, (0,)) * turn(-rate * prefix), turn(rate * LANES)
    for n in range(0, len(out) if first < end else 0, LANES):
        echo = zero(load_unordered(out, (n,)))
        for tap in range(first, end):
            echo += load_unordered(source, (n + len(weights) - 1 - tap,)) * weights[tap]
        store_unordered(out, (n,), load_unordered(out, (n,)) + echo * phasor)
        phasor *= advance
