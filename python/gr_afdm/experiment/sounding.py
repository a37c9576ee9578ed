"""Sound the channel with a burst whose chips are known: its paths, its spreads and its SNR.

The fit runs on the input's own samples, so no estimator and no waveform's window has a say in it.
"""

import math
from collections import deque
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import scipy.fft

from gr_afdm.channel.stream import phasor
from gr_afdm.dsp import pulse
from gr_afdm.dsp.resampler import Resampler
from gr_afdm.link.fitting import FittedPaths, fit_paths
from gr_afdm.link.format import preamble
from gr_afdm.link.format.burst import Header
from gr_afdm.link.format.shaping import LEAD, burst_chips
from gr_afdm.link.interference.suppression import suppress_residual
from gr_afdm.link.reception import Arrival, Reception
from gr_afdm.link.schemes import MAX_PAYLOAD, SCHEMES
from gr_afdm.waveform import Waveform

DYNAMIC_RANGE_DB = 25.0
"""A path this far below a snapshot's strongest is left out."""
MAX_PATHS = 16
MAX_DELAY, MAX_DOPPLER = 128, 0.04
"""How far to either side of a burst's first path others are sought, in chips and cycles a chip."""

_SNAPSHOT_CHIPS = 1024
_FIRST_CHIP = preamble.RAMP + 2 * preamble.CHIRP  # Chirps confuse delay with Doppler.
_FIT_RANGE_DB, _NOISE_RANGE_DB = 35.0, 55.0  # The second leaves only noise.
_NOISE_MARGIN_DB = 14.0  # Noise this far above the paths that are left out hides them.
_MARGIN_CHIPS, _MARGIN_SUBCARRIERS = 3, 2
_SUPPRESSION_RANGES_DB = 6.0, 12.0, 18.0
_ABOVE_NOISE = 10.0  # an estimated path's energy in the pilot, over the noise's
_FIRST_PATH = 0.03  # Delays count from the first path with this share of the strongest's power.
_STRONG_PATH = 0.1


class Snapshots(NamedTuple):
    """A burst's paths at several times. But for `time`, each has the shape (snapshots, paths)."""

    time: np.ndarray  # in seconds after the burst's first sample
    gain: np.ndarray  # at that time, and at the input's level; 0 for no path
    delay: np.ndarray  # in seconds after the first path
    doppler: np.ndarray  # in hertz from `carrier_offset`
    carrier_offset: float

    @classmethod
    def estimated(cls, reception: Reception, carrier_offset: float) -> "Snapshots":
        """As the receiver's estimator saw each symbol, without the paths that may be noise."""
        w, paths, arrival = reception.waveform, reception.first_pass.paths, reception.arrival
        power = abs(paths.gain) ** 2
        strongest = power.max(axis=1, keepdims=True, initial=0)
        floor = strongest * 10 ** (-DYNAMIC_RANGE_DB / 10)
        if paths.noise_variance is not None:
            noise = _ABOVE_NOISE * paths.noise_variance[:, None] / w.pilot_amplitude**2
            floor = np.maximum(floor, np.minimum(noise, strongest))
        turns = paths.doppler * (0.5 - paths.delay / w.subcarriers)
        gain = paths.gain * (power >= floor) * phasor(turns) * math.sqrt(arrival.level)
        first = LEAD + preamble.LENGTH + w.prefix_length + w.subcarriers / 2
        return cls(
            (first + w.symbol_length * np.arange(len(gain))) / w.chip_rate,
            gain,
            _from_first_path(gain, paths.delay) / w.chip_rate,
            paths.doppler * w.subcarrier_spacing + arrival.carrier_offset - carrier_offset,
            carrier_offset,
        )

    def spreads(self) -> dict[str, float | None]:
        """The RMS delay and Doppler spreads: the median of the snapshots' own."""
        power = abs(self.gain) ** 2
        rows = power.any(axis=1)
        weight = power[rows] / power[rows].sum(axis=1, keepdims=True)

        def spread(values: np.ndarray) -> float | None:
            centred = values[rows] - (weight * values[rows]).sum(axis=1, keepdims=True)
            each = np.sqrt((weight * centred**2).sum(axis=1))
            return float(np.median(each)) if len(each) else None

        return {"delay_spread_s": spread(self.delay), "doppler_spread_hz": spread(self.doppler)}


class Sounding(NamedTuple):
    """What a burst shows of its channel. The paths are those of the antenna with the best SNR."""

    paths: Snapshots
    signal: np.ndarray  # each antenna's power
    noise: np.ndarray  # the same, in a band one chip rate wide

    @property
    def antenna(self) -> int:
        return int(np.argmax(self.signal / self.noise))

    @property
    def snr(self) -> float:
        return float(self.signal[self.antenna] / self.noise[self.antenna])


