"""The base classes of the blocks, and the sizes of their buffers."""

import functools
import logging
import math
import mmap
import weakref
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pmt
from gnuradio import gr

from gr_afdm.blocks.runtime.internals import replay, unread
from gr_afdm.blocks.runtime.internals.ownership import adopt, pass_adoption_up
from gr_afdm.blocks.runtime.internals.ownership import fail as fail
from gr_afdm.blocks.runtime.internals.work_call import with_quick_work_call
from gr_afdm.blocks.runtime.tags import BURST

DONE = -1
"""What `work` returns at the end of its stream."""
_CALLED_PRODUCE = -2

Port = Any  # a NumPy dtype, or (dtype, length) for a vector

# A call into Python costs as much as thousands of samples, and each hands the GIL from one core
# to another, so buffers hold many. They fill only behind a source that is faster than its sink.
_VECTOR_BYTES, _LEAST_VECTORS, _SHORT_VECTORS = 1 << 23, 64, 8192
_SCALARS = 1 << 18
RECEIVER_SAMPLES = 1 << 21
"""The buffer before a receiver."""
RECEIVER_BATCH = RECEIVER_SAMPLES // 2
"""The most that a receiver takes at a time, of all antennas. The other half fills meanwhile."""
SAMPLE_BATCH = RECEIVER_SAMPLES // 4
"""What a source of samples buffers, and what the lone synchronizer block takes at a time."""
_GROUP = 16
_BATCH_BYTES = 1 << 22  # A larger batch would leave the next block waiting.

log = logging.getLogger("gr_afdm")
all_blocks: "weakref.WeakSet[Block]" = weakref.WeakSet()


