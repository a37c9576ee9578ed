"""What to measure: the signal, and the receivers to compare."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any, NamedTuple

from gr_afdm import checks
from gr_afdm.channel.profiles import Rays, seeded_rays
from gr_afdm.link.format.shaping import samples_per_chip
from gr_afdm.methods import EQUALIZERS, ESTIMATORS, Method, names_apart, resolve
from gr_afdm.study.sweeps.waveforms import equalizer_used
from gr_afdm.waveform import Waveform, check_waveform

MAX_COMBINATIONS = 64

Methods = Method | Sequence[Method] | Mapping[str, Method]


class Names(NamedTuple):
    """Of a row of the results."""

    waveform: str
    estimator: str
    equalizer: str


@dataclass(frozen=True)
class Plan:
    """What to measure.

    Attributes:
        estimators: By their names in the report. Each runs with each of `equalizers`.
        rays: The sender's fading, if the user gave it. Otherwise the test packets may.
    """

    waveform: Waveform
    sample_rate: float
    estimators: Mapping[str, Method]
    equalizers: Mapping[str, Method]
    retries: int
    antennas: int = 1
    rays: Rays | None = None
    suppress_interference: bool = True

    @property
    def pairs(self) -> dict[tuple[str, str], tuple[Method, Method]]:
        """Each estimator with each equalizer, by their names."""
        pairs = product(self.estimators.items(), self.equalizers.items())
        return {(a, b): (estimator, equalizer) for (a, estimator), (b, equalizer) in pairs}

    def rows(self, waveform: str) -> dict[Names, tuple[Method, Method]]:
        """A waveform's. It takes LMMSE in place of an equalizer that it does not have."""
        rows = {}
        for (estimator, equalizer), pair in self.pairs.items():
            used = equalizer if equalizer_used(waveform, pair[1]) == pair[1] else "lmmse"
            rows[Names(waveform, estimator, used)] = pair
        return rows


def make_plan(
    waveform: Waveform,
    sample_rate: float | None,
    estimators: Methods,
    equalizers: Methods,
    retries: int,
    antennas: int,
    fading: Mapping[str, Any] | None,
    suppress_interference: bool = True,
) -> Plan:
    """Check the arguments of `measure`."""
    samples_per_chip(check_waveform(waveform), sample_rate)
    plan = Plan(
        waveform,
        float(sample_rate or 2 * waveform.chip_rate),
        _named("estimator", ESTIMATORS, estimators),
        _named("equalizer", EQUALIZERS, equalizers),
        checks.integer("retries", retries, 0, 100),
        antennas,
        _rays(fading) if fading else None,
        bool(suppress_interference),
    )
    checks.integer("The number of combinations", len(plan.pairs), 1, MAX_COMBINATIONS)
    return plan


def _rays(fading: Mapping[str, Any]) -> Rays:
    try:
        return seeded_rays(**fading)
    except TypeError:
        raise ValueError(
            f"fading is {fading!r}. Give only what describes the paths: profile, seed, doppler, "
            "max_delay, count, k_factor_db, doppler_rate and pass_time."
        ) from None


def _named(kind: str, table: Mapping[str, str], methods: Methods) -> dict[str, Method]:
    """Each method under a name of its own."""
    if isinstance(methods, Mapping):
        named = {str(name): method for name, method in methods.items()}
    else:
        listed = [methods] if isinstance(methods, str) or callable(methods) else list(methods)
        named = {
            f"own {name}" if name in table and method != name else name: method
            for name, method in zip(names_apart(listed), listed, strict=True)
        }
    for name, method in named.items():
        resolve(kind, table, method, {})
        if name in table and method != name:
            raise ValueError(f"{name!r} is the name of a built-in {kind}. Give yours another.")
    return named
