"""Detection and estimation, each improving the other."""

import numpy as np

from gr_afdm import checks
from gr_afdm.channel.taps import has_fraction
from gr_afdm.detection.equalize import detect
from gr_afdm.detection.soft import likeliest_modulation, posterior
from gr_afdm.estimation.aided import ChannelPrior, finite_rows
from gr_afdm.estimation.joint.estimator import joint
from gr_afdm.methods import Method
from gr_afdm.paths import Paths, per_symbol, shaped
from gr_afdm.waveform import Waveform


def refine_paths(
    waveform: Waveform,
    bins: np.ndarray,
    paths: Paths,
    *,
    modulation: str | None = None,
    equalizer: Method = "ep",
    rounds: int = 1,
    fractional_delay: bool | None = None,
) -> Paths:
    """Detect the data with `paths`, then estimate the paths again from pilot and data together.

    Args:
        bins: y, all N bins: shape (N,) or (symbols, N).
        paths: An estimate from `estimate_paths`, by any method.
        modulation: The data's constellation. By default it is recognized from the symbols.
        fractional_delay: Fit delays between whole chips. By default they are if the waveform has
            a pulse or any of `paths` has such a delay.
    """
    bins = checks.symbols("bins", bins, waveform.subcarriers)
    paths = per_symbol(waveform, paths, bins.shape[:-1])
    rows = finite_rows(bins.reshape(-1, waveform.subcarriers).astype(np.complex64, copy=False))
    if fractional_delay is None:
        fractional_delay = waveform.rolloff is not None or bool(has_fraction(paths).any())
    if modulation is None:
        modulation = likeliest_modulation(*detect(waveform, rows, paths)[:2])
    for _ in range(checks.integer("rounds", rounds, 0, 100)):
        equalized = detect(waveform, rows, paths, None, equalizer, modulation)
        prior = ChannelPrior(paths, *posterior(equalized.symbols, equalized.variance, modulation))
        paths = joint(waveform, rows, prior=prior, fractional_delay=fractional_delay)
    return shaped(paths, bins.shape[:-1])
