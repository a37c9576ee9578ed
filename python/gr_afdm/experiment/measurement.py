"""A whole measurement: its passes over the samples, its report and its folder."""

import os
import platform
import sys
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import asdict
from importlib import metadata
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import gr_afdm
from gr_afdm import checks
from gr_afdm.channel.measured import FORMAT_VERSION, SETTINGS
from gr_afdm.experiment.added_noise import NoiseAdder
from gr_afdm.experiment.analysis import Analysis, Burst
from gr_afdm.experiment.dataset import Dataset
from gr_afdm.experiment.identification import KINDS
from gr_afdm.experiment.output import tables
from gr_afdm.experiment.output.notes import notes_on
from gr_afdm.experiment.output.plot_data import PlotData
from gr_afdm.experiment.plan import Methods, Names, Plan, make_plan
from gr_afdm.experiment.sounding import Snapshots
from gr_afdm.link.decoder import RETRIES
from gr_afdm.link.schemes import KINDS as WAVEFORMS
from gr_afdm.storage import guard
from gr_afdm.storage.atomic import replace_file
from gr_afdm.storage.convert import jsonable, to_csv, to_json
from gr_afdm.waveform import Waveform

MAX_NOISE_LEVELS = 200
BATCH_SAMPLES = 1 << 17

_SOUNDING = ("",)  # in place of a waveform and an estimator
_PACKAGES = "numpy", "scipy", "numba", "matplotlib"


class Batch(NamedTuple):
    """Samples, shape (n,) or (antennas, n), after any (sample, time, frequency) marks in them."""

    samples: np.ndarray
    marks: Sequence[tuple[int, Any, float | None]] = ()


def measure(
    waveform: Waveform,
    samples: Any,
    sample_rate: float | None = None,
    *,
    estimators: Methods = "joint",
    equalizers: Methods = "lmmse",
    retries: int = RETRIES,
    suppress_interference: bool = True,
    add_noise: Iterable[float] = (),
    fading: Mapping[str, Any] | None = None,
    output: str | os.PathLike[str] | None = None,
    dataset: bool = False,
) -> dict[str, Any]:
    """Score every estimator with every equalizer on the test packets in some samples.

    Args:
        samples: Complex, shape (samples,), or (2, samples) for two antennas. A `numpy.memmap` is
            read in pieces, so it may be larger than memory.
        sample_rate: In hertz; None for two samples a chip.
        estimators: Names, or functions as for `estimate_paths`: one, a list, or a dictionary
            whose keys name them in the report.
        equalizers: The same, with functions as for `equalize`.
        retries: Further passes when a CRC fails.
        suppress_interference: Take other signals and impulses out of the band first.
        add_noise: SNRs in decibels, below the samples' own, for further results with noise added.
        fading: The arguments of `continuous_channel` that the signal was faded with, such as
            {"profile": "etu", "seed": 3}. It gives each row an NMSE. Test packets from
            `afdm tx` state their own.
        output: A new or empty folder for the tables, the figures and the page.
        dataset: Also write each symbol's received and sent bins to that folder's `dataset`.

    Returns:
        The report that `afdm measure --json` prints. Its "results" has a row for each waveform,
        estimator and equalizer. With no test packets the rates are None, and "notes" says why.

    Raises:
        ValueError: An argument is out of range, or `output` already holds files.

    Example:
        report = measure(w, np.fromfile("heard.cf32", "c8"), estimators=["mf-gfs", my_estimator])
        print([row["raw_ber"] for row in report["results"]])
    """
    array = np.asarray(samples)
    antennas = 2 if array.ndim == 2 and len(array) == 2 else 1
    checks.samples(array[0, :0] if antennas == 2 else array[:0] if array.ndim == 1 else array)
    plan = make_plan(
        waveform,
        sample_rate,
        estimators,
        equalizers,
        retries,
        antennas,
        fading,
        suppress_interference,
    )

    def read() -> Iterator[Batch]:
        for start in range(0, array.shape[-1], BATCH_SAMPLES):
            yield Batch(array[..., start : start + BATCH_SAMPLES])

    folder = None if output is None else Path(output)
    with Measurement(plan, folder, add_noise, {"fading": fading}, dataset=dataset) as measurement:
        measurement.run(read)
    return measurement.report


