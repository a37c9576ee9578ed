"""Time the receiver block as users wire it: a stock File Source in, and PDUs out.

`python -m gr_afdm.bench.receiving FILE SECONDS CORE...` does so on those cores, for `side_by_side`.
"""

import gc
import os
import subprocess
import sys
import tempfile
import time
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from gnuradio import blocks, gr, pdu

from gr_afdm.blocks.receiver import receiver
from gr_afdm.flowgraphs.runner import run
from gr_afdm.link.reception import Reception
from gr_afdm.link.warm_up import warm_up_receiver
from gr_afdm.waveform import Waveform

Cores = tuple[int, ...]


class Rate(NamedTuple):
    """What a flowgraph got through in a second."""

    samples: float
    packets: float = 0.0
    delivered: float = 0.0  # as a share of the packets sent


@contextmanager
def recorded(samples: np.ndarray) -> Iterator[list[Path]]:
    """Write each antenna's samples to a temporary file."""
    with tempfile.TemporaryDirectory() as folder:
        files = [Path(folder, f"{antenna}.cf32") for antenna in range(len(np.atleast_2d(samples)))]
        for file, row in zip(files, np.atleast_2d(samples), strict=True):
            row.astype(np.complex64).tofile(file)
        yield files


def receiver_rate(
    waveform: Waveform, files: Sequence[Path], packets: int, seconds: float, **options: Any
) -> Rate:
    """The receiver, on recordings of `packets` packets that repeat. Start-up is left out."""
    top, block = gr.top_block(), receiver(waveform, antennas=len(files), **options)
    for antenna, file in enumerate(files):
        top.connect(blocks.file_source(gr.sizeof_gr_complex, str(file), True), (block, antenna))
    # A stock block takes the PDUs, and keeps none.
    top.msg_connect(block, "pdus", pdu.pdu_filter(*[gr.pmt.intern("nothing")] * 2), "pdus")
    marks: list[tuple[float, int]] = []
    latest: deque[Reception] = deque(maxlen=1)
    block.listen(latest.append)

    def mark_after_a_batch() -> None:
        before = block.taken
        if marks and time.perf_counter() < marks[0][0] + seconds:
            return
        deadline = time.perf_counter() + 1
        while block.taken == before and time.perf_counter() < deadline:
            time.sleep(0.001)
        if block.taken > before:
            marks.append((time.perf_counter(), block.taken))
        if len(marks) > 1 and (latest or not packets):
            top.stop()

    run(top, mark_after_a_batch, min(seconds, 0.1))
    elapsed, samples = np.subtract(marks[-1], marks[0])
    if not packets:
        return Rate(samples / elapsed)
    per_sample, last = packets * gr.sizeof_gr_complex / files[0].stat().st_size, latest[0].arrival
    share = block.counters()["delivered"] / round((last.sample + last.samples) * per_sample)
    return Rate(samples / elapsed, samples / elapsed * per_sample * share, share)


def side_by_side(file: Path, runs: Sequence[Sequence[Cores]], seconds: float) -> list[float]:
    """Each run's total of samples a second. A run lists the cores of each of its processes."""
    with ExitStack() as stack:
        processes = {}
        for cores in set(chain(*runs)):
            command = [sys.executable, "-m", __name__, *map(str, (file, seconds, *cores))]
            pipe = subprocess.PIPE
            process = subprocess.Popen(command, stdin=pipe, stdout=pipe, text=True, bufsize=1)
            processes[cores] = stack.enter_context(process)
        for process in processes.values():
            _answer(process)  # It has started.
        totals = []
        for run_cores in runs:
            for cores in run_cores:
                print(file=processes[cores].stdin)
            totals.append(sum(_answer(processes[cores]) for cores in run_cores))
        return totals


def _answer(process: Any) -> float:
    for line in process.stdout:
        if line.startswith("rate "):
            return float(line.split()[1])
    raise RuntimeError("A receiver that was being timed in another process ended early.")


def _serve(file: str, seconds: str, *cores: str) -> None:
    """Time one run for each line on stdin."""
    os.sched_setaffinity(0, map(int, cores))
    warm_up_receiver(sdr := Waveform.preset("sdr"))
    print("rate 0", flush=True)
    for _ in sys.stdin:
        rate = receiver_rate(sdr, [Path(file)], 0, float(seconds))
        gc.collect()  # frees that flowgraph's buffers
        print("rate", rate.samples, flush=True)


if __name__ == "__main__":
    _serve(*sys.argv[1:])
