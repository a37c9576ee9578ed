"""One coherent integration: from a train of pulses to the targets in it.

A segment's taps are only an estimate: a path leaks into other delays and Doppler shifts, some
25 dB down, and the pilot repeats that leak until it looks like a target. So the work goes in
rounds. Each subtracts all known paths from the chips themselves, which is exact, and then accepts
only what is too strong to be a leak of the rest. It also aligns the pulses again, since a strong
target bends their alignment.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gr_afdm.link.format.peaks import Papr
from gr_afdm.sensing.detection import ECHO_FLOOR, MAX_ECHOES, Detector
from gr_afdm.sensing.pulses import Pulse
from gr_afdm.sensing.reference import Reference
from gr_afdm.sensing.reflectors import reflectors
from gr_afdm.sensing.segments import PULSE_TAIL, SEGMENT, Echo, Segments, phasors
from gr_afdm.waveform import Waveform

_ROUNDS = 8
_LEAK = 10**-1.8
_FLOOR = 10**-6.5  # of the direct path. The pulse's model is no better.
_DOUBTFUL = 10  # times the floor. A weaker echo may be a product of strong ones: align once more.
_MOST_MOVING, _MOST_EARLY = 0.25, 0.02  # of the still paths' power: in all, and before them
_MOST_FLUTTER = 0.3  # of the direct path's amplitude, as a standard deviation


class Detection(NamedTuple):
    """A target in one dwell. Delay and power count from the direct path."""

    time_s: float
    delay_s: float
    doppler_hz: float
    power_db: float
    snr_db: float


class Dwell(NamedTuple):
    """The result of one integration.

    Attributes:
        time_s: Its start, from the capture's.
        taps: What moves, at each whole delay from `first_delay` chips on, as a share of the direct
            path: shape (segments, delays). The targets in it continue between the pulses, so that
            a picture of it has no ghosts.
        floor_db: The weakest target that it could have found.
    """

    time_s: float
    detections: list[Detection]
    taps: np.ndarray
    first_delay: float
    resolution_hz: float
    floor_db: float


def integrate(
    waveform: Waveform, pulses: Sequence[Pulse], paprs: list[Papr], false_alarm: float
) -> Dwell | None:
    """None if the pulses have no steady direct path.

    Args:
        paprs: A guess at each pulse's PAPR setting. It is corrected in place.
    """
    segments = Segments(waveform, pulses, paprs)
    reference = Reference(segments)
    if reference.match_limiter(paprs):
        reference.align()
    residual = reference.residual()
    reference.weigh(residual)
    taps = segments.correlate(residual)
    reference.resolve_still_paths()
    if not _is_steady(reference, taps, segments.delays):
        return None
    detector, echoes = Detector(segments, reference, false_alarm), list[Echo]()
    for _ in range(_ROUNDS):
        before = taps.copy() if echoes else taps
        echoes = [detector.refit(taps, echo) for echo in echoes]
        change = _power(reference, taps - before) if echoes else 0
        floor = max([_FLOOR * reference.direct_gain**2, *(ECHO_FLOOR * e.power for e in echoes)])
        room = MAX_ECHOES - len(echoes)
        least = max(floor, _LEAK * change)
        found, strongest, noise = detector.search(taps, residual, least, _LEAK, room)
        echoes += found
        if len(found) > 1 or (found and len(echoes) > 1):
            echoes = [detector.refit(taps, echo) for echo in echoes]
        least = max(floor, detector.factor * noise)
        doubtful = any(echo.power < _DOUBTFUL * floor for echo in found)
        if _LEAK * max(strongest, change) < least and not doubtful:
            break
        reference.update(taps)
        residual = reference.residual(echoes)
        taps = segments.correlate(residual)
    reference.resolve_still_paths()
    echoes = [
        echo._replace(gain=echo.gain / reference.direct_gain)
        for echo in echoes
        if echo.power > least / 2
    ]
    rate, start = waveform.chip_rate, pulses[0].time / waveform.chip_rate
    middle = start + float(reference.weight @ segments.time) / rate
    targets = reflectors(segments, reference, echoes, detector.cell)
    detections = [
        Detection(middle, delay / rate, doppler * rate, _db(power), _db(heard / noise))
        for delay, doppler, power, heard, _ in targets
    ]
    shown = slice(max(round(reference.direct_delay) - segments.delays[0], 0), -PULSE_TAIL)
    moving = (taps - reference.weight @ taps) @ detector.projector[shown].T
    moving *= (np.minimum(reference.weight * len(taps), 1) / reference.direct_gain)[:, None]
    return Dwell(
        start,
        detections,
        _continued(segments, moving, echoes, shown),
        segments.delays[shown][0] - reference.direct_delay,
        detector.cell * rate,
        _db(least / reference.direct_gain**2),
    )


def _is_steady(reference: Reference, taps: np.ndarray, delays: np.ndarray) -> bool:
    """Whether the still paths hold most of the power, keep their level, and come first."""
    variance = reference.weight @ abs(taps) ** 2
    moving = variance - np.median(variance)  # The median is the noise's.
    early = moving[delays < reference.direct_delay - 0.5].sum()
    level = abs(reference.gain)
    flutter = math.sqrt(reference.weight @ (level / (reference.weight @ level) - 1) ** 2)
    still = np.vdot(reference.still, reference.still).real
    quiet = moving.sum() < _MOST_MOVING * still and early < _MOST_EARLY * still
    return bool(quiet and flutter < _MOST_FLUTTER)


def _power(reference: Reference, taps: np.ndarray) -> float:
    return float(np.sum(reference.weight @ abs(taps) ** 2))


def _continued(
    segments: Segments, residual: np.ndarray, echoes: list[Echo], shown: slice
) -> np.ndarray:
    """The residual and the echoes on the whole grid of time, with no gaps in the echoes."""
    echoes = [echo for echo in echoes if abs(echo.doppler) < 0.5 / SEGMENT]  # Others would alias.
    slots = np.arange(segments.slot[-1] + 1)
    tones = phasors(np.outer(slots * SEGMENT, [echo.doppler for echo in echoes]))
    gains = np.array([echo.gain for echo in echoes])[:, None]
    shapes = segments.path_taps(np.array([echo.delay for echo in echoes]))[:, shown]
    grid = tones @ (gains * shapes).astype(np.complex64)
    grid[segments.slot] += residual * np.float32(len(slots) / len(residual))
    return grid


def _db(power: float) -> float:
    return 10 * math.log10(max(power, 1e-30))