class Measurement(ExitStack):
    """Use it in a `with`. However that is left, what was measured so far is written.

    Args:
        settings: Anything else that it takes to repeat the run, for the settings file.
        figures: Whether to draw the figures and the page.

    Attributes:
        interrupted: Set it to say in the report that the run was stopped early.
        input_counts: Further counts for the report, of what happened to the samples.
        recording: The samples' file, if they are being saved in the folder.
    """

    def __init__(
        self,
        plan: Plan,
        folder: Path | None,
        add_noise: Iterable[float] = (),
        settings: Mapping[str, Any] | None = None,
        figures: bool = True,
        dataset: bool = False,
    ) -> None:
        super().__init__()
        self._levels = sorted({checks.number("An SNR to add", v, -30, 60) for v in add_noise})
        checks.integer("The number of SNRs to add", len(self._levels), 0, MAX_NOISE_LEVELS)
        if dataset and folder is None:
            raise ValueError("A data set is written to the output folder. Name one.")
        self._plan, self._folder, self._figures = plan, folder, figures
        self._given = dict(settings or {})
        self.recording: Path | None = None
        self.analysis, self._plot_data = Analysis(plan), PlotData(plan)
        self.interrupted, self.adding = False, 0
        self.input_counts: dict[str, int] = {}
        self.report: dict[str, Any] = {}
        self._noisy: list[dict[str, Any]] = []
        self._skipped: list[float] = []  # SNRs above the input's own
        self._sums = Counter[Any]()  # of the first pass's spreads
        self._noise = NoiseAdder(plan)
        self._tables: tables.Tables | None = None
        self._dataset: Dataset | None = None
        if folder is not None:
            self.enter_context(guard.results_folder(folder))
        self.push(self._finish)
        if folder is not None:
            self._tables = self.enter_context(tables.Tables(folder, plan))
            if dataset:
                self._dataset = self.enter_context(Dataset(folder, plan.waveform, plan.sample_rate))

    def run(self, read: Callable[[], Iterable[Batch]]) -> None:
        """Make the passes. Each calls `read` for the samples, which may set `interrupted`."""
        self._write_settings()
        self._analyse(self.analysis, read(), None)
        for level in self._levels:
            if self.interrupted or not self.analysis.kinds["test"]:
                break
            if (add := self._noise.adder(level)) is None:
                self._skipped.append(level)
                continue
            self.adding += 1
            analysis = Analysis(self._plan, self.analysis)
            self._analyse(analysis, (Batch(add(x), marks) for x, marks in read()), level)
            if not self.interrupted:
                self._noisy += [{"added_noise_snr_db": level} | row for row in self._rows(analysis)]

    def _finish(self, error: Any, *_: Any) -> None:
        self.interrupted |= error is not None
        self.report = jsonable(self._make_report())
        if self._folder is None:
            return
        if not self.analysis.kinds and not (self.recording and self.recording.exists()):
            (self._folder / SETTINGS).unlink(missing_ok=True)  # The folder can serve again.
            return
        self._write_settings()
        replace_file(self._folder / tables.RESULTS, f"{to_json(self.report, indent=1)}\n".encode())
        rows = [{"added_noise_snr_db": None} | row for row in self.report["results"]] + self._noisy
        table = to_csv([row | {"format_version": FORMAT_VERSION} for row in rows])
        replace_file(self._folder / tables.SUMMARY, table.encode())
        if self._figures and self.analysis.kinds:
            from gr_afdm.experiment.output.page import write_figures_and_page

            write_figures_and_page(self._folder, self.report, self._settings(), self._plot_data)

    def _analyse(self, analysis: Analysis, batches: Iterable[Batch], level: float | None) -> None:
        for samples, marks in batches:
            for mark in marks:
                analysis.receiver.mark(*mark)
            for start in range(0, samples.shape[-1], step := analysis.piece or BATCH_SAMPLES):
                self._record(analysis.push(samples[..., start : start + step]), level)
        self._record(analysis.push(None), level)

    def _record(self, bursts: list[Burst], level: float | None) -> None:
        for burst in bursts:
            estimates = burst.estimates()
            if level is None:
                self._record_once(burst, estimates)
            if self._tables is not None and burst.label is not None:
                self._tables.add_scores(burst, estimates, level)
        if self._tables is not None:
            self._tables.flush()

    def _record_once(self, burst: Burst, estimates: dict[str, Snapshots]) -> None:
        """What only the pass without added noise keeps."""
        self._plot_data.add(burst)
        waveform = burst.arrival.header.waveform
        keyed = {(waveform, estimator): paths for estimator, paths in estimates.items()}
        for key, paths in [(_SOUNDING, burst.sounding.paths), *keyed.items()]:
            for name, spread in paths.spreads().items():
                if spread is not None:
                    self._sums.update({(key, name): spread, (key, name, "count"): 1})
        if burst.sent is not None:
            self._noise.calibrate(burst.sounding)
        if self._tables is not None:
            number = self._tables.add_burst(burst, estimates)
            if self._dataset is not None and burst.sent is not None:
                self._dataset.add(number, burst, self.analysis.decoders[0].modem(burst.sent.header))

    def _rows(self, analysis: Analysis) -> list[dict[str, Any]]:
        sent = self.analysis.sent.sent_by_waveform(self._listened)
        found = [name for name in WAVEFORMS if name in sent] or ["afdm"]
        rows: list[Names] = [names for name in found for names in self._plan.rows(name)]
        return [row._asdict() | analysis.totals[row].summary(sent[row.waveform]) for row in rows]

    @property
    def _listened(self) -> float:
        return self.analysis.listened / self._plan.sample_rate

    def _spreads(self, key: tuple[str, ...], prefix: str = "") -> dict[str, float | None]:
        counts = {name: self._sums[key, name, "count"] for name in tables.SPREADS}
        return {
            prefix + name: self._sums[key, name] / n if n else None for name, n in counts.items()
        }

    def _make_report(self) -> dict[str, Any]:
        analysis, counters = self.analysis, self.analysis.receiver.counters()
        results = [
            row
            | {"papr_db": self._plot_data.papr_db(row["waveform"])}
            | self._spreads((row["waveform"], row["estimator"]), "estimated_")
            for row in self._rows(analysis)
        ]
        report = {
            "format_version": FORMAT_VERSION,
            "results": results,
            "added_noise": self._noisy,
            "added_noise_skipped": self._skipped,
            "packets": analysis.sent.counts(self._listened),
            "bursts": {kind: analysis.kinds[kind] for kind in KINDS}
            | {"bad_header": counters["bad_header"], "unexpected_channel": analysis.misfits},
            "interfered_bursts": analysis.interfered,
            **self._spreads(_SOUNDING),
            "samples": analysis.samples,
            "sample_rate": self._plan.sample_rate,
            **self.input_counts,
            **({"dataset_rows": self._dataset.rows} if self._dataset else {}),
            "interrupted": self.interrupted,
            "diagnosis": None if self.interrupted else analysis.receiver.diagnosis(),
        }
        return report | {"notes": notes_on(report)}

    def _settings(self) -> dict[str, Any]:
        plan = self._plan
        return (
            {"format_version": FORMAT_VERSION}
            | self._given
            | {
                "recording": self.recording and self.recording.name,
                "waveform": asdict(plan.waveform),
                "sample_rate": plan.sample_rate,
                "antennas": plan.antennas,
                "estimators": list(plan.estimators),
                "equalizers": list(plan.equalizers),
                "retries": plan.retries,
                "suppress_interference": plan.suppress_interference,
                "add_noise": self._levels,
                "versions": _versions(),
            }
        )

    def _write_settings(self) -> None:
        if self._folder is not None:
            text = to_json(self._settings(), indent=1, keep_infinity=True)
            replace_file(self._folder / SETTINGS, f"{text}\n".encode())


def _versions() -> dict[str, str]:
    versions = {"gr_afdm": gr_afdm.__version__, "python": platform.python_version()}
    for package in _PACKAGES:
        try:
            versions[package] = metadata.version(package)
        except metadata.PackageNotFoundError:
            continue
    if gr := sys.modules.get("gnuradio.gr"):  # It is loaded only if the run used it.
        versions["gnuradio"] = gr.version()
    return versions
