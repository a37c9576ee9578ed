"""GNU Radio empties every buffer at `unlock()`, and at a stop and a start."""

import threading
import time

import numpy as np
import pytest
from gnuradio import blocks, gr

import gr_afdm as afdm
from gr_afdm.blocks.adapters.arrays import ArraySink
from gr_afdm.blocks.runtime.base import DONE, Block


def lock_and_unlock(top):
    top.lock()
    top.unlock()


def stop_and_start(top):
    top.stop()
    top.wait()
    top.start()


def until(condition):
    deadline = time.monotonic() + 30
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.001)


@pytest.mark.parametrize("interrupt", [lock_and_unlock, stop_and_start])
def test_the_separate_packet_blocks_lose_no_burst_and_repeat_none(interrupt, sdr):
    top, heard, count = gr.top_block(), [], 200
    framer, bins, paths = afdm.framer(sdr), afdm.demodulator(sdr), afdm.channel_estimator(sdr)
    data, decoder = afdm.equalizer(sdr), afdm.packet_decoder(sdr)
    sender = afdm.pilot_inserter(sdr), afdm.modulator(sdr), afdm.burst_shaper(sdr, padding=256)
    top.connect(framer, *sender, afdm.synchronizer(sdr), bins, paths, (data, 1))
    top.connect(bins, data)
    for port, output in enumerate((data, (data, 1), bins, paths)):
        top.connect(output, (decoder, port))
    decoder.listen(lambda reception: heard.append(reception.payload))
    sent = [bytes([number]) * 500 for number in range(count)]
    framer.feed(sent)
    top.start()
    for progress in (1, 1, 1, 60, 140):
        until(lambda least=progress: len(heard) >= least)
        interrupt(top)
    top.wait()
    assert heard == sent


def test_what_an_ended_block_left_reaches_a_slow_reader_and_a_fast_one_once(paper):
    values = np.arange(300 * paper.data_length).astype(np.complex64)
    top, fast, slow, inserter = gr.top_block(), [], [], afdm.pilot_inserter(paper)

    def take_slowly(items):
        slow.extend(items[:, 0].real)
        time.sleep(0.02)

    port = np.complex64, (paper.subcarriers,)
    slow_sink = ArraySink(port, take_slowly)
    slow_sink.step = lambda inputs, outputs: ArraySink.step(slow_sink, [inputs[0][:10]], outputs)
    top.connect(blocks.vector_source_c(values, vlen=paper.data_length), inserter, slow_sink)
    top.connect(inserter, ArraySink(port, lambda items: fast.extend(items[:, 0].real)))
    top.start()
    until(lambda: slow and inserter.outputs[0].ended)
    lock_and_unlock(top)
    top.wait()
    assert fast == slow == list(values[:: paper.data_length].real)


def test_a_writer_that_ends_just_after_its_reader_was_stopped_keeps_what_was_unread():
    seen, stopped, taken = threading.Event(), threading.Event(), []

    class Writer(Block):
        written = False

        def step(self, inputs, outputs):
            if self.written:
                stopped.wait(30)
                return DONE
            outputs[0][:10], self.written = range(10), True
            return 10

    class Reader(Block):
        def step(self, inputs, outputs):
            seen.set()
            if stopped.is_set():
                taken.extend(inputs[0])
                self.consume_each(len(inputs[0]))
            return 0

        def stop(self):
            super().stop()
            stopped.set()
            return True

    top = gr.top_block()
    top.connect(Writer([], [np.float32]), Reader([np.float32], []))
    top.start()
    assert seen.wait(30)
    stop_and_start(top)
    top.wait()
    assert taken == list(range(10))
