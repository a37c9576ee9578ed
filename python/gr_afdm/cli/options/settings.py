"""The settings file: TOML whose keys are options. docs/commands.md lists them."""

import difflib
import io
import json
from collections.abc import Collection
from pathlib import Path
from typing import Any

from gr_afdm.cli.options.quantity import UNITS, quantity
from gr_afdm.methods import EQUALIZERS, ESTIMATORS
from gr_afdm.storage.guard import declare_input

VERSION = 1
MAX_BYTES = 1 << 16

# A key's kind is one of `quantity.UNITS`, one of these, or a table of the words that it may be.
WORD, TEXT, TEXTS, SWITCH = "word", "text", "texts", "switch"
Kind = str | Collection[str]

_TUNING: dict[str, Kind] = {
    "frequency": "HZ",
    "gain": "DB",
    "antenna": TEXT,
    "lo_offset": "HZ",
    "ppm": "PPM",
    "bandwidth": "HZ",
    "channel": TEXT,
    "subdevice": TEXT,
    "clock_source": TEXT,
    "time_source": TEXT,
}
TABLES: dict[str, dict[str, Kind]] = {
    "waveform": {
        "preset": WORD,
        "subcarriers": "COUNT",
        "max_delay": "CHIPS_OR_TIME",
        "max_doppler": "COUNT",
        "doppler_guard": "COUNT",
        "pilot_boost": "DB",
        "pilot_guard": "COUNT",
        "rolloff": "NUMBER",
        "c1": TEXT,
        "c2": TEXT,
        "chip_rate": "CHIP_RATE",
    },
    "packets": {
        "mcs": WORD,
        "packet_size": "BYTES",
        "gap": "TIME_OR_CHIPS",
        "whole_file": SWITCH,
        "redundancy": "NUMBER",
        "waveform": WORD,
        "papr": TEXT,
    },
    "link": {"reliable": SWITCH, "half_duplex": SWITCH, "link_number": "COUNT"},
    "radio": {"sample_rate": "SAMPLE_RATE", "frequency": "HZ"},
    "tx": _TUNING | {"lead_in": "SECONDS"},
    "rx": _TUNING,
    # Built-in names only. A settings file is shared with others, so it must never load code.
    "receiver": {
        "estimator": ESTIMATORS,
        "equalizer": EQUALIZERS,
        "retries": "COUNT",
        "suppress_interference": SWITCH,
    },
    "channel": {
        "snr": "DB",
        "profile": WORD,
        "paths": "COUNT",
        "path": TEXTS,
        "doppler": "DOPPLER",
        "delay_spread": "SECONDS",
        "k_factor": "DB",
        "doppler_rate": "HZ/S",
        "pass_time": "SECONDS",
        "carrier_offset": "DOPPLER",
        "clock_ppm": "PPM",
        "interferer": TEXTS,
        "backoff": "DB",
        "phase_noise": "DOPPLER",
        "iq_imbalance": TEXT,
        "antennas": "COUNT",
        "second_gain": "DB",
        "second_snr": "DB",
        "level": "DBFS",
        "seed": "COUNT",
    },
}
# The tables that each command reads, besides [waveform] and [radio].
_READS = {
    "tx": ("packets", "tx"),
    "rx": ("packets", "receiver", "rx"),
    "link": ("packets", "receiver", "link"),
    "measure": ("receiver", "rx"),
    "channel": ("channel",),
    "loopback": ("packets", "receiver", "channel"),
}

Settings = dict[str, dict[str, Any]]


def read_settings(name: str) -> Settings:
    """Every table of TABLES, with the values that a file gives it."""
    declare_input(name)
    with Path(name).open("rb") as file:
        data = file.read(MAX_BYTES + 1)
    try:
        return parse_settings(data)
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from None


