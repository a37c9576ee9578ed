"""The burst decoder: a first pass, then retries until the CRC holds.

chips → demodulate → estimate → equalize → decode → reception
  ▲                     ▲          ▲          │
  └───── suppress ──────┴──────────┴── soft data

It keeps no state, so a burst's result depends on no other burst, and any thread may call it.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from enum import Enum, auto
from itertools import accumulate, groupby, pairwise
from typing import NamedTuple

import numpy as np

from gr_afdm import checks
from gr_afdm.link.coding.slots import Decoded
from gr_afdm.link.format.burst import Header, checked_payload, data_symbols
from gr_afdm.link.interference.retry import suppress_with_known_signal
from gr_afdm.link.modems.base import Feedback, Methods, Modem
from gr_afdm.link.modems.table import MODEMS
from gr_afdm.link.modems.whitening import reestimate_whitened
from gr_afdm.link.reception import Arrival, Equalized, Reception
from gr_afdm.link.sync.bursts import Batch, Burst
from gr_afdm.methods import EQUALIZERS, ESTIMATORS, Method, is_thread_safe, resolve
from gr_afdm.waveform import Waveform

RETRIES = 3

_REESTIMATING_RETRY = 2  # the first that also estimates the channel again, from the data
_RETRY_FACTOR_WITH_INTERFERENCE = 2  # Each retry restores more of what suppression took.
_LEAST_CAPACITY = 0.6  # Below this share of the payload's bits, no retry can succeed.


class Effort(Enum):
    """How much work a burst may cost. A recording always gets the first."""

    FULL = auto()
    NO_RETRIES = auto()


@dataclass
class Attempt:
    """One burst in a retry. The steps change `arrival`, `last`, `unsuppressed` and `cleaned`."""

    modem: Modem
    arrival: Arrival
    last: Equalized
    unsuppressed: np.ndarray | None  # its chips with any interference, while that may help
    number: int = 0  # of this retry, from 1
    cleaned: bool = False  # whether this retry has changed the bins

    @property
    def promising(self) -> bool:
        """Whether the last pass carried enough information for another to succeed."""
        if self.cleaned or self.modem.data_hide_noise:
            return True
        cells = self.last.symbols.size - self.arrival.header.known_cells(self.modem.waveform)
        capacity = np.log2(1 + 1 / self.last.variance).mean() * cells
        return bool(capacity > _LEAST_CAPACITY * self.arrival.header.bits)


class Step(NamedTuple):
    """A part of a retry: when it applies, and what it changes."""

    name: str
    applies: Callable[[Attempt], bool]
    run: Callable[[Attempt, Feedback], None]


def _suppress(attempt: Attempt, feedback: Feedback) -> None:
    """Remove interference afresh, now that most of the signal is known."""
    modem, header, last = attempt.modem, attempt.arrival.header, attempt.last
    assert attempt.unsuppressed is not None
    expected = modem.echo(header, feedback.posterior.mean, last)
    chips, removal = suppress_with_known_signal(attempt.unsuppressed, expected, modem.echoed)
    before = attempt.arrival.interference
    if removal is None:
        attempt.unsuppressed = None
    if removal or before:  # If none is seen now, what was removed before was the signal.
        attempt.arrival = attempt.arrival._replace(interference=removal and (before or removal))
        attempt.last = last._replace(all_bins=modem.demodulate(header, chips))
        attempt.cleaned = True


def _needs_estimate(attempt: Attempt) -> bool:
    due = attempt.modem.always_reestimates or attempt.number >= _REESTIMATING_RETRY
    return due and attempt.promising


def _reestimate(attempt: Attempt, feedback: Feedback) -> None:
    modem, header = attempt.modem, attempt.arrival.header
    if modem.data_cover_pilots:
        attempt.last = reestimate_whitened(modem, header, attempt.last, feedback.posterior)
    else:
        attempt.last = modem.reestimate(header, attempt.last, feedback.posterior)


def _equalize(attempt: Attempt, feedback: Feedback) -> None:
    attempt.last = attempt.modem.equalize_again(attempt.arrival.header, attempt.last, feedback)


RETRY_STEPS = (
    Step("suppress", lambda attempt: attempt.unsuppressed is not None, _suppress),
    Step("reestimate", _needs_estimate, _reestimate),
    Step("equalize", lambda attempt: attempt.promising, _equalize),
)
"""A retry runs each step that applies, in this order. If nothing changes, the burst is lost."""


class _Decoding(NamedTuple):
    """One burst's payload and CRC as decoded, right or wrong."""

    decoded: Decoded
    ratios: np.ndarray  # the log-likelihood ratios that went in


