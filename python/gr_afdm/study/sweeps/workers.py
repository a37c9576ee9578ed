"""Where a sweep's batches run: on this machine's threads, or on a Dask cluster."""

import logging
import time
from collections.abc import Iterator
from concurrent.futures import CancelledError, Executor, Future, ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any

from threadpoolctl import threadpool_limits

from gr_afdm import checks
from gr_afdm.dsp.pool import cores

MAX_WORKERS = 1024
CONNECT_SECONDS = 5.0
IDLE_SECONDS = 60.0
"""How long a sweep waits on a cluster that has no workers."""

_log = logging.getLogger(__name__)


class Workers:
    """This machine's threads. The kernels release the GIL, so threads fill the cores."""

    def __init__(self, executor: Executor, threads: int) -> None:
        self.executor, self.threads = executor, threads

    def check(self, work: object) -> None:
        """Refuse work that could not reach the workers."""

    def capacity(self) -> int:
        """How many batches to keep in hand."""
        return self.threads + 1

    def result(self, future: Future[Any]) -> Any:
        """A finished batch's value, or its exception."""
        return future.result()


class _Cluster(Workers):
    """A Dask cluster. Its scheduler gives a dead worker's batches to another."""

    def __init__(self, client: Any, address: str) -> None:
        super().__init__(client.get_executor(pure=False), 1)
        self._client, self._address = client, address
        self._counted, self._staffed = float("-inf"), time.monotonic()

    def check(self, work: object) -> None:
        import cloudpickle

        try:
            cloudpickle.dumps(work)
        except Exception as error:
            raise ValueError(
                f"Your function cannot be sent to the workers ({error}). "
                "Put it in a module that is installed on them, and use it from there."
            ) from None

    def capacity(self) -> int:
        if (now := time.monotonic()) > self._counted + 1:
            if self._client.status != "running":
                raise self._lost()
            try:
                threads = sum(self._client.nthreads().values())
            except (OSError, CancelledError, RuntimeError):
                raise self._lost() from None
            if threads:
                self._staffed = now
            elif now > self._staffed + IDLE_SECONDS:
                raise ConnectionError(
                    f"The cluster at {self._address} has had no workers for {IDLE_SECONDS:g} s. "
                    f"Start one with: dask worker {self._address}"
                )
            elif self.threads:
                _log.warning("The cluster has no workers. Waiting %g s for one.", IDLE_SECONDS)
            self.threads, self._counted = threads, now
        return 2 * self.threads + 1

    def result(self, future: Future[Any]) -> Any:
        try:
            return future.result()
        except CancelledError:
            raise self._lost() from None

    def _lost(self) -> ConnectionError:
        return ConnectionError(
            f"The scheduler at {self._address} went away. Run the sweep again to resume it."
        )


@contextmanager
def open_workers(threads: int | None, scheduler: str | None) -> Iterator[Workers]:
    """Yield the workers. On leaving, batches that have not started are dropped."""
    if scheduler is not None:
        if threads is not None:
            raise ValueError("A cluster has its own workers. Give workers or a scheduler.")
        with _connect(scheduler) as client:
            yield _Cluster(client, scheduler)
        return
    count = cores() if threads is None else checks.integer("workers", threads, 1, MAX_WORKERS)
    executor = ThreadPoolExecutor(count, "sweep")
    with threadpool_limits(1):
        try:
            yield Workers(executor, count)
        finally:
            executor.shutdown(cancel_futures=True)


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ModuleNotFoundError:
        raise ValueError("A scheduler needs Dask: pip install 'dask[distributed]'.") from None
    host, _, port = str(address).rpartition("://")[2].rpartition(":")
    if not (host and port.isdecimal() and 0 < int(port) < 65536):
        raise ValueError(f"The scheduler is {address!r}. Write it like tcp://127.0.0.1:8786.")
    try:
        return Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except OSError:
        raise ConnectionError(
            f"No Dask scheduler answers at {address}. Start one with: dask scheduler"
        ) from None
