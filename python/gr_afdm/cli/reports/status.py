"""Run a station, with a live line on the terminal."""

import contextlib
import sys
import time
from collections.abc import Callable, Iterator
from typing import Any

from gr_afdm.flowgraphs.runner import run

_REDRAW_SECONDS = 0.25


def run_with_status(
    station: Any,
    line: Callable[[], str] | None,
    tick: Callable[[], object] = lambda: None,
) -> float:
    """Run to the end or to an interrupt, which is an ordinary end here. Returns the seconds."""
    start = time.perf_counter()
    with status_line(line) as redraw, contextlib.suppress(KeyboardInterrupt):
        run(station, lambda: (tick(), redraw()))
    return time.perf_counter() - start


@contextlib.contextmanager
def status_line(line: Callable[[], str] | None) -> Iterator[Callable[[], None]]:
    """Yield a function that keeps a line up to date on stderr, if that is a terminal."""
    if line is None or not sys.stderr.isatty():
        yield lambda: None
        return
    from rich.console import Console
    from rich.live import Live
    from rich.text import Text

    live = Live(
        console=Console(file=sys.stderr), auto_refresh=False, transient=True, redirect_stdout=False
    )
    drawn = 0.0

    def redraw() -> None:
        nonlocal drawn
        if time.perf_counter() > drawn + _REDRAW_SECONDS:
            drawn = time.perf_counter()
            with contextlib.suppress(OSError):  # The terminal may have closed.
                live.update(Text(line(), no_wrap=True, overflow="crop"), refresh=True)

    live.start()
    live.console.show_cursor()  # or it would stay hidden if the command were killed
    try:
        yield redraw
    finally:
        with contextlib.suppress(OSError):
            live.stop()
