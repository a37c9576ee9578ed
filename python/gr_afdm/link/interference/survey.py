"""The quick checks that let a clean band pass untouched.

Each block of samples is compared with its two neighbours. So neither a burst's edge nor the
preamble's chirps, which sweep the whole band within one block's length, count as interference.
"""

import math

import numpy as np

from gr_afdm.dsp import fft
from gr_afdm.dsp.compiler.jit import inline, kernel, step
from gr_afdm.dsp.compiler.simd import (
    LANES,
    imag,
    load,
    load_unordered,
    maximum,
    power,
    real,
    total,
    zero,
)
from gr_afdm.dsp.spans import Spans, span_row

_BINS = 32
BLOCK = _BINS * LANES
"""Samples that are judged together: sixteen short frames."""

_SUBBANDS = 8  # of two bins each, which make up a band one chip rate wide
_PROMINENCE = 16.0  # a bin over the third weakest subband; a channel's peaks are seldom higher
# E|x|⁴ / (E|x|²)² is 2 for noise and for a burst, and about 4 in fast fading. Unlike a pulse,
# fading puts no power beside the signal's band, so with such power a lower kurtosis is enough.
_KURTOSIS, _DENSE_KURTOSIS = 12.0, 2.45
_BESIDE = 0.12  # as much as white noise with this share of all the power would have
_DENSE_SHARE = 0.2  # of the blocks
_LOUD = 10.0  # a block's power over the geometric mean of all
_STEP = 6.0  # a block's power over a quiet neighbour's
_PEAK, _POWER, _SQUARE, _COLUMNS = range(_BINS, _BINS + 4)  # after the spectrum, in a block's row
_TONE_ROWS = 256
_TONE = 4.0  # a bin over the mean, in the folded spectrum: a tone some 17 dB below the signal
_TONE_BINS = 8  # With more bins near the peak, these are the lines of a repeating pilot.

_TWIDDLES, _ORDER = fft.twiddles(_TONE_ROWS), fft.bit_reversal(_BINS)
_SCRATCH = _TONE_ROWS * (LANES + 1)

NARROW, PULSES, DENSE_PULSES, LONG_PULSE, TONE = 1, 2, 4, 8, 16
"""The bits of a finding. `DENSE_PULSES` and `LONG_PULSE` mean something only within a burst."""


