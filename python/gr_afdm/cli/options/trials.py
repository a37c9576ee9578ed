"""From the options of `afdm simulate` to its trials: every combination of the listed values."""

import dataclasses
import itertools
import json
import math
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from gr_afdm import checks
from gr_afdm.channel.profiles import check_profile
from gr_afdm.cli.options.channel import fading_options, fault_options
from gr_afdm.cli.options.quantity import UNITS, quantity
from gr_afdm.cli.options.settings import Settings
from gr_afdm.cli.options.user_functions import method_named
from gr_afdm.link.schemes import SCHEMES, modulation_of
from gr_afdm.methods import EQUALIZERS, ESTIMATORS, Method, option_names, resolve
from gr_afdm.study.sweeps.channels import WINDOW_MODELS
from gr_afdm.study.sweeps.packets import PacketTrial
from gr_afdm.study.sweeps.sweep import MAX_POINTS
from gr_afdm.study.sweeps.symbols import BOUND, KNOWN, SymbolTrial
from gr_afdm.study.sweeps.trial import Trial, settings_of
from gr_afdm.study.sweeps.waveforms import WaveformTrial
from gr_afdm.waveform import Waveform

# Each option that takes a list: the trial's field, and the unit if it is a number.
_LISTS = {
    "kinds": ("kind", None),
    "estimator": ("estimator", None),
    "equalizer": ("equalizer", None),
    "refinements": ("refinements", "COUNT"),
    "modulation": ("modulation", None),
    "channel": ("channel", None),
    "mcs": ("mcs", None),
    "packet_size": ("packet_size", "BYTES"),
    "paths": ("paths", "COUNT"),
    "carrier_offset": ("carrier_offset", "DOPPLER"),
    "clock_ppm": ("clock_ppm", "PPM"),
    "doppler": ("doppler", "DOPPLER"),
    "backoff": ("backoff_db", "DB"),
    "retries": ("retries", "COUNT"),
}
# The options that only some channels use, and their names in the results.
_CHANNELS_OWN = {"paths": "paths", "doppler": "doppler_hz"}
# A settings file's keys: the channel's, a radio's faults, and those that change no error rate.
_FADING = "profile", "path", "delay_spread", "k_factor", "doppler_rate", "pass_time"
_FAULTS = "interferer", "phase_noise", "iq_imbalance"
_HARMLESS = "seed", "gap", "level", "whole_file", "redundancy"
_PACKETS_OWN = "packet_size", "retries", "suppress_interference"
_NEUTRAL = {"antennas": 1, "carrier_offset": 0, "clock_ppm": 0, "phase_noise": 0, "interferer": []}
_FIELDS = tuple(field.name for field in dataclasses.fields(Waveform))

_Axes = Mapping[str, Sequence[Any]]


def make_trials(
    waveform: Waveform, metric: str, given: Mapping[str, Any], settings: Settings | None = None
) -> list[Trial]:
    """The sweep's points, curve by curve. Combinations with the same effect are one point.

    Args:
        given: The text of each list that was typed, and the value of each other field of a trial.
        settings: A settings file's tables, which supply the options that were not typed.

    Raises:
        ValueError: An option or a setting would be left out, which would give a wrong figure.
    """
    checks.choice("metric", metric, ("ber", "nmse", "loss"))
    options = {
        "snr": "0:20:5",
        **(_from_file(settings, metric, given) if settings else {}),
        **given,
    }
    snrs = number_list("--snr", options.pop("snr"), "DB")
    changes = dict(map(_change, options.pop("changes", None) or ()))
    axes = dict(_axis(name, options[name], metric) for name in _LISTS | options if name in options)
    make = _packet_trials if metric == "loss" else _symbol_trials
    trials = list(make(waveform, metric, axes, changes, snrs))
    stored = settings_of(trials)
    for name, key in _CHANNELS_OWN.items():
        if any(axes[name] if name in given else ()) and not any(key in each for each in stored):
            raise ValueError(f"--{name} does not apply to this channel, which has its own.")
    return list(dict(zip(map(json.dumps, stored), trials, strict=True)).values())


def _from_file(settings: Settings, metric: str, given: Mapping[str, Any]) -> dict[str, Any]:
    """A file's values as the options of this metric."""
    every = settings["packets"] | settings["receiver"] | settings["channel"]
    ignored = _HARMLESS if metric == "loss" else _HARMLESS + _PACKETS_OWN
    left = {k: v for k, v in every.items() if k not in ignored and v != _NEUTRAL.get(k)}
    if "waveform" in left:  # A trial's field of that name is the symbol's layout.
        left["kinds"] = left.pop("waveform")
    fading = {key: left.pop(key) for key in _FADING if key in left}
    if "channel" in given:  # It replaces the file's profile or fixed paths.
        fading = {key: fading[key] for key in fading.keys() - {"profile", "path"}}
    options: dict[str, Any] = {"fading": fading_options(**fading)}
    if isinstance(options["fading"].get("profile"), str):
        options["channel"] = options["fading"].pop("profile")
    elif fading:
        options["channel"] = "rayleigh"
    if metric == "loss":
        options["faults"] = fault_options(**{key: left.pop(key) for key in _FAULTS if key in left})
    elif "mcs" in left:
        options["modulation"] = modulation_of(checks.choice("mcs", left.pop("mcs"), SCHEMES))
    if unused := [key for key in left if key != "snr" and not _applies(key, metric)]:
        for_packets = all(key in _FAULTS or _applies(key, "loss") for key in unused)
        raise ValueError(
            f"This sweep cannot apply these settings: {', '.join(unused)}. "
            f"Remove them{', or use --metric loss' * for_packets}."
        )
    return options | {k: str(v) if k == "snr" or k in _LISTS else v for k, v in left.items()}


