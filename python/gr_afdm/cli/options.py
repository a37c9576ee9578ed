"""Options that several commands share."""

import functools
import inspect
import re
from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from gr_afdm.waveform import Waveform

_PREFIXES = {"G": 9, "M": 6, "k": 3, "K": 3, "": 0, "m": -3, "u": -6, "µ": -6, "μ": -6, "n": -9}
_QUANTITY = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+))(?:[eE]([-+]?\d{1,3}))? ?([GMkKmuµμn]?)(.*)")
_UNITS = ("", "hz", "s", "s/s", "sps")


def quantity(text: str | float) -> float:
    """Read a number as engineers type it: 2000000.0, 2e6, 2M, 433.92 MHz, 5us."""
    match = _QUANTITY.fullmatch(str(text).strip())
    if not match or match[4].lower() not in _UNITS:
        raise typer.BadParameter(f"{text!r} is not a number. Write it like 2000000, 2e6 or 2M.")
    return float(f"{match[1]}e{int(match[2] or 0) + _PREFIXES[match[3]]}")


def option(panel: str, text: str, *names: str, **settings: Any) -> Any:
    """An option, with its help text, in a panel of `--help`."""
    return typer.Option(*names, help=text, rich_help_panel=panel, **settings)


def measure(panel: str, text: str, unit: str, *names: str, **settings: Any) -> Any:
    """An option that takes a `quantity`."""
    return option(panel, text, *names, parser=quantity, metavar=unit, **settings)


def grouped(**groups: Callable[..., Any]) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Let a command take a group of options as one value.

    A group is a function whose parameters are options. With `@grouped(waveform=f)`, the command
    gains f's options, and its parameter `waveform` gets what f returns.
    """

    def decorate(command: Callable[..., Any]) -> Callable[..., Any]:
        members = {name: inspect.signature(group).parameters for name, group in groups.items()}
        own = [p for p in inspect.signature(command).parameters.values() if p.name not in groups]
        every = [*own, *(p for parameters in members.values() for p in parameters.values())]

        @functools.wraps(command)
        def run(**values: Any) -> Any:
            made = {
                name: groups[name](**{key: values.pop(key) for key in parameters})
                for name, parameters in members.items()
            }
            return command(**values, **made)

        parameters = [p.replace(kind=p.KEYWORD_ONLY) for p in every]
        vars(run)["__signature__"] = inspect.Signature(parameters)
        del vars(run)["__wrapped__"]
        run.__annotations__ = {p.name: p.annotation for p in parameters}
        return run

    return decorate


def given(**values: Any) -> dict[str, Any]:
    """The values that the user set."""
    return {name: value for name, value in values.items() if value is not None}


AsJson = Annotated[bool, option("Report", "Print one JSON object instead.", "--json")]
Seed = Annotated[int, option("Channel", "The same seed gives the same draws.")]


def _load_settings(context: typer.Context, name: str | None) -> str | None:
    """Make a file's values the defaults of the command's other options."""
    if name is not None:
        from gr_afdm.cli.settings import defaults_for, read_settings

        context.default_map = defaults_for(str(context.command.name), read_settings(name))
    return name


SettingsFile = Annotated[
    str | None,
    option(
        "Settings",
        "A TOML file of defaults for these options, which both ends can share.",
        metavar="FILE",
        callback=_load_settings,
        is_eager=True,
    ),
]


def waveform_options(default: str) -> Callable[..., "Waveform"]:
    """The group that makes a Waveform: a preset, and changes to it."""
    panel = "Waveform"

    def group(
        preset: Annotated[
            str, option(panel, "paper or sdr; the options below change it.")
        ] = default,
        subcarriers: Annotated[int | None, option(panel, "N, the chirps in a symbol.")] = None,
        max_delay: Annotated[int | None, option(panel, "The longest delay, in chips.")] = None,
        max_doppler: Annotated[
            int | None, option(panel, "The largest Doppler shift, in subcarriers.")
        ] = None,
        doppler_guard: Annotated[
            int | None, option(panel, "ξ, extra subcarriers for fractional Doppler.")
        ] = None,
        pilot_boost: Annotated[
            float | None, option(panel, "The pilot's energy over a data symbol's.", metavar="DB")
        ] = None,
        rolloff: Annotated[
            float | None, option(panel, "Use a root-raised-cosine pulse of this roll-off.")
        ] = None,
        settings: SettingsFile = None,
        context: typer.Context = None,  # type: ignore[assignment]
    ) -> "Waveform":
        from gr_afdm import checks
        from gr_afdm.waveform import PRESETS, Waveform

        # For the commands that have no option for the rate.
        filed = context.default_map or {} if settings else {}
        half = filed["sample_rate"] / 2 if "sample_rate" in filed else None
        changes = given(
            chip_rate=filed.get("chip_rate", half),
            subcarriers=subcarriers,
            max_delay=max_delay,
            max_doppler=max_doppler,
            doppler_guard=doppler_guard,
            pilot_boost_db=pilot_boost,
            rolloff=rolloff,
        )
        return Waveform(**PRESETS[checks.choice("preset", preset, PRESETS)] | changes)

    return group
