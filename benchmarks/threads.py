"""The share of the receiver's processor time that only one thread can do.

The block's own thread takes the samples, confirms the triggers and publishes the PDUs. It hands the
search and the headers to other threads when cores are idle, so the receiver is also timed with the
threads of a larger machine. Python's code in those threads, which takes turns too, is not counted.
"""

import time
from unittest import mock

import numpy as np
from gnuradio import blocks, gr

from gr_afdm import Waveform, receiver
from gr_afdm.bench.receiving import recorded
from gr_afdm.bench.signals import Case, faded_bursts
from gr_afdm.dsp.pool import cores

_SECONDS, _SETTLING = 5, 500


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
        for threads in sorted({cores(), 16}):
            print(f"With the threads of {threads} cores: {own_share(str(file), threads):.0%}")


if __name__ == "__main__":
    main()
