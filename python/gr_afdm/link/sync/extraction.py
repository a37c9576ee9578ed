"""The last stage of synchronization: filter a burst's symbols out of the samples."""

from itertools import accumulate
from typing import NamedTuple

import numpy as np

from gr_afdm.dsp.compiler.jit import kernel, step
from gr_afdm.dsp.compiler.reference import by_reference
from gr_afdm.dsp.pool import borrowed
from gr_afdm.dsp.pulse import MATCHED_REACH, filter_chips
from gr_afdm.dsp.spans import Spans, span_row
from gr_afdm.link.fitting.model import Model, measure_level
from gr_afdm.link.format import preamble
from gr_afdm.link.format.burst import Header
from gr_afdm.link.sync.locks import Locks, paths_of, sampling_from
from gr_afdm.link.sync.pilot_model import make_pilot_model
from gr_afdm.link.sync.tracking import (
    CLOCK_OFFSET,
    TRACK_COLUMNS,
    Layout,
    layout_of,
    sampling_of,
    track_burst,
)
from gr_afdm.waveform import Waveform

# Chips of clock drift that are left to the channel estimator. They cost up to 0.2 dB, which only a
# weak burst notices. A waveform for whole delays can bear none.
_HARMLESS_DRIFT = 0.35
_WEAK = 0.2  # the noise's share of the power
_MAX_OVERRUN = 16  # chips that are kept for a slow sender. The burst's ramp is that long.


class Extracted(NamedTuple):
    """Some bursts' symbols, one burst after the other."""

    symbols: np.ndarray  # (antennas, symbols, symbol_length), each antenna at about unit power
    unsuppressed: np.ndarray  # the same from the samples with their interference, at that scale
    edges: np.ndarray  # Burst i is the symbols from edges[i] to edges[i + 1].
    levels: np.ndarray  # [burst]: the power of the strongest antenna's samples


def body_span(waveform: Waveform, symbols: int) -> tuple[int, int]:
    """The samples that `extract` reads for so many symbols, counted from a lock."""
    chips = symbols * waveform.symbol_length
    chips += min(int(2 * CLOCK_OFFSET * chips) + 1, _MAX_OVERRUN)
    return 2 * (preamble.LENGTH - MATCHED_REACH), 2 * (preamble.LENGTH + chips + MATCHED_REACH)


def extract(
    waveform: Waveform,
    cleaned: Spans,
    original: Spans,
    locks: Locks,
    headers: list[Header],
    counts: list[int],
) -> Extracted:
    """Take out DC and the carrier offset, follow the sender's clock, and filter.

    Args:
        cleaned: Each lock's `body_span`, without interference. It sets the timing and the scale.
        original: The same as they came, or `cleaned` itself.
        counts: How many symbols each burst has.
    """
    w, antennas, edges = waveform, len(cleaned.samples), np.array([0, *accumulate(counts)])
    symbols = np.empty((antennas, edges[-1], w.symbol_length), np.complex64)
    differ = cleaned is not original
    out = Extracted(
        symbols, np.empty_like(symbols) if differ else symbols, edges, np.empty(len(counts))
    )
    short = _HARMLESS_DRIFT / CLOCK_OFFSET / w.symbol_length if w.rolloff is not None else 0.0
    tracks = np.empty((2, max(counts), TRACK_COLUMNS))
    kinds = [header.waveform for header in headers]
    for kind in dict.fromkeys(kinds):
        chosen = np.array([burst for burst, own in enumerate(kinds) if own == kind])
        with borrowed(make_pilot_model, w, antennas, kind) as model:
            spans, layout = (cleaned, original, differ), layout_of(w, kind)
            _extract_all(model, layout, chosen, *spans, locks, short, tracks, out)
    return out


@kernel
def _extract_all(
    model: Model,
    layout: Layout,
    chosen: np.ndarray,
    cleaned: Spans,
    original: Spans,
    differ: bool,
    table: Locks,
    short: float,
    tracks: np.ndarray,
    out: Extracted,
) -> None:
    """A strong burst of up to `short` symbols is not tracked."""
    m, locks = by_reference(model), by_reference(table)
    for burst in chosen:
        rows, strongest, noise = (out.edges[burst], out.edges[burst + 1]), 0.0, np.inf
        for antenna in range(len(m.noise)):
            samples = span_row(cleaned, burst, antenna)
            strongest = max(strongest, measure_level(m, antenna, samples, locks.dc[burst, antenna]))
            noise = min(noise, locks.noise[burst, antenna])
        out.levels[burst], start = strongest, sampling_from(locks, burst)
        parts = rows[1] - rows[0] if rows[1] - rows[0] > short or noise > _WEAK else 1
        track, trial, paths = tracks[0, :parts], tracks[1, :parts], paths_of(locks, burst)
        track_burst(m, layout, cleaned, burst, start, paths, track, trial)
        _filter_along(m, cleaned, burst, track, start.mirrored, out.symbols, rows)
        if differ:
            _filter_along(m, original, burst, track, start.mirrored, out.unsuppressed, rows)


@step
def _filter_along(
    m: Model,
    spans: Spans,
    burst: int,
    track: np.ndarray,
    mirrored: bool,
    symbols: np.ndarray,
    rows: tuple[int, int],
) -> None:
    """Fill some rows of `symbols`. Each row of the track is an equal part of them."""
    length = (rows[1] - rows[0]) * symbols.shape[2] // len(track)
    for antenna in range(len(symbols)):
        samples, chips = span_row(spans, burst, antenna), symbols[antenna, rows[0] :].reshape(-1)
        mean, scale = m.means[antenna], m.scales[antenna]
        for part in range(len(track)):
            out = chips[part * length : (part + 1) * length]
            filter_chips(m.matched, samples, mean, scale, sampling_of(track, part, mirrored), out)
