"""The options that design a waveform, and the settings file that keeps the result."""

import dataclasses
import re
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

import typer

from gr_afdm.cli.options.common import measure, option
from gr_afdm.cli.options.settings import VERSION

if TYPE_CHECKING:
    from gr_afdm.waveform import Waveform

LIGHT_KM_H = 299_792_458 * 3.6

_PANEL = "Design: give all three, and --carrier"
_FIELDS = (
    "subcarriers",
    "max_delay",
    "max_doppler",
    "doppler_guard",
    "pilot_boost_db",
    "pilot_guard",
    "rolloff",
)
_KM_H = {"": 1, "km/h": 1, "kmh": 1, "kph": 1, "m/s": 3.6, "km/s": 3600, "mph": 1.609344}
_SPEED = re.compile(r"(\d+\.?\d*(?:e[-+]?\d{1,2})?|\.\d+)\s*(\D*)", re.ASCII)


class Scenario(NamedTuple):
    """What a waveform is designed for. A value that the user left out is None."""

    speed_km_h: float | None
    delay_spread: float | None
    bandwidth: float | None


def _start_from_sdr(context: typer.Context, speed: str | None) -> str | None:
    """In a design, the waveform's other options change the packet preset and not the paper's."""
    if speed is not None and not context.default_map:
        context.default_map = {"preset": "sdr"}
    return speed


def scenario_options(
    speed: Annotated[
        str | None,
        option(
            _PANEL,
            "Of one end relative to the other: km/h, or m/s, km/s, mph.",
            metavar="KM/H",
            callback=_start_from_sdr,
            is_eager=True,
        ),
    ] = None,
    delay_spread: Annotated[
        float | None, measure(_PANEL, "From the first path to the last, such as 5us.", "SECONDS")
    ] = None,
    bandwidth: Annotated[
        float | None, measure(_PANEL, "What the signal may occupy, such as 1.25M.", "HZ")
    ] = None,
) -> Scenario | None:
    """None if the user asks for no design."""
    scenario = Scenario(None if speed is None else _km_h(speed), delay_spread, bandwidth)
    return None if scenario == (None, None, None) else scenario


def designed(
    scenario: Scenario, carrier: float | None, chip_rate: float | None, fixed: dict[str, Any]
) -> "Waveform":
    """The waveform for a scenario, with the fields that the user's other options have `fixed`."""
    from gr_afdm import checks
    from gr_afdm.link.design import design
    from gr_afdm.waveform import PRESETS

    speed, delay, bandwidth = scenario
    needed = {"--carrier": carrier, "--speed": speed, "--delay-spread": delay}
    needed["--bandwidth"] = chip_rate if bandwidth is None else bandwidth
    if missing := [flag for flag, value in needed.items() if value is None]:
        raise ValueError(
            f"A design also needs {' and '.join(missing)}, as in: "
            "--carrier 5.9G --speed 500 --delay-spread 2us --bandwidth 1.25M"
        )
    assert carrier is not None and speed is not None and delay is not None
    if fixed.keys() & {"max_delay", "max_doppler"}:
        raise ValueError("A design chooses max_delay, max_doppler and c1. Leave those out.")
    rolloff = fixed.get("rolloff", PRESETS["sdr"]["rolloff"])
    if bandwidth is not None:
        chip_rate = checks.number("--bandwidth", bandwidth, 10, 1e9) / (1 + rolloff)
    assert chip_rate is not None
    return design(chip_rate, delay, speed / LIGHT_KM_H * carrier, **fixed)


def settings_text(w: "Waveform", carrier: float | None, comment: str) -> str:
    """A settings file from which every command makes this waveform: a preset, and its changes."""
    from gr_afdm.waveform import Waveform

    name = "paper" if w.rolloff is None else "wide-doppler" if w.pilot_guard == 0 else "sdr"
    waveform = {"preset": f'"{name}"', "chip_rate": w.chip_rate}
    for field in _FIELDS:
        if getattr(w, field) != getattr(Waveform.preset(name), field):
            waveform[field.removesuffix("_db")] = getattr(w, field)
    if w.c2 != dataclasses.replace(w, c2=None).c2:  # type: ignore[arg-type]
        waveform["c2"] = w.c2
    radio = {"sample_rate": 2 * w.chip_rate, "frequency": carrier}
    lines = [f"# {comment}", f"version = {VERSION}"]
    for title, table in (("waveform", waveform), ("radio", radio)):
        lines += ["", f"[{title}]", *(f"{k} = {v}" for k, v in table.items() if v is not None)]
    return "\n".join(lines) + "\n"


def _km_h(text: str) -> float:
    match = _SPEED.fullmatch(text.strip().lower()[:100])
    if not match or match[2] not in _KM_H:
        raise ValueError(f"--speed is {text!r:.40}. Use km/h, such as 500, or 30m/s or 70mph.")
    return float(match[1]) * _KM_H[match[2]]
