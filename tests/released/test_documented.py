"""The names, flags and Companion blocks that a released manual shows are still there."""

import inspect
import pkgutil
import tomllib
from pathlib import Path

import pytest
import typer.main
import yaml

from gr_afdm.cli.app import app

DOCUMENTED = tomllib.loads(Path(__file__).with_name("documented.toml").read_text())


@pytest.mark.parametrize(("name", "shown"), DOCUMENTED["names"].items())
def test_a_name_keeps_its_documented_parameters_and_members(name, shown):
    module, _, attribute = f"gr_afdm.{name}".rpartition(".")
    value = pkgutil.resolve_name(f"{module}:{attribute}")
    parameters = inspect.signature(value.__init__ if inspect.isclass(value) else value).parameters
    assert set(shown.split()) <= {*parameters, *(f".{member}" for member in dir(value))}


@pytest.mark.parametrize(("command", "shown"), DOCUMENTED["flags"].items())
def test_a_command_keeps_its_documented_flags(command, shown):
    options = typer.main.get_command(app).commands[command].params
    assert set(shown.split()) <= {flag for o in options for flag in (*o.opts, *o.secondary_opts)}


@pytest.mark.parametrize(("block", "shown"), DOCUMENTED["grc"].items())
def test_a_companion_block_keeps_its_parameters(block, shown):
    text = (Path(__file__).parents[2] / "grc" / f"{block}.block.yml").read_text()
    assert set(shown.split()) <= {each["id"] for each in yaml.safe_load(text)["parameters"]}
