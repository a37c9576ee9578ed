"""How commands print: a short table or one JSON object, and progress on a terminal."""

import math
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from gr_afdm.storage.convert import to_json


def show(
    values: Mapping[str, Any], rows: Mapping[str, str], as_json: bool, to_stderr: bool = False
) -> None:
    """Print `values` as JSON, or else `rows`: labels and their readable text."""
    stream = sys.stderr if to_stderr else sys.stdout
    if as_json:
        print(to_json(values), file=stream)
        return
    width = max(map(len, rows))
    for label, text in rows.items():
        print(f"{label:<{width}}  {text}", file=stream)


@contextmanager
def progress(label: str, total: float | None) -> Iterator[Callable[[float], None]]:
    """Yield a function that moves a bar on stderr. There is no bar unless that is a terminal."""
    if not sys.stderr.isatty():
        yield lambda _: None
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(label, total=total)
        yield lambda done: bar.update(task, completed=done)


def si(value: float, unit: str) -> str:
    """2500000 and "Hz" give "2.5 MHz"."""
    step = min(max(math.floor(math.log10(abs(value)) / 3), -3), 3) if value else 0
    return f"{value / 1000**step:.4g} {'nµm kMG'[step + 3].strip()}{unit}"
