"""A test packet's errors, and their totals with 95% confidence intervals."""

import math
from typing import Any, NamedTuple

import numpy as np

from gr_afdm.dsp.qam import decide_bits
from gr_afdm.experiment.identification import Decoded
from gr_afdm.experiment.sent import SentBurst
from gr_afdm.study.sweeps.tally import Interval, Tally

_MAX_ERROR = 1e6  # of a symbol; a user's equalizer may return NaN or infinity
_IN_DECIBELS = "evm_db", "snr_db", "es_n0_db"
_POWER = "nmse"  # `Tally`'s name for a measure that is a power ratio


class Score(NamedTuple):
    """One receiver's errors on one test packet."""

    raw_bits: int
    raw_errors: int
    bits: int
    bit_errors: int
    crc_ok: bool
    error_power: float | None  # of the equalized symbols, if any, over the power of those sent


def score(decoded: Decoded, burst: SentBurst) -> Score:
    """Compare a whole burst with the data symbols and the payload that were sent."""
    assert decoded.bits is not None
    sent, payload, modulation = burst.payload_cells, burst.payload, burst.header.modulation
    equalized = decoded.symbols.ravel()[burst.known :]
    raw = decide_bits(equalized, modulation) != decide_bits(sent, modulation)
    true_bits = np.unpackbits(np.frombuffer(payload, np.uint8))
    wrong = int(np.count_nonzero(decoded.bits[: len(true_bits)] != true_bits))
    error = np.fmin(abs(equalized - sent), _MAX_ERROR).astype(float)
    power = None if decoded.decided else float(error @ error / np.vdot(sent, sent).real)
    delivered = decoded.payload() == payload
    return Score(raw.size, int(np.count_nonzero(raw)), len(true_bits), wrong, delivered, power)


def decibels(ratio: float) -> float:
    return 10 * math.log10(max(ratio, 1e-30))


class Totals:
    """The sum of one receiver's scores. A burst is the unit, as errors within one cluster."""

    def __init__(self) -> None:
        self.found = self.delivered = 0
        self._counts = dict.fromkeys(("raw_bits", "raw_errors", "bits", "bit_errors"), 0)
        self._tallies: dict[str, Tally] = {}

    def add(self, score: Score, **ratios: float | None) -> None:
        """Add a score, and any power ratios of its burst, under the names for their decibels."""
        self.found, self.delivered = self.found + 1, self.delivered + score.crc_ok
        for name in self._counts:
            self._counts[name] += getattr(score, name)
        rates = {
            "raw_ber": score.raw_errors / score.raw_bits,
            "ber": score.bit_errors / score.bits,
        }
        for name, value in (rates | {"evm_db": score.error_power} | ratios).items():
            if value is not None:
                one = Tally(draws=1, sums={_kind(name): [value, value * value]})
                self._tallies[name] = self._tallies.get(name, Tally()).add(one)

    def summary(self, sent: int) -> dict[str, Any]:
        """Each measure with its `_low` and `_high` bounds, None if unknown; and the counts."""
        sent = max(sent, self.found)
        lost, counts = sent - self.delivered, self._counts
        values: dict[str, Any] = {}
        tallies = self._tallies | {"per": Tally(draws=sent, sums={"per": [lost, lost]})}
        pooled = {"raw_ber": ("raw_errors", "raw_bits"), "ber": ("bit_errors", "bits")}
        for name in dict.fromkeys(("raw_ber", "ber", "per", *_IN_DECIBELS, *tallies)):
            bounds: list[float | None] = [None] * 3
            if name in tallies and tallies[name].draws:
                mean = tallies[name].interval(_kind(name))
                if name in pooled:  # Runs may differ in their packets' size.
                    rate = counts[pooled[name][0]] / counts[pooled[name][1]]
                    mean = Interval(rate, min(mean.low, rate), max(mean.high, rate))
                bounds = [_reported(name, each) for each in mean]
            values |= dict(zip((name, f"{name}_low", f"{name}_high"), bounds, strict=True))
        packets = {"sent": sent, "found": self.found, "delivered": self.delivered, "lost": lost}
        return values | packets | counts


def _kind(name: str) -> str:
    return _POWER if name.endswith("_db") else name


def _reported(name: str, value: float) -> float | None:
    if not name.endswith("_db"):
        return value
    return decibels(value) if 0 < value < math.inf else None
