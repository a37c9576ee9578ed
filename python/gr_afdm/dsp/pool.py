"""What threads share: the cores, and working memory that is lent to one at a time."""

from collections.abc import Callable, Hashable
from functools import cache, lru_cache
from typing import Any

import loky
import numpy as np


class borrowed:
    """Lend a `make(*arguments)` that no other thread is using, making one only if need be.

    Unlike `threading.local`, this outlives a flowgraph's threads, and idle ones hold nothing.
    """

    def __init__(self, make: Callable[..., Any], *arguments: Hashable) -> None:
        self._idle = _idle_items(make, arguments)
        try:
            self._item = self._idle.pop()
        except IndexError:
            self._item = make(*arguments)

    def __enter__(self) -> Any:
        return self._item

    def __exit__(self, *_: object) -> None:
        self._idle.append(self._item)


@lru_cache(maxsize=32)
def _idle_items(make: Callable[..., Any], arguments: tuple[Hashable, ...]) -> list[Any]:
    return []


@cache
def reuse_freed_arrays() -> None:
    """Have the C library keep freed arrays for reuse, which saves a page fault for every 4 kB.

    glibc keeps blocks up to the size of the largest that has been freed. This one is never touched,
    so it takes no memory.
    """
    np.empty(16 << 20, np.uint8)


def cores() -> int:
    """How many this process may use, within its affinity and a container's quota."""
    return int(loky.cpu_count())
