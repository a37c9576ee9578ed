"""Switch each of the receiver's heuristics off in turn, and print what it earns.

The same bursts are received with and without it. The columns are the packets that only arrive with
it, and only without it; the clean bursts that it keeps from being reported as interfered; and, for
one that is there for speed, the processor time without it over that with it. Some heuristics serve
one burst in thousands, so with --tests it names instead the first test that fails without each.
"""

import argparse
import multiprocessing
import sys
import tempfile
from pathlib import Path

import pytest

from benchmarks.heuristics.switch import copy_with_switches, switch_off
from benchmarks.heuristics.table import HEURISTICS, Heuristic

_TESTS = "test_hard_bursts.py", "sync", "interference", "test_receiver.py"


def print_earnings(chosen: list[Heuristic], bursts: int, seed: int, store: Path | None) -> None:
    from benchmarks.heuristics.trials import CASES, Trial, report  # These import the copy.

    trials = [Trial(case, bursts, seed) for case in CASES]
    for trial in trials:
        arrived, mistaken, _ = trial.usual
        print(f"{trial.case.name}: {arrived.sum()} of {len(arrived)}, {mistaken.sum()} mistaken")
    print("\n| Heuristic | Saves | Costs | Mistakes | Time | Saves most in |\n" + "|---" * 6 + "|")
    for heuristic in chosen:
        print(report(heuristic, trials, store), flush=True)


class FirstFailure:
    """A plug-in that runs the tests in a child process for each heuristic."""

    def __init__(self, chosen: list[Heuristic]) -> None:
        self._chosen = chosen

    def pytest_runtestloop(self, session: pytest.Session) -> bool:
        for heuristic in self._chosen:
            child = multiprocessing.get_context("fork").Process(
                target=self._run, args=(session, heuristic)
            )
            child.start()
            child.join()
        return True

    def _run(self, session: pytest.Session, heuristic: Heuristic) -> None:
        switch_off(heuristic)
        suppresses = heuristic.file.startswith("interference/") or "opening" in heuristic.file
        items = sorted(
            session.items,
            key=lambda item: (
                heuristic.name not in item.name,
                suppresses != ("interference" in item.nodeid),
            ),
        )
        for item, following in zip(items, [*items[1:], None], strict=True):
            item.config.hook.pytest_runtest_protocol(item=item, nextitem=following)
            if session.testsfailed:
                break
        print(f"{heuristic.name}: {item.nodeid if session.testsfailed else 'NO TEST FAILS'}")
        sys.stdout.flush()


def main() -> None:
    named = {each.name: each for each in HEURISTICS}
    parser = argparse.ArgumentParser("python -m benchmarks.heuristics", description=__doc__)
    parser.add_argument("--only", nargs="+", choices=named, default=list(named), metavar="NAME")
    parser.add_argument("--bursts", type=int, default=100, help="in most cases")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--store", type=Path, help="keep a burst that needs each in this folder")
    parser.add_argument("--tests", action="store_true")
    options = parser.parse_args()
    chosen = [named[name] for name in options.only]
    with tempfile.TemporaryDirectory() as folder:
        copy_with_switches(Path(folder))
        sys.path.insert(0, folder)
        if options.tests:
            tests = [f"tests/link/{name}" for name in _TESTS]
            quiet = "-s", "-p", "no:terminal", "-p", "no:cacheprovider"
            pytest.main([*quiet, *tests], [FirstFailure(chosen)])
        else:
            print_earnings(chosen, options.bursts, options.seed, options.store)


if __name__ == "__main__":
    main()
