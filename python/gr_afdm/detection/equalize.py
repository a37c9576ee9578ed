"""Equalize by a method's name."""

import math
from typing import Any

import numpy as np

from gr_afdm import checks
from gr_afdm.detection.antennas import combined, with_equal_noise
from gr_afdm.detection.lmmse import Detection
from gr_afdm.detection.soft import bit_ratios, calibrated
from gr_afdm.dsp.compiler.jit import kernel
from gr_afdm.dsp.energy import energy
from gr_afdm.dsp.qam import bits_per_symbol, map_bits
from gr_afdm.estimation.joint.diffuse import working_noise
from gr_afdm.methods import EQUALIZERS, MODULATIONS, Method, declared, resolve
from gr_afdm.paths import Paths, noise_per_symbol, per_symbol
from gr_afdm.waveform import Waveform

UNKNOWN = 1e12
"""The variance of a symbol about which nothing is known."""

_SURE = 1e6  # the largest log-likelihood ratio
_NO_GAINS = Paths(*np.zeros((3, 0, 0))).gain


def equalize(
    waveform: Waveform,
    bins: np.ndarray,
    paths: Paths,
    noise_variance: Any = None,
    method: Method = "lmmse",
    *,
    modulation: str | None = None,
    unbiased: bool = False,
    **options: Any,
) -> np.ndarray:
    """Estimate the data symbols. A symbol with a non-finite bin comes out as zeros.

    Args:
        bins: y, all N bins: shape (..., N).
        paths: One channel, or one for each symbol.
        noise_variance: σ²: one value, or one for each symbol. None takes the estimator's.
        method: "lmmse", "lmmse-printed", "lmmse-guard", "ep", or a function like `lmmse`.
        modulation: The data's constellation. "ep" must be told it; for the others it is "qpsk"
            unless given.
        unbiased: Undo LMMSE's pull toward zero, as a 16-QAM or 64-QAM decision needs.
        options: The method's own.

    Returns:
        Shape (..., data_length), complex64.
    """
    modulation = _modulation_for(method, modulation)
    equalized = detect(waveform, bins, paths, noise_variance, method, modulation, options)
    symbols = (
        equalized.symbols if unbiased else equalized.symbols * equalized.gain.astype("f4")[:, None]
    )
    return symbols.reshape(*np.shape(bins)[:-1], waveform.data_length)


def soft_bits(
    waveform: Waveform,
    bins: np.ndarray,
    paths: Paths,
    noise_variance: Any = None,
    method: Method = "lmmse",
    *,
    modulation: str | None = None,
    **options: Any,
) -> np.ndarray:
    """Equalize to log-likelihood ratios, ln(P(1) / P(0)): positive is 1, as in GNU Radio.

    The arguments are those of `equalize`. Paths that come from an estimator are taken to be in
    error, and the ratios allow for that.

    Returns:
        Shape (..., data_length × bits a symbol), float32.
    """
    modulation = _modulation_for(method, modulation)
    equalized = detect(waveform, bins, paths, noise_variance, method, modulation, options)
    symbols, variance, _, ratios = equalized
    if ratios is None:
        if paths.noise_variance is not None:
            variance = calibrated(symbols, variance, modulation)
        ratios = bit_ratios(symbols, variance, modulation)
    return ratios.reshape(*np.shape(bins)[:-1], ratios.shape[1])


def _modulation_for(method: Method, modulation: str | None) -> str:
    if modulation is not None:
        return modulation
    if isinstance(method, str) and "any-modulation" not in declared(
        resolve("equalizer", EQUALIZERS, method, {})
    ):
        raise ValueError(
            f"The equalizer {method!r} uses the data's constellation. "
            f"Give modulation, one of: {', '.join(MODULATIONS)}."
        )
    return "qpsk"