def buffer_items(item_bytes: int, widest: int) -> int:
    """How many items an output buffer should hold: a size that GNU Radio will not raise.

    Its newer versions do not tell a block the size that they allocated, so the block must know it.

    Args:
        widest: The bytes of the largest item that moves in step with this one.
    """
    if widest <= 8:
        return _SCALARS
    granule = mmap.PAGESIZE // math.gcd(item_bytes, mmap.PAGESIZE)
    wanted = _SHORT_VECTORS if widest < 2200 else max(_VECTOR_BYTES // widest, _LEAST_VECTORS)
    usual = 2 * gr.prefs().get_long("DEFAULT", "buffer_size", 32768) // item_bytes
    return -(-max(wanted, usual) // granule) * granule


def enlarge(block: Any, samples: int = 2 * _SCALARS) -> Any:
    """Give a block of samples a large output buffer, and return it."""
    block.set_min_output_buffer(0, samples)
    return block


def keep_buffer_size(block: Any, port: int = 0, before: int = 0) -> int:
    """Call once a block has its buffer, so that a second run gets one as large. Returns its items.

    GNU Radio 3.10.5 stores the size that it allocated as a maximum, and a maximum makes it ignore
    the minimum. A smaller maximum is the user's own, and stays.

    Args:
        before: What the last call returned.
    """
    allocated, least = block.max_output_buffer(port), block.min_output_buffer(port)
    if allocated >= least:
        block.set_max_output_buffer(port, -1)
    # After `unlock()` the buffer is the one from before, and its size has been cleared.
    return allocated if allocated > 0 else before or least


def guarded(method: Callable[..., Any]) -> Callable[..., Any]:
    """Decorate `work` or a message handler, so that an exception ends the flowgraph."""

    @functools.wraps(method)
    def wrapper(block: Any, *arguments: Any) -> Any:
        try:
            return method(block, *arguments)
        except Exception as error:
            fail(block, error)
            return DONE

    return wrapper


@with_quick_work_call
class Block(gr.basic_block):
    """A block that consumes and produces at its own pace, in `step`.

    What waits in its output buffers when the flowgraph is locked or stopped is given again after.

    Args:
        optional: How many of the last inputs, and of the last outputs, may be left unconnected.
    """

    def __init__(
        self,
        inputs: Sequence[Port] = (),
        outputs: Sequence[Port] = (),
        optional: tuple[int, int] = (0, 0),
    ) -> None:
        signatures = (
            gr.py_io_signature(len(ports) - spare, len(ports), ports)
            for ports, spare in zip((inputs, outputs), optional, strict=True)
        )
        super().__init__(type(self).__name__, *signatures)
        self._inputs = [replay.Input(self.gateway, port) for port in range(len(inputs))]
        self.outputs = [replay.Output(self.gateway, port) for port in range(len(outputs))]
        all_blocks.add(self)
        self._replaying = self.ended = False
        self.needed = 1  # items of each input, for the next `step`
        for port, size in enumerate(_sizes(outputs)):
            self.set_min_output_buffer(port, buffer_items(size, size))

    def step(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        """Consume some input, fill some output, and return how many items that was, or DONE."""
        raise NotImplementedError

    @guarded
    def general_work(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        unread.working.add(id(self))
        try:
            for output, room in zip(self.outputs, outputs, strict=False):
                output.note(room)
            if self._replaying:
                self._replaying = sum(map(replay.Output.give_again, self.outputs, outputs)) > 0
                return _CALLED_PRODUCE
            if sum(map(replay.Input.skip_repeats, self._inputs, inputs)):
                return 0
            return self.step(inputs, outputs)
        finally:
            unread.working.discard(id(self))

    def start(self) -> bool:
        self._replaying = self.ended = False
        for port, output in enumerate(self.outputs):
            self._replaying |= output.start(keep_buffer_size(self, port, output.capacity))
        return True

    def stop(self) -> bool:
        self.ended = not unread.was_interrupted(self.gateway)
        for output in self.outputs:
            output.stop(self.ended)
        for port in self._inputs:
            port.stop()
        return True

    def add_item_tag(self, port: int, offset: int, *tag: Any) -> None:
        """`tag` is the key, the value and, optionally, the source."""
        self.outputs[port].add_tag(offset, tag)

    def forecast(self, wanted: int, ports: int) -> list[int]:
        """Ask for no input while output is waiting, so that no stream's end is lost."""
        return [0 if self._replaying or self.has_backlog() else self.needed] * ports

    def has_backlog(self) -> bool:
        """Whether the block has output to give without more input."""
        return False

    def waiting(self, port: Any) -> int:
        """How many messages wait on an input port. A sender that can wait keeps this small."""
        return self.nmsgs(port)

    def disable_idle_pause(self) -> None:
        """For a source that does its own waiting: GNU Radio would add 250 ms after each pause."""
        self.set_blkd_input_timer_value(0)

    def to_basic_block(self) -> Any:
        adopt(self)
        return self.gateway.to_basic_block()


class SymbolBlock(Block):
    """A block that turns each item of its inputs into one of each output, in `process`.

    Tags on the first input keep their place on every output.
    """

    def __init__(
        self, inputs: Sequence[Port], outputs: Sequence[Port], optional: tuple[int, int] = (0, 0)
    ) -> None:
        super().__init__(inputs, outputs, optional)
        # All output buffers hold the same number of items, so that old tags are freed.
        widest = max(_sizes((*inputs, *outputs)))
        for port, size in enumerate(_sizes(outputs)):
            self.set_min_output_buffer(port, buffer_items(size, widest))
        # GNU Radio would repeat the tags of several inputs, and misplace them after a replay.
        self.set_tag_propagation_policy(gr.TPP_DONT)

    def process(self, *batches: np.ndarray) -> Sequence[np.ndarray]:
        """Return a batch for each connected output, and more if convenient."""
        raise NotImplementedError

    def batch_size(self, available: int) -> int:
        """How many items to take now. The kernels take sixteen at once; the rest can wait."""
        return available - available % _GROUP if available > _GROUP else available

    def tag_bursts(self, count: int, key: Any, method: Any) -> None:
        """In `process`: put a method's name on each burst that starts in the next `count` items."""
        name = pmt.intern(method if isinstance(method, str) else "")
        shift = self.nitems_written(0) - self.nitems_read(0)
        for tag in self.get_tags_in_window(0, 0, count, BURST):
            self.add_item_tag(0, tag.offset + shift, key, name)

    def step(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        most = max(_BATCH_BYTES // inputs[0].strides[0], _GROUP)
        if not (count := self.batch_size(min(most, *map(len, (*inputs, *outputs))))):
            return 0
        results = self.process(*(batch[:count] for batch in inputs))
        for output, result in zip(outputs, results, strict=False):
            output[:count] = result.reshape(output[:count].shape)
        tags = self.get_tags_in_window(0, 0, count) if outputs else []
        for port in range(len(outputs) if tags else 0):
            shift = self.nitems_written(port) - self.nitems_read(0)
            for tag in tags:
                self.add_item_tag(port, tag.offset + shift, tag.key, tag.value, tag.srcid)
        self.consume_each(count)
        return count


class Hierarchy(gr.hier_block2):
    """A block made of blocks, with the given numbers of sample inputs and outputs."""

    def __init__(self, inputs: int, outputs: int) -> None:
        signatures = (
            gr.io_signature(n, n, bool(n) * gr.sizeof_gr_complex) for n in (inputs, outputs)
        )
        super().__init__(type(self).__name__, *signatures)
        pass_adoption_up(self)


def _sizes(ports: Sequence[Port]) -> list[int]:
    return [np.dtype(kind).itemsize for kind in ports]
