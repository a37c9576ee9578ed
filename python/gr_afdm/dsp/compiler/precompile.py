"""Compile kernels on all cores. Numba compiles on one, so the others need processes of their own.

A job is a function without arguments that calls some kernels, named as "module:function". Helper
processes run the jobs, and leave their kernels in the disk cache. `python -m` starts a helper.
"""

import contextlib
import logging
import os
import pkgutil
import subprocess
import sys
from collections import deque
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from itertools import count

from gr_afdm.dsp.compiler import kernel_cache
from gr_afdm.dsp.pool import cores

log = logging.getLogger("gr_afdm")

_MOST_HELPERS = 4  # Each takes 300 MB, and more would only wait for the longest job.

_started: set[str] = set()  # A job is run once in a process, whichever block names it.


@contextlib.contextmanager
def in_parallel(jobs: Mapping[str, str]) -> Iterator[None]:
    """If a kernel that is called in this block has to be compiled, first run the jobs side by side.

    Args:
        jobs: By what they compile, in words; the longest first.
    """
    token = kernel_cache.before_compiling.set(lambda: _run(jobs))
    try:
        yield
    finally:
        kernel_cache.before_compiling.reset(token)


def _run(jobs: Mapping[str, str]) -> None:
    """A job that fails only leaves its kernels for the caller to compile."""
    jobs = {name: job for name, job in jobs.items() if job not in _started}
    _started.update(jobs.values())
    waiting, finished = deque(jobs.items()), count(1)

    def feed(helper: subprocess.Popen[str]) -> None:
        assert helper.stdin is not None and helper.stdout is not None
        with contextlib.suppress(IndexError, OSError):  # No job is left, or no helper.
            while True:
                name, job = waiting.popleft()
                print(job, file=helper.stdin, flush=True)
                if helper.stdout.readline():
                    log.warning("Compiled %s (%d of %d).", name, next(finished), len(jobs))

    if (helpers := min(cores(), len(jobs), _MOST_HELPERS)) < 2:
        return
    with (
        contextlib.suppress(OSError),
        ThreadPoolExecutor(helpers) as pool,
        contextlib.ExitStack() as stack,
    ):
        list(pool.map(feed, [stack.enter_context(_helper()) for _ in range(helpers)]))


@contextlib.contextmanager
def _helper() -> Iterator[subprocess.Popen[str]]:
    helper = subprocess.Popen(
        [sys.executable, "-P", "-m", __name__],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        text=True,
        env=os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
    )
    with helper:
        try:
            yield helper
        finally:
            helper.kill()  # After Ctrl-C it may be in the middle of a job.


if __name__ == "__main__":
    for line in sys.stdin:
        pkgutil.resolve_name(line.strip())()
        print(flush=True)
