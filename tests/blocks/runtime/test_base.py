import gc
import threading

import numpy as np
import pytest
from gnuradio import blocks, gr

from gr_afdm.blocks.adapters.arrays import ArraySink, ArraySource
from gr_afdm.blocks.runtime.base import Block


def test_a_second_run_has_buffers_as_large_as_the_first():
    data, sizes = np.arange(100_000, dtype=np.float32), []
    top = gr.top_block()
    source = ArraySource(np.float32, [])
    top.connect(source, ArraySink(np.float32, lambda items: sizes.append(len(items))))
    for _ in range(2):
        source._arrays = iter([data])
        sizes.clear()
        top.run()
        assert sizes == [len(data)]


def test_a_running_flowgraph_can_be_locked_and_unlocked():
    arrived, top = threading.Event(), gr.top_block()
    top.connect(blocks.null_source(4), ArraySink(np.float32, lambda _: arrived.set()))
    top.start()
    try:
        for _ in range(20):
            top.lock()
            top.unlock()
            arrived.clear()
            assert arrived.wait(30)
    finally:
        top.stop()
        top.wait()


class Parts(Block):
    """Each vector's first half, and the real part of its last element."""

    def __init__(self):
        super().__init__([(np.complex64, 6)], [(np.complex64, 3), np.float32])

    def step(self, inputs, outputs):
        count = min(map(len, (*inputs, *outputs)))
        outputs[0][:count], outputs[1][:count] = inputs[0][:count, :3], inputs[0][:count, 5].real
        self.consume_each(count)
        return count


class StockParts(Parts):
    handle_general_work = gr.basic_block.handle_general_work


@pytest.mark.parametrize("kind", [Parts, StockParts])
def test_a_block_sees_its_buffers_as_gnu_radios_own_call_shows_them(kind):
    data, top, block = np.arange(600_000).reshape(-1, 6) * (1 + 2j), gr.top_block(), kind()
    vectors, floats = blocks.vector_sink_c(3), blocks.vector_sink_f()
    top.connect(blocks.vector_source_c(data.ravel(), False, 6), block, vectors)
    top.connect((block, 1), floats)
    top.run()
    assert np.array_equal(vectors.data(), data[:, :3].ravel())
    assert np.array_equal(floats.data(), data[:, 5].real)


def test_a_call_leaves_nothing_for_the_garbage_collector():
    top, sizes = gr.top_block(), []
    sink = ArraySink(np.float32, lambda items: sizes.append(len(items)))
    top.connect(blocks.vector_source_f(np.zeros(2_000_000)), sink)
    gc.collect()
    gc.disable()
    try:
        top.run()
        assert gc.collect() < len(sizes)
    finally:
        gc.enable()
