"""A channel as a list of propagation paths."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gr_afdm.dsp.path_summary import describe
from gr_afdm.waveform import Waveform


@dataclass(frozen=True, eq=False)
class Paths:
    """The paths of one channel, shape (paths,), or of one channel a symbol, (symbols, paths).

    A path turns s(t) into gain · s(t − τ) · exp(j2πν(t − τ)), with t = 0 at the first sample
    after the prefix. In a batch, channels with fewer paths are padded with zero gains.

    Args:
        gain: h, complex.
        delay: τ, in chips.
        doppler: ν, in subcarriers.
        noise_variance: Set by an estimator: the noise it saw in a bin, one value a channel.
        matrix: Set if an estimator gave the channel as H, shape (..., N, N). The equalizers and
            `channel_error` then use that, and the paths only describe its echoes of the pilot.
    """

    gain: np.ndarray
    delay: np.ndarray
    doppler: np.ndarray
    noise_variance: np.ndarray | None = None
    matrix: np.ndarray | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        for name, dtype in (("gain", complex), ("delay", float), ("doppler", float)):
            object.__setattr__(self, name, _finite(name, getattr(self, name), dtype))
        if not self.gain.shape == self.delay.shape == self.doppler.shape:
            raise ValueError(
                f"gain, delay and doppler have shapes {self.gain.shape}, {self.delay.shape} "
                f"and {self.doppler.shape}. Give each one value a path."
            )
        if self.delay.min(initial=0) < 0:
            raise ValueError(
                f"A delay of {self.delay.min():g} chips is negative. "
                "Count delays from the first path, at 0."
            )
        if self.noise_variance is not None:
            noise = noise_per_symbol(self.noise_variance, self.gain.shape[:-1])
            object.__setattr__(self, "noise_variance", noise)

    def __getitem__(self, symbols: Any) -> "Paths":
        """Pick channels from a batch. A single channel comes without its padding."""
        if self.gain.ndim < 2:
            raise TypeError("These paths are one channel. Index gain, delay or doppler instead.")
        fields = [self.gain[symbols], self.delay[symbols], self.doppler[symbols]]
        if fields[0].ndim == 1:
            fields = [each[fields[0] != 0] for each in fields]
        noise = None if self.noise_variance is None else self.noise_variance[symbols]
        matrix = None if self.matrix is None else self.matrix[symbols]
        if isinstance(symbols, tuple) or not fields[0].flags.c_contiguous:
            return Paths(fields[0], fields[1], fields[2], noise, matrix)
        noise = None if noise is None else np.asarray(noise)
        return unchecked_paths(fields[0], fields[1], fields[2], noise, matrix)

    def physical(self, waveform: Waveform) -> dict[str, Any]:
        """Describe one channel in seconds, hertz and decibels, strongest path first.

        The spreads are power-weighted standard deviations. `snr_db` is a data symbol's received
        energy over the noise variance; it is there when the paths carry a noise estimate.
        """
        if self.gain.ndim != 1:
            raise ValueError(f"The paths have shape {self.gain.shape}. Pick one: paths[i].")
        report = describe(waveform, self.gain, self.delay, self.doppler)
        if self.noise_variance is not None:
            power, noise = np.vdot(self.gain, self.gain).real, float(self.noise_variance)
            report["snr_db"] = 10 * math.log10(max(float(power) / max(noise, 1e-300), 1e-10))
        return report


def unchecked_paths(
    gain: np.ndarray, delay: np.ndarray, doppler: np.ndarray, noise: Any = None, matrix: Any = None
) -> Paths:
    """Paths from the library's own arrays, which have the right types and shapes already.

    They become read-only, as those of all `Paths` are. A kernel would be compiled again for others.
    """
    for each in (gain, delay, doppler):
        each.setflags(False)
    paths = object.__new__(Paths)
    vars(paths).update(gain=gain, delay=delay, doppler=doppler, noise_variance=noise, matrix=matrix)
    return paths


def per_symbol(waveform: Waveform, paths: Paths, batch: tuple[int, ...]) -> Paths:
    """Check `paths` against the waveform, and give them one row for each symbol of `batch`."""
    if not isinstance(paths, Paths):
        raise ValueError(f"paths is a {type(paths).__name__}. Use gr_afdm.Paths.")
    longest = paths.delay.max(initial=0)
    if longest > waveform.max_delay:
        raise ValueError(
            f"A delay of {longest:g} chips is past the prefix, which covers {waveform.max_delay}. "
            f"Shorten it, or use a waveform with max_delay ≥ {math.ceil(longest)}."
        )
    *channels, count = paths.gain.shape
    if channels and tuple(channels) != batch:
        raise ValueError(
            f"The paths have shape {paths.gain.shape}, for symbols of shape {batch}. "
            "Give one channel, or one for each symbol."
        )
    if len(channels) == 1:
        return paths
    gain, delay, doppler = (
        np.broadcast_to(each, (*batch, count)).reshape(math.prod(batch), count)
        for each in (paths.gain, paths.delay, paths.doppler)
    )
    noise, matrix = paths.noise_variance, paths.matrix
    if matrix is not None:
        square = matrix.shape[-2:]
        matrix = np.broadcast_to(matrix, (*batch, *square)).reshape(-1, *square)
    return Paths(gain, delay, doppler, noise if noise is None else noise.ravel(), matrix)


def shaped(paths: Paths, batch: tuple[int, ...]) -> Paths:
    """Undo `per_symbol`: give one-row-a-symbol paths the shape of the caller's batch."""
    if len(batch) < 2:
        return paths if batch else paths[0]
    shape = (*batch, paths.gain.shape[-1])
    gain, delay, doppler = (f.reshape(shape) for f in (paths.gain, paths.delay, paths.doppler))
    noise, matrix = paths.noise_variance, paths.matrix
    matrix = matrix if matrix is None else matrix.reshape(*batch, *matrix.shape[1:])
    return Paths(gain, delay, doppler, noise if noise is None else noise.reshape(batch), matrix)


def noise_per_symbol(noise_variance: Any, batch: tuple[int, ...]) -> np.ndarray:
    """Check a noise variance, and repeat it for each symbol of `batch`."""
    noise = _finite("noise_variance", noise_variance, float)
    if noise.min(initial=0) < 0:
        raise ValueError(f"noise_variance is {noise.min():g}. Use a power, 0 or more, not dB.")
    if noise.size == 1:
        return np.full(batch, noise.item())
    if noise.shape != batch:
        raise ValueError(
            f"noise_variance has shape {noise.shape}, for symbols of shape {batch}. "
            "Give one value, or one for each symbol."
        )
    return noise


def _finite(name: str, values: Any, dtype: type) -> np.ndarray:
    """A read-only copy, so that a frozen value stays as it was checked."""
    array = np.asarray(values)
    if array.dtype.kind not in ("iufc" if dtype is complex else "iuf"):
        kind = "numbers" if dtype is complex else "real numbers"
        raise ValueError(f"{name} is {values!r}. Use {kind}.")
    array = np.array(array, dtype, ndmin=1, order="C")
    if not np.isfinite(array).all():
        raise ValueError(f"{name} holds {array[~np.isfinite(array)][0]}. Use finite numbers.")
    array.flags.writeable = False
    return array
