"""Send symbols through a channel."""

import numpy as np

from gr_afdm import checks
from gr_afdm.channel.taps import IDEAL_CHIRP, DelayLine, by_delay_line, corner, turn, weigh
from gr_afdm.dsp.daft import daft
from gr_afdm.dsp.jit import kernel
from gr_afdm.dsp.prefix import add_prefix, extend, remove_prefix
from gr_afdm.dsp.simd import LANES, load, padded, store, zero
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
        weights, phasors = np.empty(line.taps, complex), np.empty(LANES, complex)
        channel = paths.gain, paths.delay, paths.doppler
        _convolve(line, source, rows, *channel, waveform.prefix_length, weights, phasors, received)
        if line.kind == IDEAL_CHIRP:
            bin_zero = daft(waveform, remove_prefix(waveform, sent[rows]))[:, 0]
            received[rows, waveform.prefix_length] += corner(waveform, paths[rows]) * bin_zero
    return received[:, : sent.shape[1]].reshape(symbols.shape)


def matched_filter(waveform: Waveform, received: np.ndarray, paths: Paths) -> np.ndarray:
    """About Hᴴr, for a waveform with a pulse: the channel, conjugated and run backward in time.

    Args:
        received: Symbols without their prefix, one row for each row of `paths`.
    """
    n = waveform.subcarriers
    gain = paths.gain * np.exp(2j * np.pi * paths.doppler * (n - 1 - paths.delay) / n)
    mirrored = Paths(gain.conj(), paths.delay, paths.doppler)
    backward = apply_channel(waveform, add_prefix(waveform, received[:, ::-1]), mirrored)
    return remove_prefix(waveform, backward)[:, ::-1]


def _with_history(waveform: Waveform, line: DelayLine, sent: np.ndarray) -> np.ndarray:
    """Pad each symbol with all that its taps can reach."""
    before, length = line.first + line.taps - 1, sent.shape[1]
    source = np.zeros((len(sent), padded(length) + line.taps - 1), sent.dtype)
    if line.kind == IDEAL_CHIRP:  # The paper's chirps go on for ever.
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
    for row in rows:
        for n in range(0, out.shape[1], LANES):
            store(out, (row, n), 0j)
        for p in range(gain.shape[1]):
            if gain[row, p] == 0:
                continue
            weigh(line, gain[row, p], delay[row, p], doppler[row, p], weights)
            first, end = 0, line.taps
            if delay[row, p] == int(delay[row, p]):
                first = int(delay[row, p]) - line.first
                end = first + 1
            rate = doppler[row, p] / line.subcarriers
            advance = turn(rate)
            phasors[0] = turn(-rate * prefix)
            for lane in range(1, LANES):
                phasors[lane] = phasors[lane - 1] * advance
            phasor, advance = load(phasors, (0,)), turn(rate * LANES)
            for n in range(0, out.shape[1], LANES):
                echo = zero(load(out, (row, n)))
                for tap in range(first, end):
                    echo += load(source, (row, n + line.taps - 1 - tap)) * weights[tap]
                store(out, (row, n), load(out, (row, n)) + echo * phasor)
                phasor *= advance
