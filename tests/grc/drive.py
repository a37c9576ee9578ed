"""drive.py PROGRAM: run a Qt program that grcc generated, use it, and stop it as a user would.

What its window showed goes to report.json.
"""

import json
import os
import re
import runpy
import signal
import sys
from pathlib import Path

import numpy as np
from PyQt5 import QtCore

program = sys.argv.pop(1)
report = {}


def until(condition):
    while not condition():
        yield


def has_scored(top, choice):
    """Whether the label has enough bits that those sent before the choice do not matter."""
    bits = re.search(r"of (\S+) bits", top.score)
    return top.score.startswith(choice) and int(bits[1].replace(",", "")) > 1000 * 254


def has_drawn(top):
    items = top.paths_map.qwidget().getPlotItem().listDataItems()
    report["paths"] = [np.transpose(item.getData()).tolist() for item in items]
    if hasattr(top, "receiver"):
        return top.totals["delivered"] >= 2 and report["paths"][0]
    if hasattr(top, "symbol_synchronizer"):
        report["score"] = top.score
        return report["paths"][0] and has_scored(top, "BER")
    return all(report["paths"]) and top.score


def watch(top):
    """Runs in Qt's thread, between its timer's ticks, so it never sees a plot half drawn."""
    yield from until(lambda: has_drawn(top))
    if hasattr(top, "set_estimator_name"):  # The drop-downs and the slider, while it runs.
        before = top.score
        top.set_estimator_name("joint")
        top.set_equalizer_name("ep")
        top.set_snr(35)
        yield from until(lambda: has_scored(top, "joint and ep at 35"))
        report["scores"] = [before, top.score]
        assert top.last_score
    Path("report.json").write_text(json.dumps(report))
    os.kill(os.getpid(), signal.SIGTERM)


def give_up(*failure):
    sys.__excepthook__(*failure)
    os._exit(1)


sys.excepthook = give_up
names = runpy.run_path(program)


class Watched(names[Path(program).stem]):
    def start(self):
        super().start()
        steps, self.watcher = watch(self), QtCore.QTimer(self)
        self.watcher.timeout.connect(lambda: next(steps, None))
        self.watcher.start(50)


names["main"](Watched)
