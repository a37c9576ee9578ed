"""What the synchronizer knows of the bursts that it has found. Each stage improves it in place."""

import math
from typing import Any, NamedTuple

import numpy as np

from gr_afdm.dsp.compiler.jit import inline, view
from gr_afdm.dsp.pulse import MATCHED_REACH, Sampling
from gr_afdm.link.fitting.model import MAX_PATHS
from gr_afdm.link.sync.centring import Placement


class Locks(NamedTuple):
    """Where bursts are, and what their channels are like. Each field has a row a burst.

    Acquisition sets `sample`, `frequency` and `mirrored`, roughly and for one strong path.
    """

    sample: np.ndarray  # at which the preamble's first chip peaks, for a delay of 0 in the window
    fraction: np.ndarray  # of a sample, to add
    frequency: np.ndarray  # in cycles a chip, mid-way in the Doppler spread, without any mirroring
    mirrored: np.ndarray
    first_delay: np.ndarray  # of the earliest path, in chips
    path_count: np.ndarray
    paths: np.ndarray  # [burst, path, column], strongest first, from this time and frequency
    noise: np.ndarray  # [burst, antenna]: the share of the power that the paths leave; ∞ if all
    dc: np.ndarray  # [burst, antenna]: the samples' mean, less that of the preamble itself
    power: np.ndarray  # [burst, antenna]: what the paths explain, at the samples' own level
    unexplained: np.ndarray  # the share of the filtered preamble that they do not, over antennas
    interfered: np.ndarray  # whether the preamble showed an interferer

    @classmethod
    def zeros(cls, bursts: int, antennas: int) -> "Locks":
        return cls(
            np.zeros(bursts, np.int64),
            np.zeros(bursts),
            np.zeros(bursts),
            np.zeros(bursts, bool),
            np.zeros(bursts),
            np.zeros(bursts, np.int64),
            np.zeros((bursts, MAX_PATHS, 3)),
            np.zeros((bursts, antennas)),
            np.zeros((bursts, antennas), complex),
            np.zeros((bursts, antennas)),
            np.zeros(bursts),
            np.zeros(bursts, bool),
        )

    def rows(self, chosen: Any) -> "Locks":
        """Some of the bursts: a view for a slice, and otherwise a copy."""
        return Locks(*[field[chosen] for field in self])

    def set_rows(self, chosen: Any, others: "Locks") -> None:
        for field, other in zip(self, others, strict=True):
            field[chosen] = other

    def split(self, count: int) -> tuple["Locks", "Locks"]:
        """The first so many bursts, and the rest."""
        return self.rows(slice(count)), self.rows(slice(count, None))

    def followed_by(self, later: "Locks") -> "Locks":
        if not len(self.sample):
            return later
        return Locks(*map(np.concatenate, zip(self, later, strict=True)))

    def own_power(self) -> np.ndarray:
        """`power`, but 0 where the preamble showed an interferer."""
        return self.power * ~self.interfered[:, None]

    def input_frequency(self) -> np.ndarray:
        """Where each burst lies in the samples as they came, in cycles a chip."""
        return np.where(self.mirrored, -self.frequency, self.frequency)


@inline
def sampling_from(locks: Locks, burst: int) -> Sampling:
    """For a span that starts MATCHED_REACH chips before the first chip that is wanted."""
    first = 2 * MATCHED_REACH + locks.fraction[burst]
    return Sampling(first, locks.frequency[burst], locks.mirrored[burst], 0.0, 0.0, 0.0)


@view
def paths_of(locks: Locks, burst: int) -> np.ndarray:
    return locks.paths[burst, : locks.path_count[burst]]


@inline
def move_lock(locks: Locks, burst: int, placement: Placement) -> None:
    """Follow `centre`, which has moved the windows and listed the burst's paths."""
    if placement.paths:
        late = locks.fraction[burst] + 2 * placement.delay
        locks.sample[burst] += math.floor(late)
        locks.fraction[burst] = late - math.floor(late)
        locks.frequency[burst] += placement.doppler
        locks.first_delay[burst], locks.path_count[burst] = placement.first_delay, placement.paths