def flag_blocks(samples: np.ndarray) -> np.ndarray:
    """For each `BLOCK` of samples at two a chip, what may be in it: bits, other than `TONE`."""
    flags = np.empty(len(samples) // BLOCK, np.uint8)
    _flag(samples, 0.0, _memory(len(flags)), flags)
    return flags


def inspect(samples: np.ndarray, frequency: float) -> int:
    """The kinds of interference that may be in at least a `BLOCK` of samples, as bits.

    Args:
        samples: At two a chip. `TONE` is looked for in the first few thousand, and holds at any
            rate.
        frequency: The centre of the signal's band, in cycles a chip.
    """
    return _inspect(samples, frequency, _memory(len(samples) // BLOCK + 1))


def inspect_spans(spans: Spans, frequencies: np.ndarray) -> np.ndarray:
    """`inspect` for each span and its frequency, over all antennas. Short ones count as clean."""
    found = np.zeros(len(frequencies), np.uint8)
    longest = max(end - first for first, end in spans.edges.tolist())
    _inspect_all(spans, frequencies, _memory(longest // BLOCK + 1), found)
    return found


def _memory(blocks: int) -> np.ndarray:
    """Room for a transform, then a row and a flag for each block. One array is quickest to pass."""
    return np.empty(_SCRATCH + blocks * (_COLUMNS + 1))


@kernel
def _inspect_all(
    spans: Spans, frequencies: np.ndarray, memory: np.ndarray, found: np.ndarray
) -> None:
    for span in range(len(found)):
        for antenna in range(len(spans.samples)):
            samples = span_row(spans, span, antenna)
            if len(samples) >= BLOCK:
                found[span] |= _inspect(samples, frequencies[span], memory)


@kernel
def _inspect(samples: np.ndarray, frequency: float, memory: np.ndarray) -> int:
    blocks = -(-len(samples) // BLOCK)
    flags = memory[-blocks:].view(np.uint8)[:blocks]
    _flag(samples, frequency, memory, flags)
    found = dense = 0
    logs = loudest = 0.0
    for block in range(len(flags)):
        found |= flags[block] & (NARROW | PULSES)
        dense += flags[block] & DENSE_PULSES > 0
        level = memory[_SCRATCH + block * _COLUMNS + _POWER]
        logs, loudest = logs + math.log(level + 1e-300), max(loudest, level)
    found |= DENSE_PULSES * (dense > _DENSE_SHARE * len(flags))
    found |= LONG_PULSE * (loudest > _LOUD * math.exp(logs / len(flags)))
    return found | TONE * _has_tone(samples, memory.view(np.float32))


@kernel
def _flag(samples: np.ndarray, frequency: float, memory: np.ndarray, flags: np.ndarray) -> None:
    """A last partial block is moved back, to end with the samples."""
    blocks, lowest_bin = len(flags), round(frequency / 2 * _BINS) - _SUBBANDS
    summaries = memory[_SCRATCH:]
    for block in range(blocks):
        start = min(block * BLOCK, len(samples) - BLOCK)
        _summarize(samples[start : start + BLOCK], memory, summaries[block * _COLUMNS :])
    for block in range(blocks):
        first, end = max(block - 1, 0), min(block + 2, blocks)
        own, loudest, quiet = summaries[block * _COLUMNS :], 0.0, False
        for other in range(first, end):
            level = summaries[other * _COLUMNS + _POWER]
            loudest, quiet = max(loudest, level), quiet or own[_POWER] > _STEP * level
        floor = _third_subband(summaries[first * _COLUMNS : end * _COLUMNS], lowest_bin)
        beside = 0.0
        for k in range(lowest_bin + 5 * _BINS // 8, lowest_bin + 7 * _BINS // 8):
            beside += own[k & (_BINS - 1)]
        wide = beside > _BESIDE * own[_POWER] * (_BINS // 4 * BLOCK)
        pulses = own[_SQUARE] > _KURTOSIS * loudest**2
        dense = wide and own[_SQUARE] > _DENSE_KURTOSIS * own[_POWER] ** 2
        flags[block] = (
            NARROW * (own[_PEAK] > _PROMINENCE * floor)
            + PULSES * pulses
            + DENSE_PULSES * dense
            + LONG_PULSE * quiet
        )


@inline
def _third_subband(summaries: np.ndarray, lowest_bin: int) -> float:
    """The mean power of a bin in the third weakest subband, over these blocks."""
    weakest = second = third = np.inf
    for k in range(lowest_bin, lowest_bin + 2 * _SUBBANDS, 2):
        level = 0.0
        for row in range(0, len(summaries), _COLUMNS):
            level += summaries[row + (k & (_BINS - 1))] + summaries[row + (k + 1 & (_BINS - 1))]
        third = min(third, max(second, level))
        second, weakest = min(second, max(weakest, level)), min(weakest, level)
    return third * _COLUMNS / (2 * len(summaries))


@inline
def _summarize(block: np.ndarray, memory: np.ndarray, summary: np.ndarray) -> None:
    """A block's spectrum and its peak, mean power and mean squared power, all without its DC."""
    mean, size = _mean_and_size(block)
    data = memory.view(np.float32)
    powers = squares = zero(load(data, (0,)))
    for first in range(0, _BINS, LANES):  # A frame goes to each lane.
        tile = data[first * fft.ROW :]
        for frame in range(LANES):
            value = (load(block, (frame * _BINS + first,)) - mean) * (1 / size)
            fft.put(tile, LANES + frame, value)
            powers, squares = powers + power(value), squares + power(value) * power(value)
        fft.transpose(tile)
    fft.transform_columns(data, _BINS, _TWIDDLES)
    peak = 0.0
    for k in range(_BINS):  # The small constant hides the rounding error of the mean.
        summary[k] = (total(power(fft.get(data, _ORDER[k]))) + 1e-7) * size**2
        peak = max(peak, summary[k])
    summary[_PEAK] = peak
    summary[_POWER] = total(powers) / BLOCK * size**2
    summary[_SQUARE] = total(squares) / BLOCK * size**4


@inline
def _mean_and_size(samples: np.ndarray) -> tuple[complex, float]:
    """The mean, and a magnitude by which to divide samples so that their squares fit a float."""
    sums = zero(load(samples, (0,)))
    high = low = real(sums)
    for n in range(0, len(samples), LANES):
        value = load_unordered(samples, (n,)) * (1 / len(samples))
        sums += value
        high = maximum(high, maximum(real(value), imag(value)))
        low = maximum(low, maximum(0 - real(value), 0 - imag(value)))
    return complex(total(sums)), max(float(total(maximum(high, low))) * len(samples) / LANES, 1e-35)


@step
def _has_tone(samples: np.ndarray, data: np.ndarray) -> bool:
    """Every sixteenth sample is transformed, and each lane starts one sample later.

    That folds the band sixteen times, which flattens a channel's peaks and keeps a tone's.
    """
    rows = _TONE_ROWS
    while rows * LANES > len(samples):
        rows //= 2
    mean, size = _mean_and_size(samples[: rows * LANES])
    for row in range(rows):
        fft.put(data, row, (load_unordered(samples, (row * LANES,)) - mean) * (1 / size))
    fft.transform_columns(data, rows, _TWIDDLES)
    spectrum, peak, energy, near_peak = data[rows * fft.ROW :], 0.0, 1e-7, 0
    for row in range(rows):
        spectrum[row] = total(power(fft.get(data, row)))
        peak, energy = max(peak, spectrum[row]), energy + spectrum[row]
    for row in range(rows):
        near_peak += spectrum[row] > 0.6 * peak
    return peak > _TONE * energy / rows and near_peak <= _TONE_BINS
