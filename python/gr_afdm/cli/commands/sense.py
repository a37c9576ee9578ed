"""afdm sense"""

import shlex
import sys
from contextlib import ExitStack
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import gr_afdm
from gr_afdm.cli.options import common
from gr_afdm.cli.options import modem as shared
from gr_afdm.cli.options.common import AsJson, grouped, option
from gr_afdm.cli.options.figures import Style
from gr_afdm.cli.options.radio import radio_options
from gr_afdm.cli.options.waveform import waveform_options
from gr_afdm.cli.reports.output import show

if TYPE_CHECKING:
    from gr_afdm.waveform import Waveform

_OUTPUT = "A new or empty folder for the pictures, the detections and a radio's samples."
_FALSE_ALARM = "The probability that noise gives a detection, in each dwell of 0.75 s."


@grouped(tuning=radio_options, waveform=waveform_options("sdr"))
def sense(
    waveform: "Waveform",
    tuning: dict[str, Any],
    folder: Annotated[Path, option(shared.ENDS, _OUTPUT, "--output", metavar="DIR")],
    sources: shared.Sources = None,
    duration: Annotated[
        float | None, common.measure(shared.ENDS, "End after this much of the signal.", "SECONDS")
    ] = None,
    false_alarm: Annotated[float, option("Detection", _FALSE_ALARM, metavar="P")] = 1e-5,
    sample_rate: shared.SampleRate = None,
    chip_rate: shared.ChipRate = None,
    override: shared.Format = None,
    shift: shared.InputShift = None,
    figures: Annotated[
        bool, option("Report", "Draw the pictures.", "--figures/--no-figures")
    ] = True,
    style: Style = None,
    as_json: AsJson = False,
) -> None:
    """Find moving reflectors, with any bursts that can be decoded as radar pulses.

    Both radios must stand still, with a direct path between them. Delay, Doppler and power are
    measured from that path. Speeds need the carrier: give --frequency, unless the input states it.
    """
    from gr_afdm import checks
    from gr_afdm.cli.reports.sensing import sensing_line, sensing_text
    from gr_afdm.cli.reports.status import status_line
    from gr_afdm.cli.running.measured_input import MeasuredInput
    from gr_afdm.cli.running.rates import Rates
    from gr_afdm.cli.running.stop_requests import StopRequests
    from gr_afdm.sensing.radar import Radar
    from gr_afdm.sensing.results import Results
    from gr_afdm.storage import guard

    rates, names, stops = Rates(sample_rate, chip_rate), sources or ["-"], StopRequests()
    if duration is not None:
        checks.positive("--duration", duration)
    with ExitStack() as outer:
        outer.enter_context(guard.results_folder(folder))
        samples = MeasuredInput(outer, names, override, waveform, rates, tuning, shift, duration)
        if not samples.frequency:
            raise ValueError(
                "There is no frequency: the input does not state its carrier, and speeds need it. "
                "Give --frequency, such as 5.8G."
            )
        w, rate = samples.waveform, samples.sample_rate
        radar = Radar(w, rate, samples.frequency, samples.channels, false_alarm)
        outer.enter_context(stops)
        results = outer.enter_context(Results(folder, radar, figures))
        with ExitStack() as inner:
            if samples.must_record(several_passes=False):
                samples.record(inner, folder, stops)
            tick = inner.enter_context(status_line(lambda: sensing_line(radar, samples)))
            radar.run(samples.read(stops, tick), results.add)
        report = radar.report() | samples.counts | {"interrupted": samples.interrupted}
        settings = {
            "command": shlex.join(["afdm", *sys.argv[1:]]),
            "waveform": asdict(w),
            "sample_rate": rate,
            "gr_afdm": gr_afdm.__version__,
        }
        results.finish(report | {"settings": settings})
        if as_json:
            show(report, {}, True)
        elif not report["failure"]:
            print(sensing_text(report, folder))
    if samples.capture is not None and samples.capture.failure is not None:
        raise samples.capture.failure
    if report["failure"]:
        raise ValueError(report["failure"])
