"""The SigMF fields that are both read and written: the captures, and the `afdm` extension.

Neither is needed to find the samples, so one that cannot be read is left out with a warning.
"""

import dataclasses
import logging
import re
from collections.abc import Callable
from datetime import UTC, datetime
from typing import Any

from gr_afdm import checks
from gr_afdm.endpoints.recordings.layout import Description, Time, calendar_time, seconds_between
from gr_afdm.endpoints.streams import Mark
from gr_afdm.waveform import Waveform

log = logging.getLogger("gr_afdm")

EXTENSION = {"name": "afdm", "version": "1.2.0", "optional": True}
_WAVEFORM, _SHIFT, _GUESS = "afdm:waveform", "afdm:frequency_shift", "afdm:sample_rate_guessed"
_FRACTION = re.compile(r"(?<=:\d\d)[.,](\d+)", re.ASCII)
# The years 2001 to 9999. A smaller time is a radio's own, counted from when it was switched on.
_CALENDAR_SECONDS = range(10**9, 253_402_300_800)


def extension_fields(description: Description) -> dict[str, Any]:
    """For the "global" object."""
    fields: dict[str, Any] = {"core:extensions": [EXTENSION]}
    if description.waveform is not None:
        fields[_WAVEFORM] = dataclasses.asdict(description.waveform)
    if description.shift:
        fields[_SHIFT] = description.shift
    if description.rate_is_guess:
        fields[_GUESS] = True
    return fields


def captures(marks: list[Mark], sample_rate: float) -> list[dict[str, Any]]:
    """One for each mark. `core:global_index` keeps the jumps in a time that is not a date."""
    first = next((mark for mark in marks if mark.time), None)
    found = []
    for sample, time, frequency in marks:
        fields: dict[str, Any] = {"core:sample_start": sample, "core:frequency": frequency}
        if time and first and first.time:
            index = first.sample + round(seconds_between(first.time, time) * sample_rate)
            fields["core:datetime"] = iso_time(time)
            fields["core:global_index"] = index if len(marks) > 1 and 0 <= index < 1 << 63 else None
        found.append({key: value for key, value in fields.items() if value is not None})
    return found


def iso_time(time: Time) -> str | None:
    """Such as 2026-03-01T09:30:00.25Z, to a nanosecond. None if the time is not a date."""
    seconds, nanoseconds = divmod(time[0] * 10**9 + round(time[1] * 1e9), 10**9)
    if seconds not in _CALENDAR_SECONDS:
        return None
    fraction = f".{nanoseconds:09}".rstrip("0").rstrip(".")
    return f"{datetime.fromtimestamp(seconds, UTC):%Y-%m-%dT%H:%M:%S}{fraction}Z"


def read_extension(name: str, field: Callable[[str], Any]) -> dict[str, Any]:
    """A recording's `waveform`, `shift` and `rate_is_guess`. `field` looks up a global field."""
    try:
        waveform, shift = field(_WAVEFORM), field(_SHIFT)
        return {
            "waveform": None if waveform is None else _waveform(waveform),
            "shift": None if shift is None else checks.number(_SHIFT, shift),
            "rate_is_guess": field(_GUESS) is True or None,
        }
    except ValueError as error:
        log.warning("The afdm fields of %s are ignored. %.200s", name, error)
        return {}


def read_times(name: str, captures: list[dict[str, Any]]) -> list[Time | None]:
    """Each capture's `core:datetime`."""
    texts = [capture.get("core:datetime") for capture in captures]
    times = [_time(text) for text in texts]
    if unread := [text for text, time in zip(texts, times, strict=True) if text and not time]:
        log.warning(
            "The time %.40r in %s is ignored: it is not a date in ISO 8601.", unread[0], name
        )
    return times


def _waveform(fields: Any) -> Waveform:
    known = dataclasses.fields(Waveform)
    needed = {field.name for field in known if field.default is dataclasses.MISSING}
    if not isinstance(fields, dict) or not fields.keys() >= needed | {"chip_rate"}:
        raise ValueError(f"{_WAVEFORM} needs at least {', '.join(sorted(needed))} and chip_rate.")
    if unknown := sorted(fields.keys() - {field.name for field in known}):
        raise ValueError(f"This release does not know the waveform's {unknown[0]!r:.40}.")
    checks.number("chip_rate", fields["chip_rate"], 1, 1e10)
    return Waveform(**fields)


def _time(text: Any) -> Time | None:
    """The fraction is read apart, because `datetime` would round it to a microsecond."""
    if not isinstance(text, str):
        return None
    digits = _FRACTION.search(text := text[:64].strip().upper())
    try:
        moment = datetime.fromisoformat(_FRACTION.sub("", text))
    except ValueError:
        return None
    fraction = float(f"0.{digits[1][:15]}") if digits else moment.microsecond / 1e6
    return calendar_time(*moment.timetuple()[:6], fraction=fraction, zone=moment.tzinfo or UTC)
