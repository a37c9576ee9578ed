"""What a sweep needs of each of its points, and how a point's settings are written down."""

import functools
import hashlib
import inspect
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import numpy as np

from gr_afdm.methods import names_apart
from gr_afdm.storage.convert import jsonable


class Trial(Protocol):
    """One point of a sweep: a link, a channel and an SNR."""

    @property
    def batch(self) -> int:
        """The draws in one piece of work. Trials that are compared on equal draws share it."""

    def settings(self) -> dict[str, Any]:
        """Every value that the results depend on, and no other, in a flat table."""

    def run(self, rng: np.random.Generator, draws: int) -> dict[str, np.ndarray]:
        """Return a value a draw for each measure, the main one first, and for "errors".

        A name that starts with _ is not reported. It only helps to notice that the code changed.
        """


def settings_of(trials: Sequence[Trial]) -> list[dict[str, Any]]:
    """Each trial's settings as they are stored, and as JSON would hand them back.

    A function becomes NAME@DIGEST. Functions of one name are named apart if they are defined in
    different places, or if their trials would otherwise be equal. So two instances of a model are
    two curves, and a lambda that is made anew for each SNR is one.
    """
    every = [dict(trial.settings()) for trial in trials]
    rivals: dict[tuple[str, str], list[int]] = defaultdict(list)
    namesakes: dict[str, dict[Any, Any]] = defaultdict(dict)
    uses = []
    for settings in every:
        functions = {key: value for key, value in settings.items() if callable(value)}
        settings |= {key: _origin(function) for key, function in functions.items()}
        for key, function in functions.items():
            seen, origin = rivals[key, repr(settings)], settings[key]
            if (identity := id(getattr(function, "__self__", function))) not in seen:
                seen.append(identity)
            namesakes[origin.name].setdefault((origin, seen.index(identity)), function)
            uses.append((settings, key, (origin, seen.index(identity))))
    names: dict[Any, str] = {}
    for name, group in namesakes.items():
        apart = names_apart(list(group.values())) if len(group) > 1 else [name]
        names |= dict(zip(group, apart, strict=True))
    for settings, key, variant in uses:
        settings[key] = f"{names[variant]}@{variant[0].digest}"
    return [jsonable(settings, keep_infinity=True) for settings in every]


class _Origin(NamedTuple):
    name: str
    digest: str  # of the file, so that an edited function is another setting
    file: str
    line: int


def _origin(function: Any) -> _Origin:
    target, file = _definition(function), ""
    code = getattr(target, "__code__", None)
    try:
        source = Path(file := inspect.getfile(target)).read_bytes()
    except (OSError, TypeError):  # Typed at a prompt, or compiled.
        constants = [c for c in getattr(code, "co_consts", ()) if not inspect.iscode(c)]
        source = getattr(code, "co_code", b"") + repr(constants).encode()
    digest = hashlib.sha256(source).hexdigest()[:8]
    return _Origin(_name(function), digest, file, getattr(code, "co_firstlineno", 0))


def _name(function: Any) -> str:
    """With the arguments that are bound to it, or the numbers that it has captured."""
    if isinstance(function, functools.partial):
        bound = [*function.args, *function.keywords.values()]
        return f"{_name(function.func)}{[_name(v) if callable(v) else jsonable(v) for v in bound]}"
    target = _definition(function)
    captured = [cell.cell_contents for cell in getattr(target, "__closure__", None) or ()]
    return f"{target.__name__}{[v for v in captured if isinstance(v, str | int | float)] or ''}"


def _definition(function: Any) -> Any:
    """The plain function or the class behind a callable."""
    if isinstance(function, functools.partial):
        return _definition(function.func)
    target = inspect.unwrap(function)
    return target if inspect.isroutine(target) else type(target)
