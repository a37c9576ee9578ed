"""Find moving paths in a train of segments' taps, at a constant false-alarm rate.

Whatever aligning the train has absorbed is projected out, from the data and from a path's
signature alike: in each segment, the still taps and their slope, and over the train, the mean. So a
path is measured without bias, and leaves no image at another delay or Doppler shift.

Delays are in chips and Doppler shifts in cycles a chip. A power is the part of the received power
that a path explains, where the strongest still path has about 1.
"""

import math

import numpy as np
import scipy.fft
import scipy.linalg
import scipy.optimize

from gr_afdm.sensing.reference import Reference
from gr_afdm.sensing.segments import PULSE_TAIL, SEGMENT, Echo, Segments, phasors

MAX_ECHOES = 24
ECHO_FLOOR = 1e-4
"""Of an echo's power. The pulse's model is no better."""

_STEPS, _COARSE = 64, 16  # delays a chip for refining, and how many of them the search skips
_OVERSAMPLING, _FINE_OVERSAMPLING = 2, 16  # of Doppler
_ON_GRID, _ON_TAP = 0.7, 0.25  # the least share of a peak's power that those grids hold
_BLIND = 0.005  # A signature with less than this left by the projections is not sought.
_PREFERENCE = 0.05  # A signature with this share left counts half.
_REPEAT = 0.5  # of a peak's amplitude, from which a repeat of it could be taken for it
_MOST_WALK = 3.0  # chips
_ALIASES = np.arange(-4, 5)  # cycles a segment
_NULL = 1e-4  # of its power: an echo that leaves less in the taps cannot be measured from them
_LOCAL_CELLS, _LOCAL_EXCESS = 64, 2.0