def detect(
    waveform: Waveform,
    bins: np.ndarray,
    paths: Paths,
    noise_variance: Any = None,
    method: Method = "lmmse",
    modulation: str = "qpsk",
    options: dict[str, Any] | None = None,
    antennas: int = 1,
    samples: np.ndarray | None = None,
) -> Detection:
    """Check the arguments and run an equalizer. The result has one row a symbol.

    With several antennas, each one's rows follow the last one's in `bins` and `paths`. A caller
    that still has the `samples` that gave the bins, with their prefix, can save a transform.
    An equalizer that does not take antennas sees each one's rows as separate symbols.
    """
    equalizer = resolve("equalizer", EQUALIZERS, method, options or {})
    bits_per_symbol(modulation)
    bins = checks.symbols("bins", bins, waveform.subcarriers)
    paths = per_symbol(waveform, paths, bins.shape[:-1])
    if noise_variance is not None:
        noise = noise_per_symbol(noise_variance, bins.shape[:-1]).ravel()
    elif paths.noise_variance is not None:
        noise = working_noise(paths)
    else:
        raise ValueError("noise_variance is missing. Give it, or use paths from an estimator.")
    takes, options = declared(equalizer), dict(options or {})
    from_pilot = paths.noise_variance is not None and options.get("prior") is None
    estimated_gains = paths.gain if from_pilot else _NO_GAINS
    with np.errstate(invalid="ignore", over="ignore"):
        rows = np.ascontiguousarray(bins.reshape(-1, waveform.subcarriers), np.complex64)
        if samples is not None and "samples" in takes:
            samples = np.ascontiguousarray(samples, np.complex64)
            own = with_equal_noise(samples, paths, noise, antennas if "antennas" in takes else 1)
            options["samples"] = own[0]
        if "antennas" in takes:
            rows, paths, noise = with_equal_noise(rows, paths, noise, antennas)
            antennas = 1
        elif "prior" in takes and options.get("prior") is not None:
            options["prior"] = tuple(np.concatenate([part] * antennas) for part in options["prior"])
        result = equalizer(waveform, rows, paths, noise, modulation, **options)
        if isinstance(result, np.ndarray) and result.dtype.kind == "f":
            return _from_soft_bits(result, (len(noise), waveform.data_length), modulation, antennas)
        if not isinstance(result, Detection):
            result = _checked(result, len(noise), waveform)
        symbols, variance, gain, _ = combined(result, antennas)
    variance = np.array(variance, float)
    pilot = waveform.pilot_amplitude**2, waveform.window_length
    _finish_rows(estimated_gains, pilot, symbols, variance)
    return Detection(symbols, variance, gain)


def _checked(result: Any, rows: int, waveform: Waveform) -> Detection:
    """Check what a user's equalizer returned."""
    try:
        symbols, variance, gain = result
        symbols = np.array(symbols, np.complex64, order="C").reshape(rows, waveform.data_length)
        variance, gain = (np.broadcast_to(np.asarray(v, float), rows) for v in (variance, gain))
    except (TypeError, ValueError):
        raise ValueError(
            f"An equalizer must return the data symbols, shape ({rows}, "
            f"{waveform.data_length}), and an error variance and a gain for each row; "
            "or else one array of real soft bits."
        ) from None
    return Detection(symbols, variance, gain)


def _from_soft_bits(
    ratios: np.ndarray, cells: tuple[int, int], modulation: str, antennas: int
) -> Detection:
    """Check what a user's detector returned, and add the antennas' ratios.

    The symbols are its decisions. The variance is that of a Gaussian channel which carries as
    much information as the ratios claim.
    """
    rows, width = cells[0], cells[1] * bits_per_symbol(modulation)
    if ratios.size != rows * width or len(ratios) != rows:
        raise ValueError(
            f"A detector returned soft bits of shape {ratios.shape}. "
            f"For {modulation}, return shape ({rows}, {width})."
        )
    ratios = np.nan_to_num(ratios).clip(-_SURE, _SURE).reshape(antennas, rows // antennas, width)
    ratios = ratios.sum(axis=0, dtype=np.float32)
    size = abs(ratios)
    doubt = np.exp(-size)
    entropy = (np.log1p(doubt) + size * doubt / (1 + doubt)).sum(axis=1, dtype=float)
    variance = 1 / np.maximum(np.expm1((width * math.log(2) - entropy) / cells[1]), 1 / UNKNOWN)
    return Detection(map_bits(ratios > 0, modulation), variance, np.ones(len(ratios)), ratios)


@kernel
def _finish_rows(
    estimated_gains: np.ndarray,
    pilot: tuple[float, int],
    symbols: np.ndarray,
    variance: np.ndarray,
) -> None:
    """Add the estimate's error to each variance, and clear the symbols that are not finite.

    Each estimated path fits two complex values' worth of noise, against the pilot's energy.

    Args:
        pilot: Its energy, and the bins in its window.
    """
    for row in range(len(variance)):
        most = 0
        for antenna_row in range(row, len(estimated_gains), len(variance)):
            count = 0
            for gain in estimated_gains[antenna_row]:
                count += gain != 0
            most = max(most, count)
        variance[row] *= 1 + min(2 * most, pilot[1]) / pilot[0]
        if not math.isfinite(energy(symbols[row]) + variance[row]):
            symbols[row], variance[row] = 0, UNKNOWN
