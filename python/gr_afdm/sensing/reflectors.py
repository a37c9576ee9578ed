"""Decide which of a dwell's echoes are targets. Units are those of `detection.py`."""

from typing import NamedTuple

import numpy as np

from gr_afdm.dsp.pulse import raised_cosine
from gr_afdm.sensing.reference import Reference
from gr_afdm.sensing.segments import Echo, Segments, phasors

_NEAREST = 0.5  # chips. A nearer echo cannot be told from the radios' own phase noise.
_SLOWEST_CELLS = 1.5  # A slower echo is a still one that drifts.
_SAME_CHIPS, _SAME_CELLS = 1.0, 2.5
# An amplifier distorts every burst's pilots alike, which shows at multiples of the bursts' rate.
_REPEATED_FLOOR, _IN_STEP = 10**-4.8, 0.5
# A resampler's gain varies a little with its timing, which shows beside each still path.
_STILL_FLOOR, _STILL_CHIPS = 10**-5.2, 2.0
# A target that takes so many echoes is not fitted well, and leaves this share at its own delay.
_UNSTEADY_ECHOES, _UNSTEADY_FLOOR = 3, 10**-2.5


class Reflector(NamedTuple):
    """Neighbouring echoes as one. Its delay and power count from the direct path."""

    delay: float
    doppler: float
    power: float
    heard: float  # the part of the received power that it explains
    echoes: int


def reflectors(
    segments: Segments, reference: Reference, echoes: list[Echo], cell: float
) -> list[Reflector]:
    """The targets among echoes whose gains count from the direct path's.

    Args:
        cell: The resolution in Doppler.
    """
    found = [_joined(segments, reference, group) for group in _groups(echoes, cell)]
    starts = segments.time[segments.edges[:-1]]

    def floor(one: Reflector) -> float:
        in_step = abs(phasors(one.doppler * starts).mean()) > _IN_STEP
        beside = (other for other in found if abs(other.delay - one.delay) < _SAME_CHIPS)
        unsteady = [other.power for other in beside if other.echoes >= _UNSTEADY_ECHOES]
        near = abs(segments.delays - reference.direct_delay - one.delay) < _STILL_CHIPS
        still = (abs(reference.still[near]).max(initial=0) / reference.direct_gain) ** 2
        return max(
            _REPEATED_FLOOR * in_step,
            _UNSTEADY_FLOOR * max(unsteady, default=0),
            _STILL_FLOOR * still,
        )

    return [
        one
        for one in found
        if one.delay >= _NEAREST
        and abs(one.doppler) >= _SLOWEST_CELLS * cell
        and one.power > floor(one)
    ]


def _joined(segments: Segments, reference: Reference, group: list[Echo]) -> Reflector:
    """The centre and the power of the echoes' sum. Neighbours may largely cancel each other."""
    gain, delay, doppler, heard, _ = map(np.array, zip(*group, strict=True))
    tones = gain[:, None] * phasors(np.outer(doppler, segments.time))
    overlap = raised_cosine(delay[:, None] - delay, segments.waveform.air_rolloff)
    shares = np.sum(((tones * reference.weight) @ tones.conj().T).real * overlap, axis=1)
    power = float(shares.sum())
    centre = float(shares @ delay / power - reference.direct_delay), float(shares @ doppler / power)
    return Reflector(*centre, power, float(heard.sum()), len(group))


def _groups(echoes: list[Echo], cell: float) -> list[list[Echo]]:
    """Join neighbouring echoes: a target that is large, or that accelerates, takes several."""
    groups: list[list[Echo]] = []
    for echo in echoes:
        near = [group for group in groups if any(_touch(echo, other, cell) for other in group)]
        groups = [group for group in groups if group not in near]
        groups.append([echo, *(other for group in near for other in group)])
    return groups


def _touch(a: Echo, b: Echo, cell: float) -> bool:
    """The reach grows with the ratio of their amplitudes, as a sidelobe's does."""
    reach = (max(a.power, b.power) / min(a.power, b.power)) ** 0.125
    return (
        abs(a.delay - b.delay) < _SAME_CHIPS * reach
        and abs(a.doppler - b.doppler) < _SAME_CELLS * cell * reach
    )
