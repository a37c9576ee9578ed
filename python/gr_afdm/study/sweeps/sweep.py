"""Run trials until each has enough errors, on any number of workers, to the same numbers.

A point's draws come in batches. Batch k of every point is drawn from the seed (seed, k), and a
point stops at the first batch that satisfies its rule, whatever was computed past it. So neither
the workers nor an interruption leave a trace in the results.
"""

import logging
import math
import time
from collections.abc import Callable, Iterable
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import ExitStack
from dataclasses import asdict, dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

import gr_afdm
from gr_afdm import checks
from gr_afdm.storage.guard import results_folder
from gr_afdm.study.sweeps.checkpoint import NAME, Checkpoint, Point
from gr_afdm.study.sweeps.results import Result, write_results
from gr_afdm.study.sweeps.tally import Tally
from gr_afdm.study.sweeps.trial import Trial, settings_of
from gr_afdm.study.sweeps.workers import Workers, open_workers

MAX_POINTS = 10_000
MAX_SEED = 2**63 - 1
_SAVE_SECONDS = 5.0

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class _Rule:
    """Which draws a point gets."""

    seed: int
    errors: int
    min_draws: int
    max_draws: int

    def share(self, tally: Tally) -> float:
        """How much of a point is done: 1 when it may stop."""
        enough = min(tally.errors / self.errors, tally.draws / self.min_draws)
        return min(max(enough, tally.draws / self.max_draws), 1)


def simulate(
    trials: Iterable[Trial],
    *,
    errors: int = 100,
    min_draws: int = 1000,
    max_draws: int = 100_000,
    seed: int = 0,
    workers: int | None = None,
    scheduler: str | None = None,
    output: str | PathLike[str] | None = None,
    progress: Callable[[float], object] = lambda _: None,
) -> list[Result]:
    """Measure each trial, and return their results in the same order.

    Args:
        errors: A point stops once this many of its draws held an error,
        min_draws: but not before this many draws,
        max_draws: and at this many in any case.
        workers: Threads on this machine; by default one a core.
        scheduler: A Dask scheduler's address, to use its workers instead.
        output: A new or empty folder for the results' tables and figures. With the same trials,
            or more, the sweep resumes there.
        progress: Called with the share of the sweep that is done.

    Raises:
        ValueError: `output` holds other files, other points, or draws that today's code and the
            trials' functions do not give.
    """
    trials = list(trials)
    checks.integer("The number of points", len(trials), 1, MAX_POINTS)
    most = checks.integer("max_draws", max_draws, 1, 1e12)
    least = min(checks.integer("min_draws", min_draws, 1), most)
    seed = checks.integer("seed", seed, 0, MAX_SEED)
    rule = _Rule(seed, checks.integer("errors", errors, 1), least, most)
    sweep = Checkpoint(gr_afdm.__version__, asdict(rule), list(map(Point, settings_of(trials))))
    with ExitStack() as stack:
        pool = stack.enter_context(open_workers(workers, scheduler))
        pool.check(trials)
        if folder := None if output is None else Path(output):
            for trial in trials:  # A bad option shows now, before the folder is bound to it.
                trial.run(np.random.default_rng(0), 1)
            stack.enter_context(results_folder(folder, checkpoint=NAME))
            sweep = sweep.resumed(folder)
            if sweep.release != gr_afdm.__version__:
                return _of_another_release(sweep, rule, folder)
            _check_samples(trials, sweep.points, rule, pool, folder)
            stack.callback(sweep.save, folder)
        finished, saved = 0, time.monotonic()
        for _ in _advance(trials, sweep.points, rule, pool):
            shares = [rule.share(point.tally) for point in sweep.points]
            if folder and (shares.count(1) > finished or time.monotonic() > saved + _SAVE_SECONDS):
                sweep.save(folder)
                finished, saved = shares.count(1), time.monotonic()
            progress(sum(shares) / len(shares))
        results = _results(sweep)
        if folder:
            write_results(folder, sweep.header, results)
    return results


def _results(sweep: Checkpoint) -> list[Result]:
    return [Result.of(point.settings, point.tally, sweep.release) for point in sweep.points]


def _of_another_release(sweep: Checkpoint, rule: _Rule, folder: Path) -> list[Result]:
    """Its draws cannot be checked, or mixed with today's. So it is read only, and only whole."""
    if any(rule.share(point.tally) < 1 for point in sweep.points):
        raise ValueError(
            f"{folder} holds a sweep of gr-afdm {sweep.release}, to which {gr_afdm.__version__} "
            "cannot add draws or points. Name another folder."
        )
    _log.warning(
        f"These are the stored results of gr-afdm {sweep.release}. Nothing was run: "
        "for today's code and functions, name another folder."
    )
    return _results(sweep)


def _check_samples(
    trials: list[Trial], points: list[Point], rule: _Rule, pool: Workers, folder: Path
) -> None:
    """Run one stored batch of each point again. A user's function may depend on anything."""
    running = {
        _submit(pool, trial, rule, point.sample_index): point
        for trial, point in zip(trials, points, strict=True)
        if point.tally.draws
    }
    while running:
        pool.capacity()  # This notices a cluster that has gone.
        for future in wait(running, 0.5, FIRST_COMPLETED).done:
            point = running.pop(future)
            if not pool.result(future).matches(point.sample):
                names = [point.settings.get(name) for name in ("estimator", "equalizer", "channel")]
                raise ValueError(
                    f"{folder} holds draws that {', '.join(map(str, filter(None, names)))} no "
                    "longer gives. Its code or data have changed, or it draws unseeded random "
                    "numbers. Name another folder."
                )


def _advance(
    trials: list[Trial], points: list[Point], rule: _Rule, pool: Workers
) -> Iterable[None]:
    """Add batches to the points, and yield whenever they may have changed."""
    issued = [point.tally.batches for point in points]
    running: dict[Future[Tally], tuple[int, int]] = {}
    early: dict[tuple[int, int], Tally] = {}  # batches that came back before their turn
    waiting = [i for i, point in enumerate(points) if rule.share(point.tally) < 1]
    while waiting:
        capacity = pool.capacity()
        while len(running) < capacity:
            # A point's later batches may prove needless, so other points go first.
            ahead = {
                i: issued[i] - points[i].tally.batches
                for i in waiting[:capacity]
                if issued[i] < math.ceil(rule.max_draws / trials[i].batch)
            }
            if not ahead:
                break
            i = min(ahead, key=ahead.__getitem__)
            running[_submit(pool, trials[i], rule, issued[i])] = i, issued[i]
            issued[i] += 1
        for future in wait(running, 0.5, FIRST_COMPLETED).done:
            i, batch = running.pop(future)
            early[i, batch] = pool.result(future)
            while i in waiting and (i, points[i].tally.batches) in early:
                points[i].add(early.pop((i, points[i].tally.batches)))
                if rule.share(points[i].tally) == 1:
                    waiting.remove(i)
        yield


def _submit(pool: Workers, trial: Trial, rule: _Rule, batch: int) -> Future[Tally]:
    draws = min(trial.batch, rule.max_draws - batch * trial.batch)
    return pool.executor.submit(_run_batch, gr_afdm.__version__, trial, rule.seed, batch, draws)


def _run_batch(version: str, trial: Any, seed: int, batch: int, draws: int) -> Tally:
    if version != gr_afdm.__version__:
        raise ValueError(
            f"A worker has gr-afdm {gr_afdm.__version__}, and this machine {version}. "
            "Install the same on both."
        )
    return Tally.of(trial.run(np.random.default_rng([seed, batch]), draws))
