"""The steps of interference suppression, in order. No function here keeps any state.

Each takes one antenna's samples, as contiguous finite complex64 at any level.
"""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from gr_afdm.dsp.compiler.jit import brief_kernel, inline
from gr_afdm.dsp.compiler.simd import LANES, load, store, total, zero
from gr_afdm.dsp.energy import energy
from gr_afdm.dsp.phasors import tone_lanes, turn
from gr_afdm.dsp.spans import Spans
from gr_afdm.link.interference import blanking, survey
from gr_afdm.link.interference.excision import Thresholds, excise
from gr_afdm.link.interference.levels import median, unit_scale
from gr_afdm.link.interference.pulses import cancel_pulses
from gr_afdm.link.interference.tones import subtract_tones

KINDS = TONE, NARROW_BAND, PULSES = "tone", "narrow-band", "pulses"
LEAST_REMOVAL = 0.03
"""A removal is undone if it is less than this share of the power that is left."""

_WITH_SIGNAL = Thresholds(12.0, 2.0)  # A channel's own peaks must stay.
_WITHOUT_SIGNAL = Thresholds(4.5, 1.3)
_BEARABLE_LOSS = 0.15  # of the signal, in a first pass. A retry seeks the very best frame size.
_MOST_DB = 90.0  # No burst is left under more, and a retry's single precision would overflow.
_PIECE = 1 << 14  # samples that share a frame size
_FAR_ABOVE = 3.0  # the level, over the mean power, for pulses that go before the excision
_SPECTRAL = survey.TONE | survey.NARROW


class Removal(NamedTuple):
    """What was taken out of some samples."""

    kind: str  # of most of it: one of `KINDS`
    power_db: float  # its mean power over that of what is left
    share: float  # of the signal, which went with it


def greatest(removals: Iterable[Removal | None]) -> Removal | None:
    """The one with the most power, if there is any."""
    return max(filter(None, removals), key=lambda each: each.power_db, default=None)


def suppress_spans(
    spans: Spans,
    inspected: Spans,
    frequencies: np.ndarray,
    rolloff: float,
    own_powers: np.ndarray | None = None,
) -> tuple[Spans, dict[int, Removal]]:
    """`suppress` on each antenna, for spans that each lie within one burst.

    Args:
        inspected: The part of each span in which to look for interference.
        own_powers: [span, antenna].

    Returns:
        The spans; and for each that changed, the greatest removal from any antenna.
    """
    if not (suspects := survey.inspect_spans(inspected, frequencies).nonzero()[0].tolist()):
        return spans, {}
    parts, removals = spans.parts(), {}
    for index in suspects:
        rows, frequency = parts[index], float(frequencies[index])
        powers = [0.0] * len(rows) if own_powers is None else own_powers[index].tolist()
        results = [suppress(row, frequency, rolloff, powers[i]) for i, row in enumerate(rows)]
        if removal := greatest(removal for _, removal in results):
            parts[index], removals[index] = np.array([row for row, _ in results]), removal
    return Spans.of(parts) if removals else spans, removals


def suppress(
    samples: np.ndarray,
    frequency: float = 0.0,
    rolloff: float | None = None,
    own_power: float = 0.0,
) -> tuple[np.ndarray, Removal | None]:
    """Suppress the interference in samples at two a chip.

    Args:
        frequency: The signal's carrier offset, in cycles a chip, if it is known.
        rolloff: The roll-off of the signal's pulse. Give it only if the samples lie within one
            burst, at a known `frequency`: then long pulses and dense weak ones go too.
        own_power: The burst's, if its preamble showed no interferer; otherwise 0. Peaks in the
            spectrum may then be the channel's or the pilot's, and stay unless they are stronger
            than the burst and all else that is left.

    Returns:
        The cleaned samples and what was removed; on a clean band, `samples` itself and None.
    """
    if len(samples) < survey.BLOCK or not (found := _inspect(samples, frequency, rolloff)):
        return samples, None
    pieces = _cleaned(samples, found, frequency, rolloff, kinds=~0)
    if own_power and found & _SPECTRAL:
        excess = sum((each.spectral - each.energy) / each.scale**2 for each in pieces)
        if excess < own_power * len(samples):
            if not (found := found & ~_SPECTRAL):
                return samples, None
            pieces = _cleaned(samples, found, frequency, rolloff, kinds=~_SPECTRAL)
    cleaned, removal = _joined(samples, pieces)
    if removal and rolloff is not None and removal.power_db > _MOST_DB:
        return samples, None
    return cleaned, removal


