"""Threads that share one stage of the synchronizer."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

Result = TypeVar("Result")


class Threads:
    """Works on the parts of a range side by side. A short range stays in the caller's thread.

    Attributes:
        idle: How many of them have a core to run on now.
    """

    def __init__(self, count: int) -> None:
        self._count = self.idle = count
        self._pools: dict[int, ThreadPoolExecutor] = {}  # by process: a fork copies no threads

    def map(self, work: Callable[[int, int], Result], items: int, least: int) -> list[Result]:
        """work(first, end) for each part of range(items), in order. Each has `least` or more."""
        if (parts := min(self.idle, items // least)) < 2:
            return [work(0, items)]
        if (process := os.getpid()) not in self._pools:
            self._pools[process] = ThreadPoolExecutor(self._count, "afdm-synchronizer")
        edges = [items * part // parts for part in range(parts + 1)]
        return list(self._pools[process].map(work, edges[:-1], edges[1:]))
