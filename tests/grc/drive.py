"""Run a program that grcc generated until it has done its job, then stop it as a user would.

    drive.py PROGRAM SAMPLES [ARGUMENT...]

No radio is ever opened. UHD's blocks are replaced by stand-ins on the file SAMPLES, and osmosdr's
take nothing but a file.
"""

import json
import os
import runpy
import signal
import sys
import threading
import time
from pathlib import Path

import numpy as np
import pmt
from gnuradio import blocks, gr, uhd

program, samples, *arguments = sys.argv[1:]
report = {"calls": {}}


def stand_in(real, inputs):
    class Usrp(gr.hier_block2):
        def __init__(self, device, stream, length_tag=""):
            ports = (gr.io_signature(n, n, 8 * n) for n in (inputs, 1 - inputs))
            super().__init__("stand-in", *ports)
            report["device"], report["length_tag"] = device, length_tag
            if inputs:
                self.kept, file = blocks.vector_sink_c(), blocks.file_sink(8, samples)
                file.set_unbuffered(True)
                self.connect(self, file)
                self.connect(self, self.kept)
            else:
                self.connect(blocks.file_source(8, samples, True), blocks.throttle(8, 2e6), self)

        def __getattr__(self, name):
            if not name.startswith("set_") or name == "set_min_output_buffer":
                return super().__getattr__(name)
            assert hasattr(real, name), f"UHD has no {name}"
            return lambda value, *_: report["calls"].update({name: plain(value)})

    return Usrp


def plain(value):
    return value.target_freq if isinstance(value, uhd.tune_request_t) else value


def files_only(real):
    def make(args):
        assert args.startswith("numchan=1 file="), args
        return real(args)

    return make


def is_done(top):
    if hasattr(top, "transmitter") and not hasattr(top, "receiver"):
        return top.transmitter.counters()["sent"] >= 3
    items = top.paths_map.qwidget().getPlotItem().listDataItems()
    report["paths"] = [np.transpose(item.getData()).tolist() for item in items]
    if hasattr(top, "receiver"):
        return top.totals["delivered"] >= 2 and report["paths"][0]
    return all(report["paths"])


def watch(top):
    while not is_done(top):
        time.sleep(0.05)
    if hasattr(top, "set_estimator_name"):  # The drop-downs and the slider, while it runs.
        top.set_estimator_name("joint")
        top.set_equalizer_name("ep")
        top.set_snr(35)
        seen = top.equalizer.nitems_written(0)
        while top.equalizer.nitems_written(0) < seen + 100:
            time.sleep(0.05)
    if kept := getattr(getattr(top, "radio", None), "kept", None):
        report["tags"] = [(tag.offset, pmt.to_python(tag.key)) for tag in kept.tags()]
    Path("report.json").write_text(json.dumps(report))
    os.kill(os.getpid(), signal.SIGTERM)


def give_up(failure):
    sys.excepthook(failure.exc_type, failure.exc_value, failure.exc_traceback)
    os._exit(1)


threading.excepthook = give_up
uhd.usrp_sink, uhd.usrp_source = stand_in(uhd.usrp_sink, 1), stand_in(uhd.usrp_source, 0)
names = runpy.run_path(program)
if osmosdr := names.get("osmosdr"):
    osmosdr.sink, osmosdr.source = files_only(osmosdr.sink), files_only(osmosdr.source)


class Watched(names[Path(program).stem]):
    def start(self):
        super().start()
        threading.Thread(target=watch, args=[self], daemon=True).start()


sys.argv = [program, *arguments]
names["main"](Watched)
