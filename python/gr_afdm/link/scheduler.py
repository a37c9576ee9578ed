"""Which thread decodes each batch of bursts, and with what effort."""

import logging
import os
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from gr_afdm.link.decoder import BurstDecoder, Effort
from gr_afdm.link.reception import Reception
from gr_afdm.link.sync.bursts import PreambleDetection, RawBursts
from gr_afdm.link.sync.synchronization import Synchronizer

log = logging.getLogger("gr_afdm")

_BATCH_CHIPS = 1 << 18  # of all antennas. Their bursts are decoded together, as the search goes on.
_BACKLOG_BATCH_CHIPS = 1 << 19  # when more samples wait. Larger batches hand the GIL over less.
_BEHIND_CHIPS = 1 << 16  # A live receiver that is given this much at once is behind.
# Credit for retries is counted in chips. A retry costs its burst's, but no fewer than the last.
_CREDIT_PER_CHIP, _MOST_CREDIT, _LEAST_COST = 0.5, 500_000, 4096


class Outcome(NamedTuple):
    """What became of one burst."""

    receptions: tuple[Reception, ...]  # one for each decoder
    detection: PreambleDetection


@dataclass
class _Job:
    decode: Callable[[], list[Outcome]]
    chips: int  # as a measure of its memory
    future: Future[list[Outcome]]


class LoadControl:
    """Sets the effort, so that bad packets cannot make a live receiver fall behind.

    Each burst earns credit in proportion to its length, and each retry spends some.
    """

    def __init__(self, real_time: bool) -> None:
        self.real_time, self._credit, self._warned = real_time, float(_MOST_CREDIT), False

    def effort(self, behind: bool) -> Effort:
        """For the next bursts. `behind` says that samples are queueing."""
        overloaded = self.real_time and (behind or self._credit < 0)
        return Effort.NO_RETRIES if overloaded else Effort.FULL

    def charge(self, reception: Reception) -> None:
        """Take note of what a burst earned and cost."""
        chips = len(reception.symbols) * reception.waveform.subcarriers
        balance = _CREDIT_PER_CHIP * chips - reception.retries * max(chips, _LEAST_COST)
        if self.real_time:
            self._credit = min(self._credit + balance, _MOST_CREDIT)
        if reception.shed and not self._warned:
            log.warning("To keep up, the receiver is skipping retries on damaged packets.")
            self._warned = True


class Scheduler:
    """Searches in the caller's thread, while workers decode what has been found.

    The caller is one of the workers: it decodes too, rather than wait. So no more threads are busy
    than there are cores. Cores that have no batch to decode share the search. Only one more batch
    than workers may be in hand, which bounds their memory.

    Args:
        samples_per_chip: Of the stream that the synchronizer takes.
    """

    def __init__(
        self, synchronizer: Synchronizer, samples_per_chip: float, workers: int, load: LoadControl
    ) -> None:
        self._synchronizer, self._samples_per_chip = synchronizer, samples_per_chip
        self._workers, self._load = workers, load
        self._open_pool()

    def push(
        self, samples: np.ndarray, decoders: Sequence[BurstDecoder], more: bool
    ) -> Iterator[Outcome]:
        """Yield the bursts that are done, in order.

        Args:
            more: More samples follow at once, so batches that are not done yet may be left.
        """
        if self._process != os.getpid():  # A fork copies no threads. Their bursts are the parent's.
            self._open_pool()
        for outcomes in self._batches(samples, decoders, more):
            for outcome in outcomes:
                self._load.charge(outcome.receptions[0])
                yield outcome

    def _open_pool(self) -> None:
        self._pool = ThreadPoolExecutor(max(self._workers - 1, 1), "afdm-decoder")
        self._process, self._jobs = os.getpid(), deque[_Job]()

    def _batches(
        self, samples: np.ndarray, decoders: Sequence[BurstDecoder], more: bool
    ) -> Iterator[list[Outcome]]:
        jobs, length, antennas = self._jobs, samples.shape[-1], len(np.atleast_2d(samples))
        batch = _BACKLOG_BATCH_CHIPS if more else _BATCH_CHIPS
        step = round(batch / antennas * self._samples_per_chip)
        effort = self._load.effort(behind=more or length > _BEHIND_CHIPS * self._samples_per_chip)
        threaded = self._workers > 1 and (more or length > step or bool(jobs))
        threaded = threaded and all(decoder.thread_safe for decoder in decoders)
        while jobs and not threaded:
            yield self._oldest()
        for start in range(0, length, step):
            piece = samples[..., start : start + step]
            self._synchronizer.threads.idle = self._workers - sum(not j.future.done() for j in jobs)
            if not (raw := self._synchronizer.push_raw(piece)):
                continue
            decode = partial(_decode, raw, decoders, effort)
            if not threaded:
                yield decode()
                continue
            symbols = sum(raw.counts) + max(raw.counts)  # A retry doubles its burst's memory.
            chips = symbols * decoders[0].waveform.symbol_length * antennas
            while jobs and not self._has_room(chips):
                yield self._oldest()
            jobs.append(_Job(decode, chips, self._pool.submit(decode)))
        while jobs and (not more or jobs[0].future.done()):
            yield self._oldest()

    def _has_room(self, chips: int) -> bool:
        """A batch that is several times the usual size counts as several."""
        held, most = chips + sum(job.chips for job in self._jobs), self._workers + 1
        return len(self._jobs) < most and held <= most * _BACKLOG_BATCH_CHIPS

    def _oldest(self) -> list[Outcome]:
        """The oldest batch's outcomes. While it waits, this decodes batches that are not begun."""
        for job in self._jobs:
            if not self._jobs[0].future.done() and job.future.cancel():
                job.future = Future()
                job.future.set_result(job.decode())
        return self._jobs.popleft().future.result()


def _decode(raw: RawBursts, decoders: Sequence[BurstDecoder], effort: Effort) -> list[Outcome]:
    batch = raw.filtered()
    receptions = zip(*(decoder.decode(batch, effort) for decoder in decoders), strict=True)
    return list(map(Outcome, receptions, (burst.detection for burst in batch.bursts)))
