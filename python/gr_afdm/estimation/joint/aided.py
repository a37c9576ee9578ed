"""The names that other packages still import."""

from dataclasses import replace
from typing import Any

from gr_afdm.estimation.aided import ChannelPrior, reestimate
from gr_afdm.estimation.aided import apply_paths as through
from gr_afdm.estimation.estimate import _with
from gr_afdm.estimation.joint.diffuse import correct_grid
from gr_afdm.estimation.joint.estimator import fit_window
from gr_afdm.estimation.overlap import pilot_noise, without_data

__all__ = ["through"]


def aided_paths(w: Any, bins: Any, p: Any, m: Any, v: Any, fraction: Any, cut: Any = None) -> Any:
    prior = ChannelPrior(p, m, v)
    return reestimate(w, bins, prior, lambda y: fit_window(w, y, cut, False, fraction))


def reestimated_paths(w: Any, bins: Any, p: Any, m: Any, v: Any, estimator: Any) -> Any:
    return reestimate(w, bins, ChannelPrior(p, m, v), lambda y: estimator(_with(w, bins, y)))


def corrected_paths(w: Any, bins: Any, *prior: Any) -> Any:
    return correct_grid(w, bins, ChannelPrior(*prior))


def with_pilot_noise(w: Any, bins: Any, paths: Any) -> Any:
    if paths.noise_variance is not None:
        return paths
    return without_data(w, bins, replace(paths, noise_variance=pilot_noise(w, bins, paths)))
