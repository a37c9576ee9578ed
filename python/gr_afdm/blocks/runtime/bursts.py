"""Streams of bursts: collecting one from a block's inputs, and queuing one for its output."""

import weakref
from collections import deque
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import pmt

from gr_afdm import checks
from gr_afdm.blocks.runtime.base import Block
from gr_afdm.blocks.runtime.tags import BURST, END_OF_BURST, START_OF_BURST

MAX_PADDING = 1 << 22

Tag = tuple[int, Any, Any]
"""The item of a burst that a tag is on, its key and its value."""


class BurstCollector:
    """Collects each tagged burst of a block's inputs, however large and however chunked."""

    def __init__(self, block: Any) -> None:
        self._block = block.gateway
        self._tags: dict[str, Any] = {}
        self._parts: list[list[np.ndarray]] = []
        self._missing = 0

    def take(self, inputs: list[np.ndarray]) -> Iterator[tuple[dict[str, Any], list[np.ndarray]]]:
        """Consume the inputs. Yield each finished burst's tags by key, and its items by input.

        The items may be the inputs' own memory. Those that belong to no burst are dropped.
        """
        count = min(map(len, inputs))
        tags: dict[int, dict[str, Any]] = {}
        for port in range(len(inputs)):
            origin = self._block.nitems_read(port)
            for tag in self._block.get_tags_in_window(port, 0, count):
                tags.setdefault(tag.offset - origin, {})[str(tag.key)] = tag.value
        starts = {item: values for item, values in tags.items() if str(BURST) in values}
        edges = sorted({0, *starts, count})
        for start, end in pairwise(edges):
            if start in starts:
                self._tags, self._parts = starts[start], []
                self._missing = int(pmt.f64vector_ref(self._tags[str(BURST)], 0))
            if self._missing:
                end = min(end, start + self._missing)
                self._missing -= end - start
                part = [batch[start:end] for batch in inputs]
                self._parts.append([items.copy() for items in part] if self._missing else part)
                if not self._missing:
                    yield self._tags, self._joined()
        self._block.consume_each(count)

    def _joined(self) -> list[np.ndarray]:
        if len(self._parts) == 1:
            return self._parts[0]
        return [np.concatenate(column) for column in zip(*self._parts, strict=True)]


class Backlog:
    """Bursts that wait for room in a block's output, each with its tags."""

    def __init__(self, block: Block) -> None:
        self._block = weakref.proxy(block)
        self._bursts: deque[tuple[np.ndarray, Sequence[Tag]]] = deque()
        self._given = self.items = 0

    def unread(self) -> int:
        """Items that were given, and that the next block has yet to take."""
        return self._block.outputs[0].unread()

    def add(self, items: np.ndarray, tags: Sequence[Tag]) -> None:
        """Queue a burst."""
        self._bursts.append((items, tags))
        self.items += len(items)

    def give(self, output: np.ndarray) -> int:
        """Fill as much of `output` as there is, and return how much that was."""
        made, origin = 0, self._block.nitems_written(0)
        while self._bursts and made < len(output):
            items, tags = self._bursts[0]
            count = min(len(items) - self._given, len(output) - made)
            output[made : made + count] = items[self._given : self._given + count]
            for item, key, value in tags:
                if self._given <= item < self._given + count:
                    self._block.add_item_tag(0, origin + made + item - self._given, key, value)
            made, self._given = made + count, (self._given + count) % len(items)
            if not self._given:
                self._bursts.popleft()
        self.items -= made
        return made


class RadioFraming:
    """The padding and the tags with which a burst of samples goes to a radio."""

    def __init__(self, padding: int, length_tag: str) -> None:
        self.padding = checks.integer("padding", padding, 0, MAX_PADDING)
        self._length_tag = pmt.intern(length_tag) if length_tag else None

    def __call__(self, samples: np.ndarray) -> tuple[np.ndarray, list[Tag]]:
        if self.padding:
            samples = np.concatenate([samples, np.zeros(self.padding, samples.dtype)])
        return samples, self.tags(len(samples))

    def tags(self, length: int) -> list[Tag]:
        """Those of a burst of `length` samples, padding included."""
        if self._length_tag is not None:
            return [(0, self._length_tag, pmt.from_long(length))]
        return [(0, START_OF_BURST, pmt.PMT_T), (length - 1, END_OF_BURST, pmt.PMT_T)]