class Sounder:
    """Keeps a stream's recent samples, and sounds the bursts in them.

    Args:
        snr_only: Fit only the first snapshot, for the noise's power.
    """

    def __init__(
        self, waveform: Waveform, sample_rate: float, antennas: int, snr_only: bool = False
    ) -> None:
        self._waveform, self._snr_only = waveform, snr_only
        self._ratio = 2 * waveform.chip_rate / sample_rate
        self._resamplers = [Resampler(self._ratio) for _ in range(antennas)]
        self._pieces: deque[tuple[int, np.ndarray]] = deque()  # at two samples a chip
        self._end, self._origin = 0, math.nan
        self._longest = 2 * max(burst_chips(waveform, Header(MAX_PAYLOAD, s, 0)) for s in SCHEMES)

    def push(self, samples: np.ndarray) -> None:
        """Take samples, before the receiver does."""
        while self._pieces and self._end - self._pieces[0][0] > 2 * self._longest + (1 << 20):
            self._pieces.popleft()
        with np.errstate(over="ignore"):
            rows = np.atleast_2d(samples).astype(np.complex64)
        rows[~np.isfinite(rows)] = 0
        piece = np.array([each.push(row) for each, row in zip(self._resamplers, rows, strict=True)])
        self._pieces.append((self._end, piece))
        self._end += piece.shape[1]

    def cut(self, arrival: Arrival) -> np.ndarray:
        """A burst after the matched filter, at two samples a chip. Ask for bursts in order."""
        w, start = self._waveform, round(arrival.sample * self._ratio)
        while len(self._pieces) > 1 and self._pieces[1][0] <= start:
            self._pieces.popleft()
        length = 2 * burst_chips(w, arrival.header)
        samples = np.zeros((len(self._resamplers), length), np.complex64)
        for first, piece in self._pieces:
            part = piece[:, max(start - first, 0) : max(start + length - first, 0)]
            samples[:, max(first - start, 0) :][:, : part.shape[1]] = part
        samples -= samples.mean(axis=1, keepdims=True)
        samples = samples.conj() if arrival.mirrored else samples
        samples *= phasor(-arrival.carrier_offset / w.chip_rate / 2 * np.arange(length))
        size = scipy.fft.next_fast_len(length)
        response = pulse_response(scipy.fft.fftfreq(size, 0.5), w.air_rolloff).astype(np.float32)
        filtered = scipy.fft.ifft(scipy.fft.fft(samples, size) * response)
        return filtered[:, 2 * pulse.SENT_REACH : length]

    def sound(self, arrival: Arrival, filtered: np.ndarray, known: np.ndarray | None) -> Sounding:
        """Fit paths to what `cut` gave. `known` is the burst's chips; None uses its preamble."""
        w, first = self._waveform, _FIRST_CHIP
        if known is None:
            known, end = preamble.lead_in(), preamble.RAMP + preamble.LENGTH
        else:
            end = len(known) - preamble.RAMP
        edges = np.linspace(first, end, max(round((end - first) / _SNAPSHOT_CHIPS), 1) + 1)
        spans = list(pairwise(edges.astype(int).tolist()))
        samples, rolloff = filtered[:, 2 * first : 2 * end], w.air_rolloff
        chips, kept = filtered[:, : 2 * end : 2], 1.0
        if arrival.interference is not None:
            chips, kept = self._without_interference(chips, known, spans)
            power = _power(chips[:, first:])
        else:  # Both phases together hold the same power for any delay.
            power = _power(samples)
        spans = spans[:1] if self._snr_only else spans
        fits = self._fit(chips, known, spans, _FIT_RANGE_DB)
        noise = np.mean([fit.noise for fit in fits], axis=0)
        if (noise < 10 ** ((_NOISE_MARGIN_DB - _FIT_RANGE_DB) / 10) * power).any():
            noise = self._noise(arrival, chips, known, fits[len(fits) // 2], spans[len(fits) // 2])
        noise = np.maximum(noise, 1e-10 * power.max() + 1e-300)
        signal = np.maximum(power - noise, 1e-3 * noise) / (1 - rolloff / 4)
        antenna = int(np.argmax(signal / noise))
        return Sounding(self._snapshots(arrival, fits, spans, antenna, known), signal, noise / kept)

    def _fit(
        self, chips: np.ndarray, known: np.ndarray, spans: list[tuple[int, int]], range_db: float
    ) -> list[FittedPaths]:
        """The first snapshot is searched far and wide, which shows where to search the others."""
        w, fits = self._waveform, list[FittedPaths]()
        delays, doppler = (-float(MAX_DELAY), float(MAX_DELAY + w.max_delay)), MAX_DOPPLER
        least = (w.max_doppler + _MARGIN_SUBCARRIERS) / w.subcarriers
        fit = partial(fit_paths, max_paths=MAX_PATHS, dynamic_range_db=range_db)
        for first, end in spans:
            window = w.air_rolloff, delays, max(doppler, least)
            fits.append(fit(chips[:, first:end], known, *window, first=first))
            if len(fits) == 1:
                delays, doppler = self._window(fits[0])
        return fits

    def _window(self, fit: FittedPaths) -> tuple[tuple[float, float], float]:
        w = self._waveform
        early, late = fit.delay.min(initial=0), fit.delay.max(initial=w.max_delay)
        doppler = abs(fit.doppler).max(initial=0) + _MARGIN_SUBCARRIERS / w.subcarriers
        return (early - _MARGIN_CHIPS, late + _MARGIN_CHIPS), doppler

    def _noise(
        self,
        arrival: Arrival,
        chips: np.ndarray,
        known: np.ndarray,
        fit: FittedPaths,
        span: tuple[int, int],
    ) -> np.ndarray:
        """What is left without weaker paths, and without the burst's own DC, which `cut` took."""
        w, received = self._waveform, chips[:, slice(*span)]
        refit = partial(fit_paths, max_paths=2 * MAX_PATHS, dynamic_range_db=_NOISE_RANGE_DB)
        window = w.air_rolloff, *self._window(fit)
        fit = refit(received, known, *window, first=span[0], start=fit)
        tone = phasor(arrival.carrier_offset / w.chip_rate * np.arange(*span))
        return fit.noise - abs(fit.residual @ tone / len(tone)) ** 2

    def _without_interference(
        self, chips: np.ndarray, known: np.ndarray, spans: list[tuple[int, int]]
    ) -> tuple[np.ndarray, float]:
        """Returns the chips, and the share of the noise that they still hold.

        Suppression takes some of the signal too, and a notch rings like weak paths. So each round
        fits only the stronger paths, and suppresses afresh in what they leave.
        """
        body, cleaned, share = slice(spans[0][0], None), chips.copy(), 0.0
        signal = np.zeros_like(chips[:, body])
        for range_db in (0, *_SUPPRESSION_RANGES_DB):
            if range_db:
                fits = self._fit(cleaned, known, spans, range_db)
                signal = cleaned[:, body] - np.hstack([fit.residual for fit in fits])
            for antenna, expected in enumerate(signal):
                rest, removal = suppress_residual(chips[antenna, body] - expected)
                cleaned[antenna, body], share = expected + rest, removal.share if removal else 0
        return cleaned, max(1 - share, 0.1)

    def _snapshots(
        self,
        arrival: Arrival,
        fits: list[FittedPaths],
        spans: list[tuple[int, int]],
        antenna: int,
        known: np.ndarray,
    ) -> Snapshots:
        rate, shape = self._waveform.chip_rate, (len(fits), max(len(fit.delay) for fit in fits))
        gain, delay, doppler = np.zeros(shape, complex), np.zeros(shape), np.zeros(shape)
        for row, fit in enumerate(fits):
            found = row, slice(len(fit.delay))
            gain[found], delay[found], doppler[found] = fit.gain[antenna], fit.delay, fit.doppler
        strongest = abs(gain).max(axis=1, keepdims=True, initial=0)
        gain *= abs(gain) >= strongest / 10 ** (DYNAMIC_RANGE_DB / 20)
        doppler = doppler * rate + arrival.carrier_offset
        origin = self._doppler_origin(abs(gain) ** 2, doppler, arrival.carrier_offset)
        time = (np.mean(spans, axis=1) + pulse.SENT_REACH) / rate
        gain *= phasor((arrival.carrier_offset - origin) * time)[:, None] * np.sqrt(_power(known))
        return Snapshots(time, gain, _from_first_path(gain, delay) / rate, doppler - origin, origin)

    def _doppler_origin(self, power: np.ndarray, doppler: np.ndarray, default: float) -> float:
        """The first burst's strongest path. It then moves only to stay among the strong paths.

        So it follows the oscillators' drift, but neither a weak echo nor the strong paths' fading.
        """
        if not (rows := power.any(axis=1)).any():
            return default
        power, doppler = power[rows], doppler[rows]
        if math.isnan(self._origin):
            self._origin = np.median(doppler[np.arange(len(power)), power.argmax(axis=1)])
        strong = np.where(power >= _STRONG_PATH * power.max(axis=1)[:, None], doppler, np.nan)
        low, high = np.median([np.nanmin(strong, axis=1), np.nanmax(strong, axis=1)], axis=1)
        self._origin = float(np.clip(self._origin, low, high))
        return self._origin


def pulse_response(frequency: np.ndarray, rolloff: float) -> np.ndarray:
    """The root-raised-cosine filter's gain, at frequencies in cycles a chip."""
    return np.cos(np.pi / 2 * ((abs(frequency) - 0.5) / rolloff + 0.5).clip(0, 1))


def _from_first_path(gain: np.ndarray, delay: np.ndarray) -> np.ndarray:
    power = abs(gain) ** 2
    strong = power > _FIRST_PATH * power.max(axis=1, keepdims=True, initial=0)
    firsts = np.where(strong, delay, np.inf).min(axis=1, initial=np.inf)
    return delay - (np.median(firsts[firsts < np.inf]) if (firsts < np.inf).any() else 0.0)


def _power(samples: np.ndarray) -> np.ndarray:
    return np.mean(np.square(abs(samples), dtype=float), axis=-1)
