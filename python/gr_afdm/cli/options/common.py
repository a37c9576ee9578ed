"""Options that several commands share."""

import functools
import inspect
from collections.abc import Callable
from typing import Annotated, Any

import typer

from gr_afdm.cli.options.quantity import UNITS, quantity


def option(panel: str, text: str, *names: str, **settings: Any) -> Any:
    """An option, with its help text, in a panel of `--help`."""
    return typer.Option(*names, help=text, rich_help_panel=panel, **settings)


def measure(panel: str, text: str, unit: str, *names: str, **settings: Any) -> Any:
    """An option that takes a `quantity` in one of `UNITS`."""

    def parse(value: str | float) -> float:
        try:
            return quantity(value, unit, "It")
        except ValueError as error:
            raise typer.BadParameter(str(error)) from None

    return option(panel, text, *names, parser=parse, metavar=UNITS[unit].metavar, **settings)


class FromSettings(float):
    """A value from the settings file. A recording's own sample rate overrides one of these."""


def mark_origin(
    context: typer.Context, param: typer.CallbackParam, value: float | None
) -> float | None:
    """An option's callback: a value that the settings file gave becomes a `FromSettings`."""
    source = context.get_parameter_source(str(param.name))
    if value is not None and source and source.name == "DEFAULT_MAP":
        return FromSettings(value)
    return value


def grouped(**groups: Callable[..., Any]) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Let a command take a group of options as one value.

    A group is a function whose parameters are options. With `@grouped(waveform=f)`, the command
    gains f's options, and its parameter `waveform` gets what f returns. The command and any of its
    groups may take Typer's `context`.
    """

    def decorate(command: Callable[..., Any]) -> Callable[..., Any]:
        members = {name: inspect.signature(group).parameters for name, group in groups.items()}
        own = [p for p in inspect.signature(command).parameters.values() if p.name not in groups]
        every = [*own, *(p for parameters in members.values() for p in parameters.values())]
        contexts = [p for p in every if p.name == "context"]
        every = [p for p in every if p.name != "context"] + contexts[:1]

        @functools.wraps(command)
        def run(**values: Any) -> Any:
            made = {
                name: groups[name](**{key: values[key] for key in parameters})
                for name, parameters in members.items()
            }
            return command(**{p.name: values[p.name] for p in own}, **made)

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
    """Make a file's values the defaults of the other options. `context.meta` keeps its tables."""
    if name is not None:
        from gr_afdm.cli.options.settings import defaults_for, read_settings

        settings = context.meta["settings"] = read_settings(name)
        context.default_map = defaults_for(str(context.command.name), settings)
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
