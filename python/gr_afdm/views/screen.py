"""Whether a window can open. Qt aborts, and GTK prints a traceback, where none can."""

import ctypes
import os
import sys


def require_screen(program: str) -> None:
    """Raise a ValueError if there is no display, or none that answers."""
    if sys.platform != "linux" or os.environ.get("WAYLAND_DISPLAY"):
        return
    remedy = "Run it on a desktop, or over ssh -X."
    if not (display := os.environ.get("DISPLAY")):
        raise ValueError(f"{program} needs a screen, and DISPLAY is not set. {remedy}")
    try:
        x11 = ctypes.CDLL("libX11.so.6")
    except OSError:
        return
    x11.XOpenDisplay.restype = ctypes.c_void_p
    # The connection stays open: a bare X server starts afresh whenever its last client leaves.
    if not x11.XOpenDisplay(None):
        raise ValueError(f"{program} needs a screen, and {display} does not answer. {remedy}")