class Detector:
    """Searches one train.

    Args:
        false_alarm: The probability that a train of noise gives an echo.

    Attributes:
        cell: The resolution in Doppler.
        factor: The threshold, over the noise's mean power in a cell.
    """

    def __init__(self, segments: Segments, reference: Reference, false_alarm: float) -> None:
        self._segments, self._weight = segments, reference.weight.astype(np.float32)
        self._time = segments.time
        middle = self._weight @ self._time
        self._progress = (segments.progress - self._weight @ segments.progress).astype(np.float32)
        self._noise_power = 0.0  # in a cell, at the last search
        spread = math.sqrt(self._weight @ (self._time - middle) ** 2)
        self.cell = 1 / (math.sqrt(12) * spread)
        span = segments.delays[-1] - PULSE_TAIL
        # An echo at the direct path's own delay must be fitted too, or it shows at the others'.
        self._delays = reference.direct_delay + np.arange(0, span, 1 / _STEPS)
        self.factor = _threshold(span / (SEGMENT * self.cell), false_alarm)

        basis = np.linalg.qr(np.column_stack([reference.still, reference.slope]))[0]
        self.projector = (np.eye(len(basis)) - basis @ basis.conj().T).astype(np.complex64)
        signatures = segments.path_taps(self._delays).astype(np.float32) @ self.projector.T
        lengths = np.linalg.norm(signatures, axis=1, keepdims=True)
        self._matched = np.where(lengths**2 > _BLIND, signatures.conj() / lengths, 0)
        # Among still paths, two delays can leave one signature. Prefer the one that loses less.
        self._preference = (lengths**2 / (lengths**2 + _PREFERENCE))[::_COARSE, 0]
        slots = int(segments.slot[-1]) + 1
        self._size, self._fine_size = (
            scipy.fft.next_fast_len(slots * each) for each in (_OVERSAMPLING, _FINE_OVERSAMPLING)
        )
        self._window = self._transform(np.ones(len(self._time), np.complex64), self._size)
        self._scale = _doppler_scale(self._window)
        self._fine_window = abs(self._transform(np.ones(len(self._time)), self._fine_size))
        self._fine_scale = _doppler_scale(self._fine_window)

    def refit(self, taps: np.ndarray, echo: Echo) -> Echo:
        """Refine an echo that has been taken out of `taps`, and take the change out too."""
        self._add(taps, echo._replace(walk=0), +1)  # Only what its walk has missed remains.
        doppler = self._best_doppler(taps @ self._matched[self._row(echo.delay)], echo.doppler)
        better = self._refine(taps, echo.delay, doppler, echo.walk)
        if echo.walk:
            self._add(taps, echo._replace(walk=0), -1)
            self._add(taps, echo, +1)
        self._add(taps, better, -1)
        return better

    def search(
        self, taps: np.ndarray, chips: np.ndarray, floor: float, leak: float, room: int
    ) -> tuple[list[Echo], float, float]:
        """Find new echoes, strongest first, and take them out of `taps`.

        Args:
            chips: The residual from which the taps were estimated.
            floor: The least power that is taken.
            leak: The same, as a share of the strongest thing in `taps`.
            room: The most echoes to find.

        Returns:
            The echoes, the power of that strongest thing, and the noise's in a cell.
        """
        spectrum = self._transform(taps, self._size)
        strongest = float(abs(spectrum).max()) ** 2
        scipy.linalg.blas.cgeru(
            -1, spectrum[0].copy(), self._window, a=spectrum.T, overwrite_a=True
        )
        spectrum *= self._scale[:, None]
        matched, floor = self._matched[::_COARSE], max(floor, leak * strongest)
        power = abs(spectrum @ self.projector.T) ** 2
        noise, excess = self._noise(spectrum, matched, power)
        self._noise_power = float(np.median(noise))
        least = max(floor, self.factor * float(noise[noise > 0].min(initial=np.inf)))
        columns = np.flatnonzero(power.max(axis=1) > _ON_GRID * _ON_TAP * least)
        spectrum = spectrum[columns]
        # An interfering tone shows at one Doppler shift, but at every delay.
        across = np.median(power[columns], axis=1) / math.log(2) / (self._noise_power + 1e-30)
        excess = np.maximum(excess[columns], across * (across > _LOCAL_EXCESS))
        thresholds = np.maximum(self.factor * np.outer(excess, noise), floor)
        found: list[Echo] = []
        while len(columns) and len(found) < room:
            power = abs(spectrum @ matched.T) ** 2
            power[power < _ON_GRID * thresholds] = 0
            column, row = np.unravel_index((power * self._preference).argmax(), power.shape)
            if not power[column, row]:
                break
            doppler = np.fft.fftfreq(self._size, SEGMENT)[columns[column]]
            if power[column, row] > thresholds[column, row] / _ON_GRID:
                doppler = self._best_doppler(taps @ matched[row], doppler)
            echo = self._refine(taps, self._delays[row * _COARSE], doppler)
            if echo.power <= thresholds[column, row]:
                thresholds[column, max(row - 1, 0) : row + 2] = np.inf
                continue
            if (doppler := self._true_doppler(chips, echo)) != echo.doppler:
                echo = self._refine(taps, echo.delay, doppler)
            # A fast echo is weak in the taps, but leaks as much as any other.
            strongest = max(strongest, echo.power / float(np.sinc(echo.doppler * SEGMENT)) ** 2)
            np.maximum(thresholds, leak * strongest, out=thresholds)
            found.append(echo)
            tones, shapes = self._add(taps, echo, -1)
            lines = self._transform(tones - self._weight @ tones, self._size)[columns]
            spectrum -= (lines * self._scale[columns, None]) @ shapes
        return found, strongest, self._noise_power

    def _add(self, taps: np.ndarray, echo: Echo, sign: int) -> tuple[np.ndarray, np.ndarray]:
        """Add an echo to each segment's taps, in place. Returns its two factors."""
        tones, shapes = self._segments.factors(echo)
        shapes = (np.sinc(echo.doppler * SEGMENT) * shapes).astype(np.complex64)
        scipy.linalg.blas.cgemm(sign, shapes.T, tones, 1, taps.T, overwrite_c=True)
        return tones.T, shapes

    def _noise(
        self, spectrum: np.ndarray, matched: np.ndarray, tap_power: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The noise's mean power at each delay, and its excess at each Doppler shift.

        Both come from medians, which targets do not move. There is an excess only where the floor
        is clearly raised, as near zero by leaves or drift.
        """
        sparse = spectrum[:: max(len(spectrum) // 2048, 1)]
        noise = np.median(abs(sparse @ matched.T) ** 2, axis=0) / math.log(2)
        width = _LOCAL_CELLS * _OVERSAMPLING
        blocks = tap_power[: len(tap_power) // width * width : _OVERSAMPLING]
        if len(blocks) < 3 * _LOCAL_CELLS:
            return noise, np.ones(len(spectrum))
        local = np.median(blocks.reshape(-1, _LOCAL_CELLS, blocks.shape[1]), axis=1).max(axis=1)
        local /= np.median(local) + 1e-30
        block = np.minimum(np.arange(len(spectrum)) // width, len(local) - 1)
        return noise, np.where(local > _LOCAL_EXCESS, local, 1)[block]

    def _best_doppler(self, series: np.ndarray, doppler: float) -> float:
        """The highest of the peaks that regular pulses repeat at multiples of their rate.

        Those of short pulses differ very little, so each is measured between a fine grid's points.
        """
        spectrum = self._transform(series - self._weight @ series, self._fine_size)
        middle = round(doppler * SEGMENT * self._fine_size)
        bins = middle + np.arange(-self._fine_size // 2, self._fine_size // 2)
        repeats = self._fine_window[(bins - middle) % self._fine_size] > _REPEAT
        bins = bins[repeats]
        low, peak, high = (
            abs(spectrum[own]) * self._fine_scale[own]
            for own in ((bins + step) % self._fine_size for step in (-1, 0, 1))
        )
        offset = np.clip((high - low) / np.maximum(2 * (2 * peak - low - high), 1e-30), -0.5, 0.5)
        best = (peak + offset * (high - low) / 4).argmax()
        return (bins[best] + offset[best]) / (SEGMENT * self._fine_size)

    def _true_doppler(self, chips: np.ndarray, echo: Echo) -> float:
        """Shifts a cycle a segment apart give the same taps. The chips tell them apart."""
        s = self._segments
        model = s.propagate(np.zeros(len(s.delays)), [echo])
        energy = self._weight @ s.energy * abs(echo.gain) ** 2
        within = self._weight @ np.multiply(np.conj(model, out=model), chips, out=model)
        heard, dopplers = abs(np.fft.fft(within)[_ALIASES]), echo.doppler + _ALIASES / SEGMENT
        loss = abs(np.sinc(dopplers * SEGMENT)) + 1e-9
        gain = abs(np.sinc(echo.doppler * SEGMENT)) / loss  # that each needs, to give those taps
        explained = np.where(loss**2 > _NULL, 2 * gain * heard - gain**2 * energy, -np.inf)
        return float(dopplers[explained.argmax()])

    def _row(self, delay: float) -> int:
        return min(round((delay - self._delays[0]) * _STEPS), len(self._delays) - 1)

    def _refine(self, taps: np.ndarray, delay: float, doppler: float, walk: float = 0) -> Echo:
        """Climb to the nearest peak in Doppler and then in delay, and take a step in its walk."""
        row = self._row(delay)
        series = taps @ self._matched[row]
        for step in (self.cell / 4, self.cell / 32):
            trials = [self._filter(doppler + side * step) for side in (-1, 0, 1)]
            powers = [abs(weights @ series) ** 2 / left for weights, left in trials]
            doppler += step * _vertex(np.array(powers), 2)
        weights, left = self._filter(doppler)
        heard = weights @ taps
        first = max(row - _STEPS // 2, 0)
        powers = abs(self._matched[first : row + _STEPS // 2] @ heard) ** 2
        row = int(powers.argmax())
        offset = _vertex(powers[row - 1 : row + 2], 1) if 0 < row < len(powers) - 1 else 0
        delay = self._delays[first + row] + offset / _STEPS
        signature = self.projector @ self._segments.path_taps(delay)
        length = max(np.vdot(signature, signature).real, _BLIND) * left
        gain = np.vdot(signature, heard) / length
        power = abs(gain) ** 2 * length

        slope = gain * self.projector @ self._segments.path_slope(delay)
        steepness = np.vdot(slope, slope).real * (self._weight @ self._progress**2) + 1e-30
        walk += np.vdot(slope, (weights * self._progress) @ taps).real / steepness
        if walk**2 * steepness < max(self.factor * self._noise_power, ECHO_FLOOR * power):
            walk = 0
        walk = float(np.clip(walk, -_MOST_WALK, _MOST_WALK))
        return Echo(gain / np.sinc(doppler * SEGMENT), delay, doppler, power, walk)

    def _filter(self, doppler: float) -> tuple[np.ndarray, float]:
        """The weights that match a Doppler shift less its mean, and the energy that this leaves."""
        tone = phasors(-doppler * self._time)
        mean = self._weight @ tone
        return self._weight * (tone - mean), max(1 - abs(mean) ** 2, _BLIND)

    def _transform(self, values: np.ndarray, size: int) -> np.ndarray:
        """The weighted sum over the segments, at `size` Doppler shifts."""
        grid = np.zeros((size, *values.shape[1:]), np.complex64)
        grid[self._segments.slot] = (values.T * self._weight).T
        return scipy.fft.fft(grid, axis=0, overwrite_x=True)


def _doppler_scale(window: np.ndarray) -> np.ndarray:
    """What undoes the loss from taking out the mean, given the transform of the weights."""
    left = 1 - abs(window) ** 2
    return (left > _BLIND) / np.sqrt(np.maximum(left, _BLIND))


def _threshold(cells: float, false_alarm: float) -> float:
    """The power over the mean that noise reaches with this probability, anywhere in a map.

    By Rice's formula, noise has (π/6)(2u − 1)exp(−u) peaks above u in each cell of resolution.
    """

    def excess(u: float) -> float:
        return math.log(cells * math.pi / 6 * (2 * u - 1) / -math.log1p(-false_alarm)) - u

    return scipy.optimize.brentq(excess, 1.5, 100)


def _vertex(powers: np.ndarray, limit: float) -> float:
    """The peak of a parabola through three values, in steps from the middle one."""
    low, middle, high = powers
    return float(np.clip((high - low) / max(2 * (2 * middle - low - high), 1e-30), -limit, limit))
