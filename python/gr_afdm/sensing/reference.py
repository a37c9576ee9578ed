"""Refer a train of pulses to its still paths, which takes out both radios' clocks.

The still paths are one set of taps for the whole train. Against them, each segment has its own
gain and phase, each pulse its own timing and carrier offset, and the train one clock offset.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np
import scipy.optimize

from gr_afdm.link.fitting import FittedPaths, fit_paths
from gr_afdm.link.format.peaks import LEAST_PAPR, Papr
from gr_afdm.sensing.segments import SEGMENT, Echo, Segments
from gr_afdm.sensing.still_paths import resolve

_SHIFTS = np.arange(-32, 33) / 4  # chips, over which a pulse is first sought
# Segments of a pulse that a clock offset moves by less than that search: at first, and once it is
# roughly known.
_SPANS = 128, 4096
_TIMING_TOLERANCE = 1e-3  # chips
_CARRIER_TOLERANCE = 1e-3 / SEGMENT  # cycles a chip

_COMPRESSION_SIGMAS, _LEAST_COMPRESSION = 5.0, 2e-3
_MOST_PAPR, _PAPR_SEARCHES = 9.0, 4


class Reference:
    """The still paths of some segments, and what brings each segment into line with them.

    Attributes:
        still: The taps. The strongest path has about unit gain and no delay.
        slope: Their derivative with respect to delay.
        direct_gain, direct_delay: Of the direct path: the earliest within 10 dB of the strongest.
        gain: Each segment's.
        weight: Each segment's share of an average. One that is damaged has little.
    """

    still: np.ndarray
    slope: np.ndarray
    gain: np.ndarray

    def __init__(self, segments: Segments) -> None:
        self._segments = s = segments
        self.weight = s.energy / s.energy.sum()
        self.direct_gain, self.direct_delay = 1.0, 0.0
        self._acquire()
        self.align()
        self.align()

    def align(self) -> None:
        """`update`, while no moving path is known."""
        self.update(self._segments.correlate(self.residual()))

    def residual(self, echoes: Sequence[Echo] = ()) -> np.ndarray:
        """The aligned chips, less those that the still paths and these explain."""
        residual = self._segments.received * (1 / self.gain)[:, None]
        return np.subtract(residual, self._segments.propagate(self.still, echoes), out=residual)

    def update(self, error: np.ndarray) -> None:
        """Take a step toward the alignment that leaves no `error`: the taps of the residual."""
        s = self._segments
        mean = self.weight @ error
        self.still = self.still + mean
        solver = np.linalg.pinv(np.column_stack([self.still, self.slope])).astype(np.complex64)
        gain_error, late = (error @ solver.T - solver @ mean).T
        self.gain = self.gain * (1 + gain_error)

        count, late = np.diff(s.edges), np.clip(late.real, -0.5, 0.5)
        middle = s.sums(s.elapsed) / count
        centred = (s.elapsed - middle[s.pulse]) * self.weight
        stretch = centred @ late / (centred @ s.elapsed)
        shift = s.sums(late) / count - stretch * middle
        turn = np.append(self.gain[1:] * self.gain[:-1].conj() * (np.diff(s.pulse) == 0), 0)
        carrier = np.angle(s.sums(turn)) / (2 * np.pi * SEGMENT)
        moved = (abs(shift) > _TIMING_TOLERANCE) | (abs(carrier) > _CARRIER_TOLERANCE)
        if abs(stretch) * s.elapsed.max() > _TIMING_TOLERANCE:
            s.stretch, moved[:] = s.stretch + stretch, True
        s.shift += shift * moved
        s.carrier += carrier * moved
        self.gain *= np.exp(-2j * np.pi * (carrier * moved)[s.pulse] * s.elapsed).astype("c8")
        for index in np.flatnonzero(moved):
            s.filter(index)

    def resolve_still_paths(self) -> None:
        """Find the paths in `still`, and with them its slope and the direct path."""
        s = self._segments
        paths = resolve(self.still, s.delays, s.waveform.air_rolloff)
        direct = paths.direct()
        self.direct_gain, self.direct_delay = abs(paths.gain[direct]), paths.delay[direct]
        self.slope = paths.gain @ s.path_slope(paths.delay)

    def weigh(self, residual: np.ndarray) -> None:
        """Give less weight to segments that hold far more unexplained energy than most."""
        parts = residual.view(np.float32)
        energy = np.einsum("ij,ij->i", parts, parts) + 1e-20
        weight = self._segments.energy * np.minimum(2 * np.median(energy) / energy, 1)
        self.weight = weight / weight.sum()

    def match_limiter(self, paprs: list[Papr]) -> bool:
        """Find each pulse's PAPR setting, which no header states. Returns whether any changed.

        A wrong one leaves distortion up to 12 dB below the direct path, where it hides targets.
        """
        searches, before = _PAPR_SEARCHES, list(paprs)
        found = list(dict.fromkeys([*paprs, None, "auto"]))  # The last that matched comes first.
        least = 0.0  # the compression that the best setting left, as an amplifier's does
        for index, compression in enumerate(self._compression(slice(None))):
            misfit, rows = partial(self._misfit, index), self._segments.rows(index)
            if abs(compression) > 1 and paprs[index] != found[0]:
                misfit(found[0])
                paprs[index], compression = found[0], self._compression(rows)[0]
            if abs(compression) > 1 and abs(compression - least) > 1:
                misfit(best := min(found, key=misfit))
                if searches and abs(self._compression(rows)[0]) > 1:
                    bounds, searches = (LEAST_PAPR, _MOST_PAPR), searches - 1
                    fit = scipy.optimize.minimize_scalar(
                        misfit, bounds=bounds, method="bounded", options={"xatol": 0.03}
                    )
                    misfit(best := min([best, round(float(fit.x), 1)], key=misfit))
                paprs[index], found = best, list(dict.fromkeys([best, *found]))
                least = self._compression(rows)[0]
        return paprs != before

    def _misfit(self, index: int, papr: Papr) -> float:
        """Rebuild a pulse, with its gains. Returns the energy that it then leaves."""
        s, rows = self._segments, self._segments.rows(index)
        s.rebuild(index, papr)
        model = s.propagate(self.still, rows=rows)
        self.gain[rows] = _dots(model, s.received[rows]) / _dots(model, model).real + 1e-30
        return float(np.linalg.norm(s.received[rows] - self.gain[rows, None] * model)) ** 2

    def _compression(self, rows: slice) -> np.ndarray:
        """For each pulse: how much lower its peaks are than those rebuilt. Within ±1, they match.

        That is the residual's part along the cubic term of the rebuilt chips.
        """
        s = self._segments
        model = s.propagate(self.still, rows=rows)
        residual = s.received[rows] * (1 / self.gain[rows])[:, None] - model
        cubic = model * (model.real**2 + model.imag**2)
        cubic -= model * (_dots(model, cubic) / _dots(model, model).real)[:, None]
        starts = np.flatnonzero(s.elapsed[rows] == 0)
        along, length, left, signal = (
            np.add.reduceat(_dots(a, b).real, starts, dtype=float)
            for a, b in ((cubic, residual), (cubic, cubic), (residual, residual), (model, model))
        )
        chips = SEGMENT * np.diff(np.append(starts, len(model)))
        noise = _COMPRESSION_SIGMAS * np.sqrt(left / (2 * chips))
        return -along / np.sqrt(length) / (noise + _LEAST_COMPRESSION * np.sqrt(signal))

    def _acquire(self) -> None:
        """Align every pulse roughly to the paths of one, by the shift that explains the most."""
        s = self._segments
        gain, delay = self._first_paths()
        shapes = np.einsum("p,spl->sl", gain, s.path_taps(delay + _SHIFTS[:, None]))
        shapes /= np.linalg.norm(shapes, axis=1, keepdims=True)
        for segments in _SPANS:
            power = abs(s.correlate(s.received) @ shapes.conj().T.astype(np.complex64)) ** 2
            # The first and the second half of each pulse's start, whose difference is the clock's.
            half = np.minimum(np.diff(s.edges), segments) // 2
            which = s.elapsed // (SEGMENT * half[s.pulse])
            early, late = (_peaks(s.sums(power * (which == part)[:, None])) for part in (0, 1))
            stretch = float(np.median((late - early) / (SEGMENT * half)))
            s.stretch += stretch
            s.shift += early - stretch * SEGMENT * (half - 1) / 2
            for index in range(len(s.pulses)):
                s.filter(index)
            if np.diff(s.edges).max() <= 4 * segments:
                break
        self.still, self.slope = gain @ s.path_taps(delay), gain @ s.path_slope(delay)
        model = s.propagate(self.still)
        self.gain = _dots(model, s.received) / _dots(model, model).real + 1e-30

    def _first_paths(self) -> tuple[np.ndarray, np.ndarray]:
        """The gains and delays of the middle pulse's paths that move with its strongest."""
        s = self._segments
        rows = s.rows(len(s.pulses) // 2)
        rows = slice(rows.start, min(rows.stop, rows.start + 32))
        sent, heard = s.propagate(s.path_taps(0), rows=rows), s.received[rows]
        paths: FittedPaths = fit_paths(
            heard.ravel(),
            sent.ravel(),
            s.waveform.air_rolloff,
            (s.delays[0], -s.delays[0]),
            0.5 / SEGMENT,
            max_paths=6,
            dynamic_range_db=15,
        )
        if not len(paths.gain):
            return np.ones(1), np.zeros(1)
        still = abs(paths.doppler - paths.doppler[0]) < 0.25 / heard.size
        return paths.gain[still] / paths.gain[0], paths.delay[still] - paths.delay[0]


def _dots(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Each row's inner product."""
    return (a.conj()[:, None, :] @ b[:, :, None]).ravel()


def _peaks(power: np.ndarray) -> np.ndarray:
    """The shift at which each row is highest, by a parabola through three."""
    best = power[:, 1:-1].argmax(axis=1) + 1
    low, peak, high = (power[np.arange(len(power)), best + step] for step in (-1, 0, 1))
    offset = (high - low) / np.maximum(2 * (2 * peak - low - high), 1e-30)
    return _SHIFTS[best] + np.clip(offset, -1, 1) * (_SHIFTS[1] - _SHIFTS[0])