def _applies(name: str, metric: str) -> bool:
    trial = PacketTrial if metric == "loss" else WaveformTrial
    return _LISTS.get(name, [name])[0] in {field.name for field in dataclasses.fields(trial)}


def _axis(name: str, value: Any, metric: str) -> tuple[str, Sequence[Any]]:
    """An option as a trial's field, with its values."""
    flag = "--no-pilot" if name == "pilot" else f"--{name.replace('_', '-')}"
    if not _applies(name, metric):
        raise ValueError(f"{flag} does not apply to --metric {metric}.")
    if name not in _LISTS:
        return name, [value]
    field, unit = _LISTS[name]
    if name == "channel":  # A folder's name may hold commas and colons.
        return field, [
            _channel(word) for word in ([value] if Path(value).is_dir() else _words(value))
        ]
    if name == "kinds":
        return field, _words(value.lower())
    if unit is None:
        return field, [method_named(word) for word in _words(value)]
    numbers = number_list(flag, value, unit)
    return field, [checks.integer(flag, n) for n in numbers] if unit == "COUNT" else numbers


def _channel(word: str) -> Any:
    """A measured channel's folder is read here, once for all its points."""
    if word.lower() in WINDOW_MODELS:
        return word.lower()
    return check_profile(word) if Path(word).is_dir() else method_named(word)


def _symbol_trials(
    waveform: Waveform, metric: str, axes: _Axes, changes: _Axes, snrs: list[float]
) -> Iterator[Trial]:
    trial = WaveformTrial if "kind" in axes else SymbolTrial
    axes = {**axes, **{k: [getattr(trial, k)] for k in ("estimator", "equalizer") if k not in axes}}
    takes = {
        (kind, id(method)): _options(kind, table, method)
        for kind, table in (("estimator", ESTIMATORS), ("equalizer", EQUALIZERS))
        for method in axes[kind]
    }
    _check_changes(changes, [name for names in takes.values() for name in names])
    for fields, change, snr in _combinations(axes, changes, snrs):
        for kind in ("estimator", "equalizer"):
            own = takes[kind, id(fields[kind])]
            fields = fields | {f"{kind}_options": {n: v for n, v in change.items() if n in own}}
        yield trial(_changed(waveform, change), snr, metric=metric, **fields)


def _packet_trials(
    waveform: Waveform, metric: str, axes: _Axes, changes: _Axes, snrs: list[float]
) -> Iterator[Trial]:
    _check_changes(changes, ())
    for fields, change, snr in _combinations(axes, changes, snrs):
        yield PacketTrial(_changed(waveform, change), snr, **fields)


def _combinations(
    axes: _Axes, changes: _Axes, snrs: list[float]
) -> Iterator[tuple[dict[str, Any], dict[str, Any], float]]:
    count = math.prod(map(len, [*axes.values(), *changes.values(), snrs]))
    if count > MAX_POINTS:
        raise ValueError(f"The sweep has {count:,} points. The limit is {MAX_POINTS:,}.")
    first, second = (
        [dict(zip(lists, values, strict=True)) for values in itertools.product(*lists.values())]
        for lists in (axes, changes)
    )
    return itertools.product(first, second, snrs)


def _changed(waveform: Waveform, change: Mapping[str, Any]) -> Waveform:
    fields = {name: value for name, value in change.items() if name in _FIELDS}
    default: dict[str, Any] = {"c2": None}  # which follows N, unless the user chose another
    if waveform == dataclasses.replace(waveform, **default):
        fields = default | fields
    return dataclasses.replace(waveform, **fields)


def _options(kind: str, table: Mapping[str, str], method: Method) -> tuple[str, ...]:
    if kind == "estimator" and not callable(method):
        checks.choice(kind, method, (*table, KNOWN, BOUND))
        if method not in table:
            return ()
    return option_names(resolve(kind, table, method, {}))


def _check_changes(changes: Mapping[str, Any], options: Sequence[str]) -> None:
    for name in changes:
        checks.choice("name in --set", name, list(dict.fromkeys([*options, *_FIELDS])))


def _change(text: str) -> tuple[str, list[Any]]:
    name, _, values = text.partition("=")
    try:
        parsed = json.loads(f"[{values.lower()}]")
    except (ValueError, RecursionError):
        parsed = []
    if not parsed:
        raise ValueError(
            f"--set {text} is not understood. Write it like resolution=5,20, "
            "pulse_aware=true or 'fibonacci=[1,1,2,1]'."
        )
    return name.replace("-", "_"), parsed


def _words(text: str) -> list[str]:
    return [word.strip() for word in text.split(",")]


def number_list(flag: str, text: str, unit: str = "DB") -> list[float]:
    """Read "0,5,10", or "0:10:5", which includes its last value."""
    numbers = []
    for word in _words(text):
        try:
            parts = [quantity(part, unit) for part in word.split(":")]
            first, last, step = parts if len(parts) > 1 else (parts[0], parts[0], 1)
            steps = math.floor((last - first) / step + 1e-9)
        except (ValueError, ArithmeticError):
            steps = -1
        if not 0 <= steps < MAX_POINTS:
            raise ValueError(
                f"{flag} is {text!r}. Use numbers, such as 0,5,10, or FIRST:LAST:STEP, "
                f"for at most {MAX_POINTS:,} points. Each is {UNITS[unit].wanted}."
            )
        numbers += [round(first + i * step, 9) for i in range(steps + 1)]
    return numbers
