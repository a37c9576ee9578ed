"""The list of commands."""

from importlib import import_module
from typing import Annotated

import typer

import gr_afdm
from gr_afdm.cli.help import Command, Group

COMMANDS = {
    "Try it": ("loopback", "info", "companion"),
    "Packet radio": ("tx", "rx", "channel", "link", "air", "monitor"),
    "Research": ("measure", "sense", "simulate", "reproduce", "compare"),
    "This machine": ("doctor", "bench"),
}
"""Each is the function of that name in the module of that name."""

app = typer.Typer(
    name="afdm",
    cls=Group,
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode="rich",
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"afdm {gr_afdm.__version__}")
        raise typer.Exit


@app.callback()
def _main(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """AFDM for GNU Radio: a chirp modem for channels with delay and Doppler."""


for _panel, _names in COMMANDS.items():
    for _name in _names:
        _command = getattr(import_module(f"gr_afdm.cli.commands.{_name}"), _name)
        app.command(cls=Command, rich_help_panel=_panel)(_command)
