"""Run a sweep as a process of its own, and cut it short."""

import json
import subprocess
import sys
import time

SMALL = ["--subcarriers=64", "--max-delay=1", "--max-doppler=1", "--doppler-guard=1"]

THREADS = 7  # one more than the six batches that the gate can hold, so the others still run

# An estimator that holds up the sweep's later points for as long as a file is there.
GATED = """
import pathlib
import time

import gr_afdm


def gated(w, bins, *, late=False):
    while late and len(bins) > 1 and pathlib.Path({gate!r}).exists():
        time.sleep(0.02)
    return gr_afdm.estimate_paths(w, bins, "mf-gfs")
"""


def gated_sweep(folder):
    """The arguments of a four-point sweep, and the file that stops it halfway."""
    gate = folder / "gate"
    (folder / "gated.py").write_text(GATED.format(gate=str(gate)))
    estimator = f"--estimator={folder}/gated.py:gated"
    rule = ["--snr=8,24", "--errors=80", "--min-draws=500", "--max-draws=750"]
    return ["simulate", *SMALL, estimator, "--set=late=false,true", *rule], gate


def stop_halfway(arguments, gate, output, signal):
    """Signal the sweep once its first two points are in the checkpoint. Returns how it ended."""
    gate.touch()
    command = [sys.executable, "-m", "gr_afdm", *arguments, f"--output={output}"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        try:
            while finished(output) < 2:
                assert process.poll() is None, process.stderr.read()
                time.sleep(0.05)
            process.send_signal(signal)
            return process.wait(), process.stderr.read()
        finally:
            process.kill()
            gate.unlink()


def finished(output):
    path = output / "checkpoint.json"
    points = json.loads(path.read_text())["points"] if path.exists() else []
    tallies = [point["tally"] for point in points]
    return sum(t["draws"] == 750 or (t["draws"] >= 500 and t["errors"] >= 80) for t in tallies)
