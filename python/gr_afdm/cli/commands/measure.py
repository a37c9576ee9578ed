"""afdm measure"""

import shlex
import sys
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from gr_afdm.cli.options import common
from gr_afdm.cli.options import modem as shared
from gr_afdm.cli.options.channel import fading_options
from gr_afdm.cli.options.common import AsJson, grouped, option
from gr_afdm.cli.options.figures import Style
from gr_afdm.cli.options.radio import radio_options
from gr_afdm.cli.options.receiver import RECEIVER, SuppressInterference, method_options
from gr_afdm.cli.options.waveform import waveform_options
from gr_afdm.cli.reports.input import input_report
from gr_afdm.cli.reports.output import show
from gr_afdm.methods import EQUALIZERS, ESTIMATORS, Method

if TYPE_CHECKING:
    from gr_afdm.waveform import Waveform

_OUTPUT = "A new or empty folder for the tables, the figures, the page and a radio's samples."
_SEVERAL = "One or more, with commas: {}, or your own FILE.py:FUNCTION."
_ADD_NOISE = "Also measure with noise added down to these SNRs: 0,5,10 or FIRST:LAST:STEP."
_DATASET = "Also write each symbol's received and sent bins, with labels, as .npy files."
_FIGURES = "Draw the figures and the page."


@grouped(tuning=radio_options, waveform=waveform_options("sdr"), fading=fading_options)
def measure(
    waveform: "Waveform",
    tuning: dict[str, Any],
    fading: dict[str, Any],
    folder: Annotated[Path, option(shared.ENDS, _OUTPUT, "--output", metavar="DIR")],
    sources: shared.Sources = None,
    duration: Annotated[
        float | None, common.measure(shared.ENDS, "End after this much of the signal.", "SECONDS")
    ] = None,
    estimator: Annotated[str, option(RECEIVER, _SEVERAL.format(", ".join(ESTIMATORS)))] = "joint",
    equalizer: Annotated[str, option(RECEIVER, _SEVERAL.format(", ".join(EQUALIZERS)))] = "lmmse",
    retries: Annotated[int, option(RECEIVER, "Further passes when a packet's CRC fails.")] = 3,
    suppress_interference: SuppressInterference = True,
    add_noise: Annotated[str | None, option(RECEIVER, _ADD_NOISE, metavar="DB")] = None,
    sample_rate: shared.SampleRate = None,
    chip_rate: shared.ChipRate = None,
    override: shared.Format = None,
    shift: shared.InputShift = None,
    figures: Annotated[bool, option("Report", _FIGURES, "--figures/--no-figures")] = True,
    dataset: Annotated[bool, option("Report", _DATASET, "--dataset")] = False,
    style: Style = None,
    as_json: AsJson = False,
) -> None:
    """Measure error rates, EVM and the channel on the packets of afdm tx --test-packets.

    Every estimator runs with every equalizer on the same samples, and each waveform has its rows.
    If the sender faded its signal, each estimator's NMSE is reported too. The packets state that
    channel, so give the channel options only for fading that was added elsewhere.
    """
    from gr_afdm import checks
    from gr_afdm.cli.options.trials import number_list
    from gr_afdm.cli.reports.measurement import measurement_line, measurement_text
    from gr_afdm.cli.reports.status import status_line
    from gr_afdm.cli.running.measured_input import RECORDING, MeasuredInput
    from gr_afdm.cli.running.rates import Rates
    from gr_afdm.cli.running.stop_requests import StopRequests
    from gr_afdm.experiment.measurement import Batch, Measurement
    from gr_afdm.experiment.output.notes import missing_packets_reason
    from gr_afdm.experiment.plan import make_plan
    from gr_afdm.storage import guard

    rates, names = Rates(sample_rate, chip_rate), sources or ["-"]
    methods = _methods("estimator", estimator), _methods("equalizer", equalizer)
    levels = [] if add_noise is None else number_list("--add-noise", add_noise)
    if duration is not None:
        checks.positive("--duration", duration)
    with guard.results_folder(folder):  # A used folder is refused before a radio is opened.
        pass
    stops = StopRequests()
    with ExitStack() as outer:
        samples = MeasuredInput(outer, names, override, waveform, rates, tuning, shift, duration)
        w, rate = samples.waveform, samples.sample_rate
        plan = make_plan(
            w, rate, *methods, retries, samples.channels, fading, suppress_interference
        )
        settings = {
            "command": shlex.join(["afdm", *sys.argv[1:]]),
            "input": " and ".join(names),
            "input_states": input_report(samples.source, w)[0].get("input"),
            "tuning": tuning,
            "fading": fading,
        }
        measurement = Measurement(plan, folder, levels, settings, figures, dataset)
        measurement.input_counts = samples.counts

        def read() -> Iterator[Batch]:
            yield from samples.read(stops, tick)
            measurement.interrupted |= samples.interrupted

        outer.enter_context(stops)
        with measurement, ExitStack() as inner:
            if samples.must_record(bool(levels)):
                measurement.recording = folder / RECORDING
                samples.record(inner, folder, stops)
            tick = inner.enter_context(status_line(lambda: measurement_line(measurement, samples)))
            measurement.run(read)
        if as_json:
            show(measurement.report, {}, True)
        elif measurement.report["bursts"]["test"] or stops.count:
            print(measurement_text(measurement.report, folder))
    if samples.capture is not None and samples.capture.failure is not None:
        raise samples.capture.failure
    if reason := missing_packets_reason(measurement.report):
        raise ValueError(reason)


def _methods(kind: str, text: str) -> list[Method]:
    """The methods in a list of names, with a user's functions loaded."""
    words = dict.fromkeys(word.strip() for word in text.split(","))
    nothing = {"estimator": None, "equalizer": None}
    return [method_options(**nothing | {kind: word})[kind] for word in words]