def suppress_residual(chips: np.ndarray) -> tuple[np.ndarray, Removal | None]:
    """As `suppress`, for what is left of a burst's chips once its expected signal is subtracted.

    That is flat and steady but for the interference, so much weaker interference can be seen.
    """
    if len(chips) < survey.BLOCK:
        return chips, None
    pieces = _split(chips)
    for piece in pieces:
        piece.clean_residual()
    return _joined(chips, pieces)


class _Piece:
    """A copy of some samples, without DC and scaled to suit single precision."""

    def __init__(self, samples: np.ndarray) -> None:
        blocks = -(-len(samples) // blanking.BLOCK)
        self._blocks = np.empty(blocks * blanking.BLOCK, np.complex64)
        self.samples, means = self._blocks[: len(samples)], np.empty((2, blocks))
        self.scale, self._dc, self.energy = _normalize(samples, self._blocks, means)
        self.removed, self.share = dict.fromkeys(KINDS, 0.0), 0.0

    @property
    def spectral(self) -> float:
        """The energy that was removed as tones and as narrow-band signals."""
        return self.removed[TONE] + self.removed[NARROW_BAND]

    def clean(self, found: int, frequency: float, rolloff: float | None) -> None:
        if found & survey.TONE and self._subtract_tones():
            found = _inspect(self.samples, frequency, rolloff)
        if not found & ~survey.TONE:
            return
        _shift(self._blocks, -frequency / 2, np.empty(LANES, complex))
        if found & survey.NARROW and found & survey.PULSES and self._blank_strongest():
            found = _inspect(self.samples, 0.0, rolloff)
        if found & survey.NARROW:
            self._excise(_WITH_SIGNAL, 2, _BEARABLE_LOSS)
        level = self._blank(steady=rolloff is not None)
        if rolloff is not None and (
            not found & survey.NARROW or survey.inspect(self.samples, 0.0) & survey.DENSE_PULSES
        ):
            cancel_pulses(self._blocks, level, rolloff)
            self._count_loss(PULSES)
        _shift(self._blocks, frequency / 2, np.empty(LANES, complex))

    def clean_residual(self) -> None:
        if survey.inspect(self.samples, 0.0) & survey.TONE:
            self._subtract_tones()
        self._blank_strongest()
        self._excise(_WITHOUT_SIGNAL, 1)
        self._blank(steady=True)

    def restore(self, out: np.ndarray) -> None:
        """Write the samples to the start of `out`, at their own level and with their DC."""
        _restore(self.samples, self._dc, 1 / self.scale, out)

    def _subtract_tones(self) -> bool:
        if count := subtract_tones(self.samples):
            self._count_loss(TONE)
        return count > 0

    def _excise(self, thresholds: Thresholds, samples_per_chip: int, bearable: float = 0.0) -> None:
        self.share += excise(self.samples, thresholds, samples_per_chip, bearable)
        self._count_loss(NARROW_BAND)

    def _blank_strongest(self) -> bool:
        """Excision would spread these pulses. Weaker ones cannot be told from a keyed carrier."""
        share = self.share
        self._blank(least=_FAR_ABOVE * self.energy / len(self.samples))
        return self.share > share

    def _blank(self, least: float = 0.0, steady: bool = False) -> float:
        share, level = blanking.blank(self._blocks, least, steady)
        self.share += share
        self._count_loss(PULSES)
        return level

    def _count_loss(self, kind: str) -> None:
        """Put the energy that the last step removed down to this kind of interference."""
        before, self.energy = self.energy, energy(self._blocks)
        self.removed[kind] += max(before - self.energy, 0)


def _inspect(samples: np.ndarray, frequency: float, rolloff: float | None) -> int:
    found = survey.inspect(samples, frequency)
    return found & ~(survey.DENSE_PULSES | survey.LONG_PULSE) if rolloff is None else found


def _cleaned(
    samples: np.ndarray, found: int, frequency: float, rolloff: float | None, kinds: int
) -> list[_Piece]:
    pieces = _split(samples)
    for piece in pieces:
        own = found if len(pieces) == 1 else _inspect(piece.samples, frequency, rolloff)
        piece.clean(own & kinds, frequency, rolloff)
    return pieces


def _split(samples: np.ndarray) -> list[_Piece]:
    count = -(-len(samples) // _PIECE)
    edges = [len(samples) * i // count for i in range(count + 1)]
    return [_Piece(samples[edges[i] : edges[i + 1]]) for i in range(count)]


def _joined(samples: np.ndarray, pieces: Sequence[_Piece]) -> tuple[np.ndarray, Removal | None]:
    removed, left, share = dict.fromkeys(KINDS, 0.0), 0.0, 0.0
    for piece in pieces:
        left, share = left + piece.energy / piece.scale**2, share + piece.share / len(pieces)
        for kind in KINDS:
            removed[kind] += piece.removed[kind] / piece.scale**2
    everything = sum(removed.values())
    if not (removed[TONE] or everything > LEAST_REMOVAL * left):
        return samples, None
    power_db = 10 * math.log10(everything / max(left, 1e-14 * everything))
    cleaned, first = np.empty_like(samples), 0
    for piece in pieces:
        piece.restore(cleaned[first:])
        first += len(piece.samples)
    return cleaned, Removal(max(removed, key=removed.__getitem__), power_db, min(share, 1.0))


@brief_kernel
def _normalize(
    samples: np.ndarray, blocks: np.ndarray, means: np.ndarray
) -> tuple[float, complex, float]:
    """Fill `blocks`: the samples, scaled and without DC; then zeros. Returns scale, DC, energy."""
    scale, source, target = unit_scale(samples), samples.view(np.float32), blocks.view(np.float32)
    for i in range(len(source)):
        target[i] = source[i] * np.float32(scale)
    blocks[len(samples) :] = 0
    dc = np.complex64(_steady_mean(blocks, means))
    for n in range(len(samples)):
        blocks[n] -= dc
    return scale, complex(dc), energy(blocks)


@brief_kernel
def _restore(samples: np.ndarray, dc: complex, scale: float, out: np.ndarray) -> None:
    for n in range(len(samples)):
        value = samples[n] + np.complex64(dc)
        out[n] = complex(value.real * np.float32(scale), value.imag * np.float32(scale))


@inline
def _steady_mean(samples: np.ndarray, means: np.ndarray) -> complex:
    """The median of the blocks' means. A strong carrier near 0 Hz would pull a plain mean away."""
    for block in range(means.shape[1]):
        sums = zero(load(samples, (0,)))
        for n in range(block * blanking.BLOCK, (block + 1) * blanking.BLOCK, LANES):
            sums += load(samples, (n,))
        means[0, block], means[1, block] = total(sums).real, total(sums).imag
    return complex(median(means[0], -np.inf), median(means[1], -np.inf)) / blanking.BLOCK


@brief_kernel
def _shift(samples: np.ndarray, cycles: float, phasors: np.ndarray) -> None:
    tone, advance = tone_lanes(cycles, phasors), turn(cycles * LANES)
    for n in range(0, len(samples), LANES):
        store(samples, (n,), load(samples, (n,)) * tone)
        tone *= advance
