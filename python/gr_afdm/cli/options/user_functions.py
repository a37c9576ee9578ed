"""Load the functions that users name on the command line."""

import sys
from collections.abc import Callable
from importlib import import_module
from importlib.util import module_from_spec, spec_from_file_location
from pathlib import Path
from typing import Any

from gr_afdm.methods import Method
from gr_afdm.storage.guard import declare_input


def method_named(word: str) -> Method:
    """A built-in method's name as it is, or the function for FILE.py:NAME or MODULE:NAME."""
    return _own_function(word) if ":" in word else word


def _own_function(text: str) -> Callable[..., Any]:
    """Import the function that the user names, as FILE.py:FUNCTION or MODULE:FUNCTION."""
    where, _, name = text.rpartition(":")
    if where.endswith(".py") and not Path(where).is_file():
        raise ValueError(f"{where} is not a file.")
    try:
        module = _import_file(where) if where.endswith(".py") else import_module(where)
    except Exception as error:
        raise ValueError(f"{where} failed to load. {type(error).__name__}: {error}") from error
    if not callable(function := getattr(module, name, None)):
        raise ValueError(f"{where} has no function {name!r}.")
    return function


def _import_file(path: str) -> Any:
    declare_input(path)
    spec = spec_from_file_location("afdm_user_file", path)
    assert spec and spec.loader
    module = sys.modules[spec.name] = module_from_spec(spec)
    try:
        spec.loader.exec_module(module)
    finally:
        # Dask sends the code of a module that cannot be imported, so workers need no copy of it.
        del sys.modules[spec.name]
    return module
