"""Receive the same bursts with and without a heuristic."""

import time
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.heuristics.channels import CASES, Case, draw
from benchmarks.heuristics.switch import switch_off
from benchmarks.heuristics.table import SAVE_TIME, Heuristic
from gr_afdm import Receiver
from gr_afdm.link.format.shaping import POWER
from tests import air
from tests.link.test_hard_bursts import WAVEFORMS, arrives

_LARGEST_FILE = 200_000  # bytes
_DITHERS, _DITHER = 6, 0.03  # how many, and their share of the noise that a burst has


class Result(NamedTuple):
    arrived: np.ndarray  # for each burst
    mistaken: np.ndarray  # for each burst: it was clean, and arrived as interfered
    seconds: float


class Trial:
    """One case's bursts, and what the whole receiver makes of them."""

    def __init__(self, case: Case, bursts: int, seed: int) -> None:
        rng, count = np.random.default_rng([seed, CASES.index(case)]), round(bursts * case.share)
        self.case = case
        self.sent, self.bursts = zip(*(draw(case, rng) for _ in range(max(count, 1))), strict=True)
        self.receive(None)  # loads the kernels
        self.usual = self.receive(None)

    def receive(self, off: Heuristic | None) -> Result:
        switch_off(off)
        receiver = Receiver(WAVEFORMS[self.case.waveform], workers=1)
        samples, start = np.concatenate(self.bursts), time.process_time()
        arrived = {each.payload: each for each in receiver.push(samples) + receiver.flush()}
        seconds = time.process_time() - start
        touched = {payload for payload, each in arrived.items() if each.arrival.interference}
        mistaken = np.array([each in touched for each in self.sent]) & (not self.case.interfered)
        return Result(np.array([each in arrived for each in self.sent]), mistaken, seconds)


def report(heuristic: Heuristic, trials: list[Trial], store: Path | None) -> str:
    """A row of the table. Only what suppresses or retries is tried beside interferers too."""
    if heuristic.file.startswith("sync/") and "suppress" not in heuristic.code:
        trials = [
            trial for trial in trials if trial.case.interfered == ("opening" in heuristic.file)
        ]
    pairs = [(trial, trial.receive(heuristic)) for trial in trials]
    saved = {trial: (trial.usual.arrived & ~off.arrived).nonzero()[0] for trial, off in pairs}
    cost = sum(np.sum(off.arrived & ~trial.usual.arrived) for trial, off in pairs)
    mistakes = sum(off.mistaken.sum() - trial.usual.mistaken.sum() for trial, off in pairs)
    best, total = max(saved, key=lambda trial: len(saved[trial])), sum(map(len, saved.values()))
    if store and total + mistakes > 2 * cost:
        needy = ((t, t.usual.arrived & (~off.arrived | off.mistaken)) for t, off in pairs)
        bursts = [(t.case, t.bursts[i]) for t, each in needy for i in each.nonzero()[0]]
        _store_hardest(heuristic, bursts, store)
    where = f"{best.case.name}: {len(saved[best])}" if total else ""
    speed = f"{_time_ratio(heuristic, trials):.2f}" if heuristic.name in SAVE_TIME else ""
    return f"| {heuristic.name} | {total} | {cost} | {mistakes} | {speed} | {where} |"


def _time_ratio(heuristic: Heuristic, trials: list[Trial]) -> float:
    """In the case where it saves most. Runs alternate, since the machine's speed drifts."""
    ratios = []
    for trial in trials:
        runs = [[trial.receive(off).seconds for off in (heuristic, None)] for _ in range(3)]
        ratios.append(np.divide(*np.min(runs, axis=0)))
    return max(ratios)


def _store_hardest(heuristic: Heuristic, bursts: list[tuple[Case, np.ndarray]], to: Path) -> None:
    """Keep the shortest that needs the heuristic, and still does when later and noisier."""
    rng = np.random.default_rng(0)
    for case, burst in sorted(bursts, key=lambda each: len(each[1])):
        scale = 127 / abs(burst.view(np.float32)).max()
        stored = np.rint(burst.view(np.float32) * scale).astype(np.int8)
        samples = stored.astype(np.float32).view(np.complex64)
        power = _DITHER * 2 * POWER * scale**2 / 10 ** (case.snr_db / 10)
        others = (np.pad(samples, (i, 0)) for i in range(_DITHERS))
        variants = [samples, *(each + air.noise(rng, len(each), power) for each in others)]
        kind = case.waveform, "interfered" if case.interfered else "clean"
        if stored.nbytes < _LARGEST_FILE and all(_needs(heuristic, kind, v) for v in variants):
            stored.tofile(to / ".".join([heuristic.name, *kind, "cs8"]))
            return


def _needs(heuristic: Heuristic, kind: tuple[str, str], samples: np.ndarray) -> bool:
    switch_off(None)
    with_it = arrives(samples, *kind)
    switch_off(heuristic)
    return with_it and not arrives(samples, *kind)
