"""What a recording says of itself: where its samples lie, and their rate, frequency and time."""

from collections.abc import Iterable, Mapping
from datetime import datetime
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, NamedTuple

from gr_afdm.endpoints.recordings.encodings import Encoding

if TYPE_CHECKING:
    from gr_afdm.waveform import Waveform

Time = tuple[int, float]
"""Whole seconds, usually since 1970 in UTC, and their fraction."""


class Stated(NamedTuple):
    """A value, and where it came from, in words that follow "from"."""

    value: Any
    origin: str


class Span(NamedTuple):
    """A run of samples, with the time and centre frequency of its first, where those are new."""

    skip: int = 0  # bytes before it
    size: int | None = None  # in bytes; None for all that follow
    time: Time | None = None
    frequency: float | None = None
    lost: int = 0  # samples that the recorder missed before it


class Layout(NamedTuple):
    """What a format's reader found.

    Args:
        stated: By the name of the `SampleReader` attribute that each value is for.
        spans: Each is drawn once the one before it has been read, so a generator can parse the
            headers between them. It yields None while it waits for a pipe.
        frequencies: The centre frequencies that the recording is known to pass through.
        row_bytes: The size of each of two antennas, or of I and Q, if one follows the other.
    """

    encoding: Encoding
    stated: Mapping[str, Stated] = MappingProxyType({})
    spans: Iterable[Span | None] = (Span(),)
    channels: int = 1
    frequencies: tuple[float, ...] = ()
    row_bytes: int = 0


class Description(NamedTuple):
    """What a new recording should say of itself, as far as its format has a place for it.

    Args:
        rate_is_guess: Nothing stated the sample rate of what is recorded.
        keep_level: Never scale the samples, as a transmitter's must not be.
    """

    sample_rate: float
    frequency: float | None = None  # at the centre of the samples
    channels: int = 1
    waveform: "Waveform | None" = None
    shift: float = 0.0  # where the signal lies in the samples, in hertz
    start_time: Time | None = None
    rate_is_guess: bool = False
    keep_level: bool = False


def stated_by(origin: str, **values: Any) -> dict[str, Stated]:
    """The values that are not None, all from one origin."""
    return {name: Stated(value, origin) for name, value in values.items() if value is not None}


def rate_change(name: str, before: float, after: float) -> ValueError:
    """The error for a recording that does not keep its sample rate."""
    return ValueError(
        f"{name} changes its sample rate from {before:.10g} to {after:.10g}. "
        "Only the part before the change was read."
    )


def calendar_time(*fields: Any, fraction: float = 0.0, zone: Any = None) -> Time | None:
    """From year, month, day, hour, minute and second; None if that is no time after 1970.

    Args:
        zone: A `tzinfo`; None for this machine's.
    """
    try:
        year, month, day, hour, minute, second = map(int, fields)
        seconds = int(datetime(year, month, day, hour, minute, second, tzinfo=zone).timestamp())
    except (ValueError, OverflowError, OSError):
        return None
    return (seconds, fraction) if seconds > 0 and 0 <= fraction < 1 else None


def later(time: Time, seconds: float) -> Time:
    """The time so many seconds after another."""
    whole, fraction = divmod(time[1] + seconds, 1)
    return time[0] + int(whole), fraction


def seconds_between(first: Time, second: Time) -> float:
    """How much later `second` is."""
    return (second[0] - first[0]) + (second[1] - first[1])
