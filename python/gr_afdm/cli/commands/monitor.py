"""afdm monitor"""

import os
from pathlib import Path
from typing import Annotated

import typer

from gr_afdm.cli.options.common import measure, option

_WINDOW = "Window"
_SNAPSHOT = "Save the window as a PNG picture at the end. With --duration, it needs no screen."


def monitor(
    address: Annotated[
        str, typer.Argument(help="What rx or link has as --taps: PORT, HOST:PORT or ipc://PATH.")
    ] = "5555",
    history: Annotated[
        float, measure(_WINDOW, "How far back the SNR and the loss reach.", "SECONDS")
    ] = 60.0,
    duration: Annotated[float | None, measure(_WINDOW, "Close after this long.", "SECONDS")] = None,
    snapshot: Annotated[Path | None, option(_WINDOW, _SNAPSHOT, metavar="FILE")] = None,
) -> None:
    """Watch a running receiver: spectrum, constellation, delay-Doppler map, SNR and loss.

    Start afdm rx or afdm link with --taps 5555, before or after the monitor. In a flowgraph of
    your own, use the block AFDM Monitor Taps.
    """
    from gr_afdm import checks
    from gr_afdm.endpoints.addresses import zmq_endpoint
    from gr_afdm.storage import guard
    from gr_afdm.views.screen import require_screen

    endpoint = zmq_endpoint(address)
    checks.number("--history", history, 1, 86400)
    if duration is not None:
        checks.positive("--duration", duration)
    if snapshot is not None:
        if snapshot.suffix.lower() != ".png":
            raise ValueError(f"--snapshot is {snapshot}. Name a .png file.")
        guard.declare_output(snapshot)
    try:
        if not os.environ.get("QT_QPA_PLATFORM", "").startswith(("offscreen", "vnc", "eglfs")):
            require_screen("The monitor")
    except ValueError:
        if snapshot is None or duration is None:
            raise
        os.environ["QT_QPA_PLATFORM"] = "offscreen"
        os.environ.setdefault("QT_LOGGING_RULES", "default.warning=false")  # of no window manager
    from gr_afdm.cli.running.monitor_loop import watch

    watch(endpoint, history, duration, snapshot)