@dataclass(frozen=True)
class BurstDecoder:
    """Turns bursts into receptions. The arguments are those of `Receiver`.

    Raises:
        ValueError: `retries` is out of range, or a method's name is unknown.
    """

    waveform: Waveform
    estimator: Method = "joint"
    equalizer: Method = "lmmse"
    retries: int = RETRIES
    steps: Sequence[Step] = RETRY_STEPS
    _modems: dict[str, Modem] = field(default_factory=dict, init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        resolve("estimator", ESTIMATORS, self.estimator, {})
        resolve("equalizer", EQUALIZERS, self.equalizer, {})
        object.__setattr__(self, "retries", checks.integer("retries", self.retries, 0, 100))

    @property
    def thread_safe(self) -> bool:
        """Whether several threads may call the estimator and the equalizer at once."""
        return is_thread_safe(self.estimator) and is_thread_safe(self.equalizer)

    def modem(self, header: Header) -> Modem:
        """The modem of a burst's waveform."""
        if (name := header.waveform) not in self._modems:
            self._modems[name] = MODEMS[name](
                self.waveform, Methods(self.estimator, self.equalizer)
            )
        return self._modems[name]

    def decode(self, batch: Batch, effort: Effort = Effort.FULL) -> list[Reception]:
        """A reception for each burst. Those of one waveform share their first pass."""
        names = [header.waveform for header in batch.headers()]
        if len(set(names)) == 1:
            return self._decode_alike(batch, effort)
        each = {
            name: iter(self._decode_alike(_picked(batch, [n == name for n in names]), effort))
            for name in dict.fromkeys(names)
        }
        return [next(each[name]) for name in names]

    def finish(self, arrival: Arrival, first: Equalized, effort: Effort = Effort.FULL) -> Reception:
        """Decode one burst from a first pass that was made elsewhere."""
        attempt = Attempt(self.modem(arrival.header), arrival, first, None)
        reception = self._retry(attempt, self._decode_one(attempt), effort)
        return self._with_known_data(attempt.modem, [reception])[0]

    def _decode_alike(self, batch: Batch, effort: Effort) -> list[Reception]:
        headers, seeds = batch.headers(), [burst.paths for burst in batch.bursts]
        modem = self.modem(headers[0])
        first = modem.first_pass(headers, batch.symbols, batch.edges, seeds)
        decodings = self._decode_each(modem, headers, first, batch.edges)
        columns = batch.bursts, first.split(batch.edges), decodings
        receptions = [
            self._retry(Attempt(modem, burst.arrival, own, burst.unsuppressed), decoding, effort)
            for burst, own, decoding in zip(*columns, strict=True)
        ]
        return self._with_known_data(modem, receptions)

    def _retry(self, attempt: Attempt, decoding: _Decoding | None, effort: Effort) -> Reception:
        """The turbo loop. `decoding` is that of the first pass; None for a burst cut short."""
        header, first = attempt.arrival.header, attempt.last
        bits, payload, retries, shed = None, None, 0, False
        while decoding is not None:
            bits = decoding.decoded.bits
            payload = checked_payload(header, bits)
            factor = _RETRY_FACTOR_WITH_INTERFERENCE if attempt.arrival.interference else 1
            if payload is not None or retries >= self.retries * factor:
                break
            attempt.number, attempt.cleaned, before = retries + 1, False, attempt.last
            if effort is not Effort.FULL:
                shed = any(step.applies(attempt) for step in self.steps)
                break
            ratios = decoding.ratios, decoding.decoded.extrinsic
            feedback = Feedback(self.waveform, header, before, *ratios)
            for step in self.steps:
                if step.applies(attempt):
                    step.run(attempt, feedback)
            if attempt.last is before:
                break
            decoding, retries = self._decode_one(attempt), retries + 1
        last = attempt.last
        return Reception(self.waveform, attempt.arrival, payload, bits, first, last, retries, shed)

    def _with_known_data(self, modem: Modem, receptions: list[Reception]) -> list[Reception]:
        """Where the data hid the noise and the weak paths, estimate good bursts again."""
        if not (modem.data_hide_noise and self.steps):
            return receptions
        good = [(r, r.bits) for r in receptions if r.payload is not None and r.bits is not None]
        if not good:
            return receptions
        sent = [data_symbols(self.waveform, r.arrival.header, bits) for r, bits in good]
        headers, lasts = [r.arrival.header for r, _ in good], [r.last_pass for r, _ in good]
        lasts = modem.with_known_data(headers, lasts, sent)
        return [r if r.payload is None else r._replace(last_pass=lasts.pop(0)) for r in receptions]

    def _decode_one(self, attempt: Attempt) -> _Decoding | None:
        edges = [0, len(attempt.last.symbols)]
        return self._decode_each(attempt.modem, [attempt.arrival.header], attempt.last, edges)[0]

    def _decode_each(
        self, modem: Modem, headers: Sequence[Header], equalized: Equalized, edges: Sequence[int]
    ) -> list[_Decoding | None]:
        """Run the codes' decoders. Neighbours of one size and scheme share each kernel's call."""
        results: list[_Decoding | None] = []
        bursts = zip(headers, pairwise(edges), strict=True)
        for (*_, rows), alike in groupby((h.length, h.mcs, h.kind, b - a) for h, (a, b) in bursts):
            start, count = len(results), len(list(alike))
            if rows != (header := headers[start]).symbols(self.waveform):
                results += [None] * count
                continue
            ratios = modem.ratios(header, equalized.bursts(edges, start, start + count), count)
            ratios = np.ascontiguousarray(ratios, np.float32)
            results += map(_Decoding, header.code.decode_each(ratios, 0, header.bits), ratios)
        return results


def _picked(batch: Batch, wanted: Sequence[bool]) -> Batch:
    """Some of a batch's bursts, as a batch."""
    bursts: list[Burst] = [burst for burst, keep in zip(batch.bursts, wanted, strict=True) if keep]
    rows = np.diff(batch.edges)
    edges = [0, *accumulate(rows[list(wanted)].tolist())]
    return Batch(bursts, batch.symbols.compress(np.repeat(wanted, rows), axis=1), edges)
