"""The CSV files of a measurement, written as the bursts come. docs/measuring.md lists them."""

import csv
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from gr_afdm.channel.measured import FORMAT_VERSION, PATH_COLUMNS, PATHS
from gr_afdm.experiment.analysis import Burst, Outcome
from gr_afdm.experiment.plan import Names, Plan
from gr_afdm.experiment.scores import decibels
from gr_afdm.experiment.sounding import Snapshots
from gr_afdm.storage.convert import csv_cell

BURSTS, SCORES, ESTIMATES = "bursts.csv", "scores.csv", "estimates.csv"
RESULTS, SUMMARY = "results.json", "results.csv"

_SCORE = "raw_bits", "raw_errors", "bits", "bit_errors", "crc_ok", "evm_db", "nmse_db", "retries"
SPREADS = "delay_spread_s", "doppler_spread_hz"
_ESTIMATED = tuple(f"estimated_{name}" for name in SPREADS)
_RECEIVER = Names._fields[1:]
_ESTIMATE_CHIPS, _ESTIMATE_PATHS = 1024, 12  # An estimate on a grid has hundreds a symbol.
_PATH_FORMAT = "%.9f %.6g %.6g %.6g %.6g"
_COLUMNS = {
    BURSTS: (
        *("burst", "time_s", "rx_time", "rx_freq", "sample", "kind", "sequence", "packet", "mcs"),
        *("length", "snr_db", "level_dbfs", "carrier_offset_hz", *SPREADS),
        *_RECEIVER,
        *_SCORE,
        *("waveform", "interference"),
    ),
    SCORES: (
        "added_noise_snr_db",
        "time_s",
        "packet",
        "snr_db",
        *_RECEIVER,
        *_SCORE,
        *_ESTIMATED,
        "waveform",
    ),
    PATHS: PATH_COLUMNS,
    ESTIMATES: ("estimator", *PATH_COLUMNS),
}


class Tables(ExitStack):
    """Each file is made when its first row comes, and is up to date after each `flush`."""

    def __init__(self, folder: Path, plan: Plan) -> None:
        super().__init__()
        self._folder, self._plan, self._bursts = folder, plan, 0
        self._files: dict[str, tuple[Any, Any]] = {}

    def add_burst(self, burst: Burst, estimates: dict[str, Snapshots]) -> int:
        """Write a burst's paths and row, with the first receiver's errors; return its number."""
        arrival, (names, outcome) = burst.arrival, next(iter(burst.outcomes.items()))
        header, time = arrival.header, arrival.sample / self._plan.sample_rate
        paths = burst.sounding.paths
        row = (
            *(self._bursts, _seconds(time), _absolute(arrival.time), _exact(arrival.frequency)),
            *(arrival.sample, burst.kind, header.sequence, burst.label and burst.label.place),
            *(header.mcs, header.length, decibels(burst.sounding.snr), decibels(arrival.level)),
            *(paths.carrier_offset, *paths.spreads().values(), *names[1:], *_score_cells(outcome)),
            *(header.waveform, arrival.interference and arrival.interference.kind),
        )
        self._write(BURSTS, row)
        self._write_paths(PATHS, [self._bursts], time, paths)
        for estimator, estimate in estimates.items():
            first = [csv_cell(estimator), self._bursts]
            self._write_paths(ESTIMATES, first, time, self._strongest(estimate))
        self._bursts += 1
        return self._bursts - 1

    def add_scores(
        self, burst: Burst, estimates: dict[str, Snapshots], added_noise: float | None
    ) -> None:
        """Write a test packet's row for each estimator and equalizer."""
        assert burst.label is not None
        time = _seconds(burst.arrival.sample / self._plan.sample_rate)
        shared = added_noise, time, burst.label.place, decibels(burst.sounding.snr)
        for names, outcome in burst.outcomes.items():
            spreads = estimates[names.estimator].spreads().values()
            self._write(SCORES, (*shared, *names[1:], *_score_cells(outcome), *spreads, names[0]))

    def flush(self) -> None:
        for file, _ in self._files.values():
            file.flush()

    def _strongest(self, paths: Snapshots) -> Snapshots:
        rows = slice(None, None, max(_ESTIMATE_CHIPS // self._plan.waveform.subcarriers, 1))
        order = np.argsort(-abs(paths.gain[rows]), axis=1)[:, :_ESTIMATE_PATHS]
        gain, delay, doppler = (np.take_along_axis(x[rows], order, axis=1) for x in paths[1:4])
        return Snapshots(paths.time[rows], gain, delay, doppler, paths.carrier_offset)

    def _write_paths(self, name: str, first: list[Any], start: float, paths: Snapshots) -> None:
        middles, (gain, delay, doppler) = start + paths.time, paths[1:4]
        used = np.nonzero(gain)
        columns = middles[used[0]], delay[used], doppler[used], gain[used].real, gain[used].imag
        texts = ((_PATH_FORMAT % tuple(row)).split() for row in np.transpose(columns).tolist())
        self._writer(name).writerows([*first, *text, FORMAT_VERSION] for text in texts)

    def _write(self, name: str, row: Sequence[Any]) -> None:
        self._writer(name).writerow([*map(_cell, row), FORMAT_VERSION])

    def _writer(self, name: str) -> Any:
        if name not in self._files:
            file = self.enter_context((self._folder / name).open("x", newline="", encoding="utf-8"))
            self._files[name] = file, csv.writer(file)
            self._files[name][1].writerow([*_COLUMNS[name], "format_version"])
        return self._files[name][1]


def _score_cells(outcome: Outcome) -> tuple[Any, ...]:
    reception, score, nmse = outcome
    if score is None:
        return None, None, None, None, reception.payload is not None, None, None, reception.retries
    return *score[:5], *(x and decibels(x) for x in (score.error_power, nmse)), reception.retries


def _cell(value: Any) -> Any:
    if isinstance(value, float):
        return f"{value:.6g}"
    return int(value) if isinstance(value, bool) else csv_cell(value)


def _seconds(time: float) -> str:
    return f"{time:.9f}"


def _exact(value: float | None) -> str | None:
    return None if value is None else repr(float(value))


def _absolute(time: tuple[int, float] | None) -> str | None:
    """In decimals, since a float would round today's date to 0.2 µs."""
    if time is None:
        return None
    seconds, nanoseconds = divmod(time[0] * 10**9 + round(time[1] * 1e9), 10**9)
    return f"{seconds}.{nanoseconds:09d}"
