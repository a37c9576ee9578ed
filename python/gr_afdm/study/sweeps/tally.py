"""Running sums over draws, and the confidence intervals that follow from them."""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.special import betaincinv, stdtrit

CONFIDENCE = 0.95
_TAIL = (1 - CONFIDENCE) / 2


class Interval(NamedTuple):
    """A mean over draws, and the bounds of its 95% confidence interval."""

    value: float
    low: float
    high: float


@dataclass
class Tally:
    """All that a point keeps of its draws. A draw is the unit: errors within one may cluster."""

    batches: int = 0
    draws: int = 0
    errors: float = 0.0  # draws with an error
    sums: dict[str, list[float]] = field(default_factory=dict)  # name: [Σx, Σx²]
    missing: dict[str, int] = field(default_factory=dict)  # name: the draws that gave no value

    @classmethod
    def of(cls, outcome: Mapping[str, np.ndarray]) -> "Tally":
        """Sum one batch: a value or NaN for each draw, under "errors" and each measure's name."""
        arrays = {name: np.asarray(values, float) for name, values in outcome.items()}
        errors = arrays.pop("errors")
        kept = {name: x[~np.isnan(x)] for name, x in arrays.items()}
        sums = {name: [math.fsum(x), math.fsum(x * x)] for name, x in kept.items()}
        missing = {name: len(errors) - len(x) for name, x in kept.items() if len(x) < len(errors)}
        return cls(1, len(errors), math.fsum(errors), sums, missing)

    def add(self, other: "Tally") -> "Tally":
        """Both together. Batches are added in their order, so the rounding is always the same."""
        sums = {
            name: [a + b for a, b in zip(self.sums.get(name, (0, 0)), pair, strict=True)]
            for name, pair in other.sums.items()
        }
        errors = self.errors + other.errors
        missing = dict(Counter(self.missing) + Counter(other.missing))
        return Tally(self.batches + other.batches, self.draws + other.draws, errors, sums, missing)

    def count(self, name: str) -> int:
        """How many draws gave a value of this measure."""
        return self.draws - self.missing.get(name, 0)

    def matches(self, other: "Tally") -> bool:
        """Whether both are of the same draws, but for another processor's rounding."""
        if self.sums.keys() != other.sums.keys():
            return False
        ours, theirs = (
            [tally.draws, tally.errors, *(x for name in self.sums for x in tally.sums[name])]
            for tally in (self, other)
        )
        return np.allclose(ours, theirs, rtol=1e-4, atol=0)

    def interval(self, name: str) -> Interval:
        """A measure's mean. "nmse" is a power ratio, and every other measure a rate."""
        (total, squares), draws = self.sums[name], self.count(name)
        mean = total / draws
        variance = max(squares / draws - mean**2, 0) / max(draws - 1, 1)
        return (_ratio if name == "nmse" else _rate)(mean, variance, draws)


def _rate(mean: float, variance: float, draws: int) -> Interval:
    """Clopper-Pearson, for as many independent trials as would scatter as much as the draws do.

    Errors that come in clusters lower that number. With no scatter to go by, a draw is one trial.
    """
    trials = max(mean * (1 - mean) / variance, draws) if variance > 1e-300 else draws
    hits, misses = mean * trials, (1 - mean) * trials
    low = betaincinv(hits, misses + 1, _TAIL) if hits > 1e-6 else 0.0
    high = betaincinv(hits + 1, misses, 1 - _TAIL) if misses > 1e-6 else 1.0
    return Interval(mean, float(np.fmin(low, mean)), float(np.fmax(high, mean)))


def _ratio(mean: float, variance: float, draws: int) -> Interval:
    """Student's interval on the logarithm of the mean, which suits a skewed power."""
    if draws < 2:
        return Interval(mean, 0.0, math.inf)
    spread = math.exp(stdtrit(draws - 1, 1 - _TAIL) * math.sqrt(variance) / mean) if mean else 1
    return Interval(mean, mean / spread, mean * spread)
