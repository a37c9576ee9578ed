"""Run every measurement of `afdm bench`, and gather the results."""

import gc
import os
import resource
import statistics
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from typing import Any

import numpy as np

from gr_afdm.bench import flowgraphs
from gr_afdm.bench.latency import latencies
from gr_afdm.bench.receiving import Cores, Rate, receiver_rate, recorded, side_by_side
from gr_afdm.bench.signals import CASES, faded_bursts
from gr_afdm.bench.stages import stage_times
from gr_afdm.channel.fading import noise
from gr_afdm.flowgraphs.symbol_loopback import Link
from gr_afdm.waveform import Waveform

_MOST_BURSTS = 300
_SETTLING = 10  # bursts that count as start-up
_HEADROOM = 0.8  # A radio's driver needs its share of the processor.


def measure(seconds: float, advance: Callable[[float], object]) -> dict[str, Any]:
    """The values of the JSON report. `advance` is told the share of the work that is done."""
    sdr, paper, rng = Waveform.preset("sdr"), Waveform.preset("paper"), np.random.default_rng(0)
    count, rounds = max(min(round(200 * seconds), _MOST_BURSTS), 20), 3 if seconds >= 0.1 else 1
    with ExitStack() as stack:
        runs: dict[str, Callable[[], Any]] = {}
        files = {}
        for name, case in CASES.items():
            bursts, time = (count, seconds) if name == "receiver" else (count // 3, seconds / 2)
            files[name] = stack.enter_context(recorded(faded_bursts(case, bursts, rng)))
            arguments = Waveform.preset(case.preset), files[name], bursts, time
            runs[name] = partial(receiver_rate, *arguments, equalizer=case.equalizer)
            runs.setdefault("ofdm_rx", partial(flowgraphs.ofdm_rate, seconds))
        noise_files = stack.enter_context(recorded(noise(rng, (1 << 20,), 1.0)))
        runs |= {
            "receiver_on_noise": partial(receiver_rate, sdr, noise_files, 0, seconds / 2),
            "transmitter": partial(flowgraphs.transmitter_rate, sdr, seconds / 2),
            "paper_loopback": partial(flowgraphs.loopback_rate, Link(paper), seconds),
            "dense_solve": partial(flowgraphs.dense_rate, paper, seconds / 2),
        }
        results: dict[str, list[Any]] = {name: [] for name in runs}
        memory = 0.0  # the receiver's, which runs first
        # Taking turns lets each pair see the same machine; the median drops a disturbed run.
        for done, name in enumerate(rounds * list(runs), 1):
            results[name].append(runs[name]())
            memory = memory or resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
            gc.collect()  # frees that flowgraph's buffers
            advance(0.7 * done / (rounds * len(runs)))
        rate = {name: statistics.median_low(rates) for name, rates in results.items()}
        scaling = _scaling(files["receiver"][0], seconds, rounds)
        advance(0.85)
        samples = np.fromfile(files["receiver"][0], np.complex64)
    latency, empty_latency = map(_quantiles, latencies(sdr, np.tile(samples, 2)))
    stages, between = stage_times(sdr, samples)
    return {
        name: value._asdict() if isinstance(value, Rate) else {"symbols": value}
        for name, value in rate.items()
    } | {
        "ldpc": rate["receiver"]._asdict(),  # the default scheme's code
        "receiver_over_ofdm": rate["receiver"].samples / rate["ofdm_rx"].samples,
        "packets_over_ofdm": rate["receiver"].packets / rate["ofdm_rx"].packets,
        "loopback_over_dense": rate["paper_loopback"] / rate["dense_solve"],
        "scaling": scaling,
        "latency_s": latency,
        "empty_latency_s": empty_latency,
        "stages": [stage._asdict() for stage in stages],
        "between_stages_s": between,
        "peak_memory_mb": memory,
        "sustained_sample_rate": _HEADROOM * rate["receiver"].samples,
    }


def _quantiles(delays: list[float]) -> dict[str, float]:
    median, p99 = np.quantile(delays[_SETTLING:], [0.5, 0.99]).tolist()
    return {"median": median, "p99": p99}


def _scaling(file: Any, seconds: float, rounds: int) -> dict[str, float] | None:
    """The speed-up from one core to all, beside that of a separate process on each (up to 8)."""
    if not hasattr(os, "sched_getaffinity") or len(cores := sorted(os.sched_getaffinity(0))) < 2:
        return None
    # The three take turns, and each ratio is from one turn, as the machine's speed may wander.
    turn: list[list[Cores]] = [[(cores[0],)], [tuple(cores)], [(core,) for core in cores[:8]]]
    totals = side_by_side(file, (2 * rounds - 1) * turn, seconds / 2)
    one, threads, separate = np.reshape(totals, (-1, len(turn))).T
    return {
        "cores": len(cores),
        "one_core_samples": float(np.median(one)),
        "speed_up": float(np.median(threads / one)),
        "processes": len(cores[:8]),
        "processes_speed_up": float(np.median(separate / one)),
    }
