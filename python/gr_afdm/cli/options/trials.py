"""From the options of `afdm simulate` to its trials: every combination of the listed values."""

import dataclasses
import itertools
import json
import logging
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from gr_afdm import checks
from gr_afdm.channel.profiles import DOPPLER
from gr_afdm.cli.options.channel import fading_options
from gr_afdm.cli.options.quantity import UNITS, quantity
from gr_afdm.cli.options.settings import Settings
from gr_afdm.cli.options.user_functions import method_named
from gr_afdm.link.schemes import DEFAULT_SCHEME, SCHEMES, modulation_of
from gr_afdm.methods import EQUALIZERS, ESTIMATORS, Method, option_names, resolve
from gr_afdm.study.sweeps.packets import PacketTrial
from gr_afdm.study.sweeps.sweep import MAX_POINTS
from gr_afdm.study.sweeps.symbols import BOUND, KNOWN, SymbolTrial
from gr_afdm.study.sweeps.trial import Trial
from gr_afdm.waveform import Waveform

log = logging.getLogger("gr_afdm")

# The keys of a settings file: for every metric, for packet loss, and for its channel's paths.
_BOTH = "snr", "paths", "estimator", "equalizer"
_LOSS = "mcs", "packet_size", "doppler", "carrier_offset", "clock_ppm", "retries"
_FADING = "profile", "path", "delay_spread", "k_factor", "doppler_rate", "pass_time"
_FIELDS = tuple(field.name for field in dataclasses.fields(Waveform))


def make_trials(
    waveform: Waveform, metric: str, given: Mapping[str, Any], settings: Settings | None = None
) -> list[Trial]:
    """The sweep's points, curve by curve. Combinations with the same effect are one point.

    Args:
        given: The text of each option that was typed.
        settings: A settings file's tables, which supply the options that were not.
    """
    checks.choice("metric", metric, ("ber", "nmse", "loss"))
    unread = {"snr": "0:20:5", **(_from_file(settings, metric, given) if settings else {}), **given}
    changes = dict(map(_change, unread.pop("changes", None) or ()))
    make = _packet_trials if metric == "loss" else _symbol_trials
    trials = make(waveform, metric, changes, unread)
    return list({json.dumps(trial.settings()): trial for trial in trials}.values())


def _from_file(settings: Settings, metric: str, given: Mapping[str, Any]) -> dict[str, Any]:
    """A file's values as the options of this metric. It warns of those that cannot apply."""
    left = settings["packets"] | settings["receiver"] | settings["channel"]
    listed = _BOTH + _LOSS if metric == "loss" else _BOTH
    options: dict[str, Any] = {key: str(left.pop(key)) for key in listed if key in left}
    if metric == "loss":
        fading = {key: left.pop(key) for key in _FADING if key in left}
        if "channel" in given:  # It replaces the file's profile or fixed paths.
            fading = {key: fading[key] for key in fading.keys() - {"profile", "path"}}
        options["fading"] = fading_options(**fading)
        if isinstance(options["fading"].get("profile"), str):
            options["channel"] = options["fading"].pop("profile")
    elif "mcs" in left:
        options["modulation"] = modulation_of(checks.choice("mcs", left.pop("mcs"), SCHEMES))
    if unused := [key for key in left if key not in ("seed", "gap", "level")]:
        advice = " Use --metric loss." if set(unused) & {*_LOSS, *_FADING} else ""
        log.warning(f"These settings do not apply to this sweep: {', '.join(unused)}.{advice}")
    return options


def _symbol_trials(
    waveform: Waveform, metric: str, changes: dict[str, list[Any]], unread: dict[str, Any]
) -> Iterator[Trial]:
    axes: dict[str, Sequence[Any]] = {
        "estimator": _methods(unread.pop("estimator", "mf-gfs")),
        "equalizer": _methods(unread.pop("equalizer", "lmmse")),
        "refinements": _counts("--refinements", unread.pop("refinements", "0")),
        "modulation": _words(unread.pop("modulation", "qpsk")),
        "paths": _counts("--paths", unread.pop("paths", "5")),
        "channel": [
            None if name == "uniform" else name
            for name in _methods(unread.pop("channel", "uniform"))
        ],
    }
    snrs = number_list("--snr", unread.pop("snr"), "DB")
    flags = {name: unread.pop(name, False) for name in ("fractional_delay", "known_noise")}
    _refuse_unread(unread, metric)
    takes = {
        (kind, method): _options(kind, table, method)
        for kind, table in (("estimator", ESTIMATORS), ("equalizer", EQUALIZERS))
        for method in axes[kind]
    }
    _check_changes(changes, [name for names in takes.values() for name in names])
    for fields, change, snr in _combinations(axes, changes, snrs):
        options: dict[str, Any] = {
            f"{kind}_options": {n: v for n, v in change.items() if n in takes[kind, fields[kind]]}
            for kind in ("estimator", "equalizer")
        }
        changed = _changed(waveform, change)
        yield SymbolTrial(changed, snr, metric=metric, **fields, **flags, **options)


def _packet_trials(
    waveform: Waveform, metric: str, changes: dict[str, list[Any]], unread: dict[str, Any]
) -> Iterator[Trial]:
    doppler = unread.pop("doppler", None)
    axes: dict[str, Sequence[Any]] = {
        "channel": _words(unread.pop("channel", "rayleigh")),
        "mcs": _words(unread.pop("mcs", DEFAULT_SCHEME)),
        "packet_size": number_list("--packet-size", unread.pop("packet_size", "500"), "BYTES"),
        "paths": _counts("--paths", unread.pop("paths", "5")),
        "carrier_offset": number_list(
            "--carrier-offset", unread.pop("carrier_offset", "0"), "DOPPLER"
        ),
        "clock_ppm": number_list("--clock-ppm", unread.pop("clock_ppm", "0"), "PPM"),
        "doppler": [DOPPLER] if doppler is None else number_list("--doppler", doppler, "DOPPLER"),
        **{key: _methods(unread.pop(key)) for key in ("estimator", "equalizer") if key in unread},
        "retries": _counts("retries", unread.pop("retries", str(PacketTrial.retries))),
        "fading": [unread.pop("fading", {})],
    }
    snrs = number_list("--snr", unread.pop("snr"), "DB")
    _refuse_unread(unread, metric)
    _check_changes(changes, ())
    for fields, change, snr in _combinations(axes, changes, snrs):
        yield PacketTrial(_changed(waveform, change), snr, **fields)


def _combinations(
    axes: Mapping[str, Sequence[Any]], changes: Mapping[str, Sequence[Any]], snrs: list[float]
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
    if "subcarriers" in fields:
        fields.setdefault("c2", None)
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


def _refuse_unread(unread: Mapping[str, Any], metric: str) -> None:
    for name in unread:
        raise ValueError(f"--{name.replace('_', '-')} does not apply to --metric {metric}.")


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


def _counts(flag: str, text: str) -> list[int]:
    return [checks.integer(flag, number) for number in number_list(flag, text, "COUNT")]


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


def _methods(text: str) -> list[Method]:
    return [method_named(word) for word in _words(text)]