def parse_settings(data: bytes) -> Settings:
    """As `read_settings`, from a file's bytes."""
    import tomllib

    if len(data) > MAX_BYTES:
        raise ValueError(f"A settings file has at most {MAX_BYTES >> 10} kB. Is this one?")
    try:
        document = tomllib.loads(_text(data))
    except (ValueError, RecursionError) as error:
        raise ValueError(f'This is not TOML: {error}. Text needs quotes, as in "2M".') from None
    version = document.pop("version", None)
    if version is None:
        raise ValueError(f"The file has no version. Start it with the line: version = {VERSION}")
    if version not in (VERSION, str(VERSION)):
        raise ValueError(f"The version is {version!r:.20}. This release reads version {VERSION}.")
    settings: Settings = {table: {} for table in TABLES}
    for title, values in document.items():
        if not isinstance(values, dict):
            raise ValueError(_misplaced(_plain(title), None))
        if (table := _plain(title)) not in TABLES:
            raise ValueError(f"Unknown table {title!r:.40}. Use one of: {', '.join(TABLES)}.")
        for word, value in values.items():
            if (key := _plain(word)) not in TABLES[table]:
                raise ValueError(_misplaced(key, table))
            if key in settings[table]:
                raise ValueError(f"[{table}] gives {key} twice. Remove one.")
            settings[table][key] = _value(f"[{table}] {key}", value, TABLES[table][key])
    return settings


def defaults_for(command: str, settings: Settings) -> dict[str, Any]:
    """Defaults by option name. The command ignores those that it has no option for."""
    # The file describes a radio link, whichever command reads it.
    defaults = {"preset": "sdr"} | settings["waveform"] | settings["radio"]
    for table in _READS.get(command, ()):
        defaults |= settings[table]
    if "waveform" in defaults:  # In the commands, that name is the `Waveform`'s.
        defaults["kind"] = defaults.pop("waveform")
    if command == "link":
        for end in ("tx", "rx"):
            tuning = settings["radio"] | settings[end]
            defaults |= {f"{end}_{key}": value for key, value in tuning.items()}
    if command == "simulate" and "seed" in settings["channel"]:  # `trials` takes the other keys.
        defaults["seed"] = settings["channel"]["seed"]
    if command == "info" and "frequency" in defaults:
        defaults["carrier"] = defaults["frequency"]
    return defaults


def _text(data: bytes) -> str:
    """Only comments can be other than ASCII, so a legacy code page does no harm."""
    text = io.TextIOWrapper(io.BytesIO(data), json.detect_encoding(data), "replace").read()
    return text.rstrip("\x1a").replace("\xa0", " ")  # DOS's end mark, and a web page's spaces


def _plain(key: str) -> str:
    return key.strip().lower().replace("-", "_")


def _misplaced(key: str, table: str | None) -> str:
    if homes := [f"[{name}]" for name, keys in TABLES.items() if key in keys]:
        return f"{key} belongs under {' or '.join(homes)}. Move it there."
    known = TABLES[table] if table else [name for keys in TABLES.values() for name in keys]
    if close := difflib.get_close_matches(key[:40], known, 1):
        return f"Unknown setting {key!r:.40}. Did you mean {close[0]}?"
    choices = ", ".join(known) if table else f"those under [{'], ['.join(TABLES)}]"
    return f"Unknown setting {key!r:.40}. Use one of: {choices}."


def _value(name: str, value: Any, kind: Kind) -> Any:
    """Check one value, and give it the type that its option has."""
    if not isinstance(kind, str):
        if (word := str(value).strip().lower()) in kind:
            return word
        wanted = f"one of: {', '.join(kind)}. A settings file cannot name your own code"
    elif kind in UNITS:
        return quantity(value, kind, name)
    elif kind == SWITCH:
        if (word := str(value).strip().lower()) in ("true", "false"):
            return word == "true"
        wanted = "true or false"
    elif kind == TEXTS:
        texts = [value] if isinstance(value, str) else value
        if isinstance(texts, list) and all(isinstance(text, str) for text in texts):
            return texts
        wanted = 'a list of text, such as ["2us,-800,-3"]'
    elif isinstance(value, str) or (kind == TEXT and type(value) in (int, float)):
        return str(value).strip().lower() if kind == WORD else str(value).strip()
    else:
        wanted = "text in quotes"
    raise ValueError(f"{name} is {value!r:.40}. Use {wanted}.")
