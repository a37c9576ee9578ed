"""The channels of a sweep, and which of their settings bear on its results."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from gr_afdm import checks
from gr_afdm.channel.fading import MAX_RANDOM_PATHS, random_paths
from gr_afdm.channel.profiles import PROFILES, check_profile, draw_rays, largest_shift
from gr_afdm.channel.taps import has_fraction
from gr_afdm.paths import Paths, per_symbol
from gr_afdm.waveform import Waveform

WINDOW_MODELS = ("uniform", "jakes")
"""Rayleigh paths that fill the waveform's own window of delays."""

_COUNTED = (*WINDOW_MODELS, "rayleigh", "rician")


def profile_settings(
    profile: Any, doppler: float, paths: int, fading: Mapping[str, Any]
) -> dict[str, Any]:
    """Those of the arguments of `draw_rays` that this profile uses."""
    if "profile" in fading:
        values: dict[str, Any] = {"channel": "fixed"}
    else:
        values = {"channel": str(profile)}
        if profile != "awgn":
            values["doppler_hz"] = float(doppler)
        if profile in _COUNTED:
            values["paths"] = paths
    return values | {f"channel_{name}": value for name, value in fading.items()}


@dataclass(frozen=True)
class SymbolChannel:
    """A new set of paths for each symbol. `SymbolTrial` describes the fields."""

    waveform: Waveform
    model: Any
    paths: int
    fractional_delay: bool
    doppler: float | None
    whole_doppler: bool
    fading: Mapping[str, Any]

    def __post_init__(self) -> None:
        checks.integer("paths", self.paths, 1, MAX_RANDOM_PATHS)
        if isinstance(self.model, str) and not Path(self.model).is_dir():
            checks.choice("channel", self.model.lower(), (*WINDOW_MODELS, *PROFILES))
        if self._is_profile and "profile" not in self.fading:
            object.__setattr__(self, "model", check_profile(self.model))
        if self.doppler is not None:
            checks.number("doppler", self.doppler, 0, self.waveform.chip_rate / 4)
            if callable(self.model):
                raise ValueError(
                    "Your channel's function sets its Doppler shifts. Give no doppler."
                )
        if self.fading and not self._is_profile:
            raise ValueError(f"{', '.join(self.fading)} needs a profile as the channel. Name one.")
        _ = self.fractional

    @cached_property
    def fractional(self) -> bool:
        """Whether there are delays between whole chips, which the estimators are then told."""
        if not self._is_profile:
            return self.fractional_delay
        return bool(has_fraction(self.draw(np.random.default_rng(0), 1)).any())

    def settings(self) -> dict[str, Any]:
        values: dict[str, Any] = {"channel": self.model}
        if self._is_profile:
            values = profile_settings(self.model, self._shift, self.paths, self.fading)
        elif not callable(self.model):
            values["paths"] = self.paths
            if self.doppler is not None:
                values["doppler_hz"] = float(self.doppler)
        if self.fractional or not callable(self.model):
            values["delays"] = "fractional" if self.fractional else "whole"
        return values | ({"dopplers": "whole"} if self.whole_doppler else {})

    def draw(self, rng: np.random.Generator, draws: int) -> Paths:
        """One row for each draw."""
        if callable(self.model):
            paths = self.model(self.waveform, rng, draws)
        else:
            paths = (self._from_profile if self._is_profile else self._in_window)(rng, draws)
        paths = per_symbol(self.waveform, paths, (draws,))
        return (
            Paths(paths.gain, paths.delay, np.rint(paths.doppler)) if self.whole_doppler else paths
        )

    @property
    def _is_profile(self) -> bool:
        return not callable(self.model) and self.model not in WINDOW_MODELS

    @property
    def _shift(self) -> float:
        return largest_shift("" if "profile" in self.fading else self.model, self.doppler)

    def _in_window(self, rng: np.random.Generator, draws: int) -> Paths:
        w = self.waveform
        paths = random_paths(w, rng, draws, count=self.paths, fractional_delay=self.fractional)
        if self.model == "uniform" and self.doppler is None:
            return paths
        share = rng.uniform(-1, 1, paths.gain.shape)
        share = np.sin(np.pi / 2 * share) if self.model == "jakes" else share
        largest = w.max_doppler if self.doppler is None else self.doppler / w.subcarrier_spacing
        return Paths(paths.gain, paths.delay, largest * share)

    def _from_profile(self, rng: np.random.Generator, draws: int) -> Paths:
        arguments = {"profile": self.model, "count": self.paths, **self.fading}
        every = [draw_rays(rng=rng, doppler=self._shift, **arguments) for _ in range(draws)]
        if every[0].motion is not None:
            raise ValueError("This channel moves, which only packets follow. Use --metric loss.")
        fields = np.zeros((3, draws, max(len(rays.gain) for rays in every)), complex)
        for row, rays in enumerate(every):
            fields[:, row, : len(rays.gain)] = rays.gain, rays.delay, rays.doppler
        w, (gain, delay, doppler) = self.waveform, fields
        # Rounding keeps 5e-6 × 1e6 at five chips.
        return Paths(
            gain, np.round(delay.real * w.chip_rate, 9), doppler.real / w.subcarrier_spacing
        )
