"""One Qt application, with no screen, for every test of a process."""

import time
from functools import cache

from PyQt5 import QtWidgets


@cache
def application():
    return QtWidgets.QApplication(["tests", "-platform", "offscreen"])


def until(condition):
    """Let Qt work until the condition holds. The test's own time limit ends a vain wait."""
    while not condition():
        application().processEvents()
        time.sleep(0.005)
