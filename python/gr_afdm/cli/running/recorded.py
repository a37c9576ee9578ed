"""Settle what a recording states against the options, and note where each value came from."""

import dataclasses
import logging
from typing import Any

from gr_afdm.cli.options.common import FromSettings
from gr_afdm.cli.options.quantity import in_chips
from gr_afdm.cli.options.waveform import choices_of
from gr_afdm.cli.running.rates import Rates
from gr_afdm.endpoints.recordings.retuning import FixedCentre
from gr_afdm.endpoints.streams import SampleReader
from gr_afdm.waveform import Waveform

log = logging.getLogger("gr_afdm")

DEFAULT, SETTINGS = "the default", "the settings file"


def settle_rates(
    reader: SampleReader, name: str, waveform: Waveform, rates: Rates, needs_rate: bool
) -> tuple[Waveform, float]:
    """The waveform to receive and the sample rate. `reader` is updated to agree with them.

    Args:
        needs_rate: Refuse an input whose rate nothing gives.
    """
    stated, given, origins = reader.sample_rate, rates.sample_rate, dict(reader.origins)
    doubt = getattr(reader, "doubts", {}).get("sample_rate")
    if stated and doubt and given is None:
        log.warning("%s does not state its sample rate. %s", name, doubt)
    elif doubt:
        stated = None
    if stated is None and given is None and needs_rate:
        problem = " ".join(filter(None, (f"{name} does not state its sample rate.", doubt)))
        raise ValueError(f"{problem} Give --sample-rate, such as 2M.")

    chip_rate, origins["chip_rate"] = rates.chip_rate, "--chip-rate" if rates.chip_rate else DEFAULT
    if stated and isinstance(given, FromSettings):  # That rate is a radio's, not this file's.
        if not chip_rate:
            chip_rate, origins["chip_rate"] = given / 2, SETTINGS
        given = None
    if given:
        origins["sample_rate"] = _origin(given, "--sample-rate")
        if stated and abs(stated / given - 1) > 1e-9:
            text = "%s states %.10g samples a second; using %.10g as told."
            log.warning(text, name, stated, given)
    elif not stated:
        origins["sample_rate"] = DEFAULT
    if reader.waveform is not None and not rates.chip_rate:
        # A corrected sample rate corrects the chip rate in proportion.
        chip_rate = reader.waveform.chip_rate * (given / stated if given and stated else 1)
        origins["chip_rate"] = origins["waveform"]
    elif isinstance(rates.chip_rate, FromSettings):
        origins["chip_rate"] = SETTINGS

    rate = given or stated or 2 * (chip_rate or waveform.chip_rate)
    waveform = _waveform(reader.waveform, waveform, chip_rate or rate / 2, origins)
    waveform, rate = Rates(given, chip_rate).settle(waveform, stated)
    if reader.waveform is not None:
        _warn_of_changes(name, reader.waveform, waveform, bool(rates.chip_rate))
        reader.waveform = waveform
    guessed = bool(doubt) or not stated or reader.rate_is_guess
    reader.rate_is_guess = guessed and not (given or rates.chip_rate)
    reader.sample_rate, reader.origins = rate, origins
    return waveform, rate


def _waveform(
    stated: Waveform | None, chosen: Waveform, chip_rate: float, origins: dict[str, str]
) -> Waveform:
    """A preset replaces the recording's waveform. Any other option changes one of its fields."""
    preset, changes = choices_of(chosen)
    if "max_delay" in changes:  # A time can be turned into chips only now.
        changes = changes | {"max_delay": in_chips(changes["max_delay"], chip_rate)}
    if stated is None or preset:
        origins["waveform"] = "the options" if preset or changes else DEFAULT
        stated = chosen
    elif changes:
        origins["waveform"] += " and the options"
    fields: dict[str, Any] = dataclasses.asdict(stated)
    if stated.c2 == dataclasses.replace(stated, c2=None).c2:  # type: ignore[arg-type]
        del fields["c2"]  # Its default follows the number of subcarriers.
    return Waveform(**fields | changes)


def _warn_of_changes(name: str, stated: Waveform, used: Waveform, with_chip_rate: bool) -> None:
    before, after = dataclasses.asdict(stated), dataclasses.asdict(used)
    unremarked = ("c2",) if with_chip_rate else ("c2", "chip_rate")
    if changed := [key for key in before if before[key] != after[key] and key not in unremarked]:
        lists = (", ".join(f"{key} {side[key]}" for key in changed) for side in (before, after))
        log.warning("%s states %s; using %s as told.", name, *lists)


def tune(
    reader: SampleReader,
    name: str,
    waveform: Waveform,
    frequency: float | None,
    shift: float | None,
) -> SampleReader:
    """Set where the signal lies in a recording whose rate is settled.

    Args:
        frequency: The signal's, if the user gave it.
        shift: The signal's distance from the centre, if the user gave it. It overrides both.
    """
    origins = reader.origins = dict(reader.origins)
    centre, rate = reader.frequency, reader.sample_rate
    assert rate is not None
    if shift is not None:
        reader.shift, origins["shift"] = shift, _origin(shift, "--frequency-shift")
    if frequency is None:
        return reader
    origin = _origin(frequency, "--frequency")
    centres = getattr(reader, "frequencies", ()) or (() if centre is None else (centre,))
    nearest = min(centres, key=lambda tuned: abs(frequency - tuned), default=None)
    if nearest is None or abs(frequency - nearest) > max(rate / 2, abs(shift or 0)):
        if centre is not None:
            text = "%s is centred on %.10g Hz and cannot hold --frequency, so %.10g is taken as "
            log.warning(text + "its true centre.", name, centre, frequency)
        elif doubt := getattr(reader, "doubts", {}).get("frequency"):
            log.warning("%s is taken to be centred on --frequency. %s", name, doubt)
        reader.frequency, origins["frequency"] = frequency, origin
    elif shift is not None:
        if min(abs(frequency - nearest), abs(frequency - nearest - shift)) > 0.5:
            text = "%s is centred on %.10g Hz. Using --frequency-shift, and not --frequency."
            log.warning(text, name, nearest)
    else:
        # `afdm tx --frequency F --frequency-shift S` is heard with --frequency F too.
        if not (reader.shift and frequency == nearest):
            reader.shift, origins["shift"] = frequency - nearest, origin
        return FixedCentre(reader, nearest, waveform.bandwidth)
    return reader


def _origin(value: float, option: str) -> str:
    return SETTINGS if isinstance(value, FromSettings) else option
