"""What every source and sink of samples offers, and a clock to hold one to its rate."""

import time
from collections.abc import Mapping
from types import MappingProxyType
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from gr_afdm.endpoints.files import interrupted

if TYPE_CHECKING:
    from gr_afdm.link.reception import Reception
    from gr_afdm.link.timeline import Time
    from gr_afdm.waveform import Waveform


class Mark(NamedTuple):
    """A new time or centre frequency, from one sample on. With neither, samples were lost there."""

    sample: int
    time: "Time | None"
    frequency: float | None


class SampleReader:
    """Samples from a recording or a socket, and what is known of them."""

    channels = 1  # one for each antenna
    format: str | None = None
    sample_rate: float | None = None
    frequency: float | None = None  # at the centre of the samples
    shift = 0.0  # where the signal lies in the samples, in hertz
    start_time: "Time | None" = None  # of the first sample
    waveform: "Waveform | None" = None
    origins: Mapping[str, str] = MappingProxyType({})  # where each of those values came from
    length: int | None = None  # at most this many samples in a channel; None for a stream
    clips = False  # whether the samples have a full scale
    live = False  # whether samples are lost if they are not read in time
    rate_is_guess = False  # Nothing stated the rate, so no figure in hertz or seconds is sure.

    def read(self, out: np.ndarray) -> int | None:
        """Fill the start of `out`. Returns the samples read: 0 while silent, None at the end.

        Args:
            out: Contiguous complex64, of shape (n,) for one channel and else (n, channels).
        """
        raise NotImplementedError

    def take_marks(self) -> list[Mark]:
        """The times and frequencies that the reads since the last call have come to."""
        return []


class SampleWriter:
    """Samples to a recording or a socket."""

    channels = 1
    samples = clipped = 0  # `samples` counts those of one channel, `clipped` those of all
    gain = 1.0  # by which the samples were scaled to fit the format
    rounding_noise = 0.0  # the power that the format added to them, at their own level

    def write(self, samples: np.ndarray) -> None:
        """Write complex64 samples, of shape (n,) for one channel and else (n, channels)."""
        raise NotImplementedError

    def mark(self, mark: Mark) -> None:
        """Note a sample's time or frequency, if the format has a place for that. Call in order."""

    def annotate(self, reception: "Reception", shift: float) -> None:
        """Note a burst that lies `shift` hertz off centre, if the format has a place for that."""


class Pace:
    """The clock of a converter that is not there.

    Args:
        slack: The seconds of lateness that are made up for; after longer it starts afresh.
    """

    def __init__(self, sample_rate: float, slack: float = 0.0) -> None:
        self._rate, self._slack, self._due = sample_rate, slack, 0.0

    def add(self, samples: float) -> None:
        now = time.monotonic()
        self._due = (now if now > self._due + self._slack else self._due) + samples / self._rate

    def ahead(self) -> float:
        """Seconds until the samples so far will have passed."""
        return self._due - time.monotonic()

    def wait(self, remaining: int = 0) -> None:
        """Return when all but `remaining` of the samples so far have passed."""
        interrupted.wait(max(self.ahead() - remaining / self._rate, 0))
