"""What each method costs beside the paper's, and how a symbol's cost grows with N."""

import math
import time
from collections.abc import Callable
from functools import partial

import numpy as np

import gr_afdm as afdm
from gr_afdm.cli.process import keep_freed_memory
from tests.links import send


def fastest(jobs: dict[str, Callable[[], object]], symbols: int) -> dict[str, float]:
    """Microseconds a symbol. The jobs take turns, so that they see the same machine."""
    best = dict.fromkeys(jobs, math.inf)
    for _ in range(15):
        for name, job in jobs.items():
            start = time.perf_counter()
            job()
            best[name] = min(best[name], 1e6 * (time.perf_counter() - start) / symbols)
    return best


def methods() -> None:
    w = afdm.Waveform.preset("paper")
    sent = send(w, 20, 512)
    bins = sent.bins.astype(np.complex64)
    estimators = ("mf-gfs", "mf", "mf-de", "mf-je", "mf-gfs-de", "joint")
    equalize = partial(afdm.equalize, w, bins, sent.paths, sent.noise, modulation="qpsk")
    for jobs in (
        {m: partial(afdm.estimate_paths, w, bins, m) for m in estimators},
        {m: partial(equalize, m) for m in ("lmmse", "ep")},
    ):
        costs = fastest(jobs, len(bins))
        baseline = next(iter(costs))
        for name, cost in costs.items():
            print(f"{name:10} {cost:6.1f} µs, {cost / costs[baseline]:5.1f}× {baseline}")


def receive(w: afdm.Waveform, samples: np.ndarray) -> None:
    bins = afdm.daft(w, samples)
    afdm.equalize(w, bins, afdm.estimate_paths(w, bins))


def scaling() -> None:
    jobs = {}
    for size in (256, 512, 1024, 2048, 4096):
        w = afdm.Waveform(size, 4, 2)
        jobs[str(size)] = partial(receive, w, afdm.idaft(w, send(w, 20, 128).bins).astype("c8"))
    costs = {name: fastest({name: job}, 128)[name] for name, job in jobs.items()}
    for name, cost in costs.items():
        allowed = int(name) * math.log2(int(name)) / (256 * 8)
        print(
            f"N = {name:4} {cost:6.1f} µs, {cost / costs['256']:4.1f}×; N log N is {allowed:.1f}×"
        )


if __name__ == "__main__":
    keep_freed_memory()
    methods()
    scaling()
