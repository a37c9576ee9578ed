"""The share of the receiver's processor time that only one thread can do.

The block's own thread takes the samples, confirms the triggers and publishes the PDUs. It hands the
rest to other threads if there are cores for them, so the receiver is timed with the threads of a
large machine. Python's code in those threads, which takes turns too, is not counted.
"""

import time
from unittest import mock

import numpy as np
from gnuradio import blocks, gr

from gr_afdm import Waveform, receiver
from gr_afdm.bench.receiving import recorded
from gr_afdm.bench.signals import Case, faded_bursts

_CORES, _SECONDS, _SETTLING = 16, 5, 500


def own_share(file: str, threads: int) -> float:
    """The block's thread's processor time over the whole flowgraph's."""
    with mock.patch("gr_afdm.link.receiver.cores", lambda: threads):
        top, block = gr.top_block(), receiver(Waveform.preset("sdr"))
    top.connect(blocks.file_source(gr.sizeof_gr_complex, file, True), block)
    marks: list[tuple[float, float]] = []
    block.listen(lambda _: marks.append((time.thread_time(), time.process_time())))
    top.start()
    time.sleep(_SECONDS)
    top.stop()
    top.wait()
    own, whole = np.subtract(marks[-1], marks[_SETTLING])
    return own / whole


def main() -> None:
    with recorded(faded_bursts(Case(), 300, np.random.default_rng(0))) as (file,):
        print(f"With the threads of {_CORES} cores: {own_share(str(file), _CORES):.0%}")


if __name__ == "__main__":
    main()
