"""afdm rx"""

import math
import os
import sys
from contextlib import ExitStack
from typing import TYPE_CHECKING, Annotated, Any

import typer

from gr_afdm.cli.options import modem as shared
from gr_afdm.cli.options.common import AsJson, grouped, measure, option
from gr_afdm.cli.options.radio import radio_options
from gr_afdm.cli.options.receiver import receiver_options
from gr_afdm.cli.options.waveform import waveform_options
from gr_afdm.cli.reports.input import input_report
from gr_afdm.cli.reports.output import show
from gr_afdm.cli.reports.receive import receive_line, receive_report

if TYPE_CHECKING:
    from gr_afdm.waveform import Waveform

_OUTPUT = "Payloads: a file, - for stdout, udp:PORT, zmq-push:PORT, zmq-pub:PORT or tun:NAME."
_RECORD = "Also save the samples. NAME.sigmf-meta has an annotation for each burst."


@grouped(receiving=receiver_options, tuning=radio_options, waveform=waveform_options("sdr"))
def rx(
    waveform: "Waveform",
    receiving: dict[str, Any],
    tuning: dict[str, Any],
    sources: shared.Sources = None,
    target: Annotated[str, option(shared.ENDS, _OUTPUT, "--output")] = "-",
    record: Annotated[str | None, option(shared.ENDS, _RECORD, metavar="FILE")] = None,
    duration: Annotated[
        float | None, measure(shared.ENDS, "End after this much of the signal.", "SECONDS")
    ] = None,
    whole_file: shared.ReceiveWholeFile = None,
    sample_rate: shared.SampleRate = None,
    chip_rate: shared.ChipRate = None,
    override: shared.Format = None,
    shift: shared.InputShift = None,
    throttle: shared.Throttle = False,
    taps: shared.Taps = None,
    as_json: AsJson = False,
) -> None:
    """Receive bursts from a recording, a pipe, a socket or a radio, and write their payloads.

    A whole file is recognized, and replaces the output only if it is complete and its hash is
    right. Other payloads are written in the order of arrival. The status is 3 if a file or a pipe
    did not get all that was sent.
    """
    from gr_afdm import checks
    from gr_afdm.cli.reports.status import run_with_status
    from gr_afdm.cli.running.ends import open_source
    from gr_afdm.cli.running.observers import Listening
    from gr_afdm.cli.running.payload_output import INCOMPLETE, LINGER_SECONDS, OutputCheck
    from gr_afdm.cli.running.rates import Rates
    from gr_afdm.endpoints.file_output import FileOutput
    from gr_afdm.endpoints.packets import write_payloads
    from gr_afdm.endpoints.pairs import HOW_TO_JOIN
    from gr_afdm.endpoints.radios.radio import Radio
    from gr_afdm.flowgraphs.receive import ReceiveChain
    from gr_afdm.flowgraphs.station import Station

    rates, source = Rates(sample_rate, chip_rate), sources or "-"
    if duration is not None:
        checks.positive("--duration", duration)
    if record is not None and shared.is_stdout(record):
        raise ValueError("--record needs a file, such as heard.sigmf-meta.")
    with ExitStack() as stack:
        listening = Listening(stack, taps)
        samples, waveform, rate = open_source(
            stack, source, override, waveform, rates, tuning, shift
        )
        is_recording = not isinstance(samples, Radio) and samples.length is not None
        discards = target == os.devnull and not whole_file
        live = receiving["real_time"] or samples.live
        output = stack.enter_context(
            write_payloads(
                target, live, False if discards else whole_file, is_recording and not throttle
            )
        )
        station, shift = Station("AFDM receiver"), shift or 0.0
        chain = ReceiveChain(
            station, waveform, samples, rate, output, shift, duration, throttle, **receiving
        )
        check = None
        if isinstance(output, FileOutput) and not discards:
            check = OutputCheck(output)
            chain.listen(check.watch)
        listening.attach(chain, record, tuning.get("frequency"))
        linger = 0.0 if isinstance(samples, Radio) or is_recording else LINGER_SECONDS
        if (is_recording or record) and not whole_file:  # There may be more to receive or record.
            linger = math.inf

        def line() -> str:
            if check is None:
                return receive_line(chain)
            return check.progress() + receive_line(chain, check.from_the_start(chain.counters()))

        def tick() -> None:
            listening.tick()
            if check and check.has_file(linger):
                station.stop()

        # Payloads on the terminal would be drawn over.
        seconds = run_with_status(station, None if shared.shows_payloads(target) else line, tick)
        listening.publish_counters()
    if check is None:
        values, rows = receive_report(chain)
    else:
        summary = check.from_the_start(chain.summary())
        values, rows = check.report(*receive_report(chain, summary), stopped=chain.cut_short)
    if is_recording and len(sources or ()) == 2 and values["detected"] > 2 * values["delivered"]:
        rows["Two inputs"] = HOW_TO_JOIN  # Parts of equal length that state no time look alike.
    input_values, input_rows = input_report(samples, waveform)
    values = {"warning": None} | values | input_values | {"seconds": seconds}
    to_stderr = shared.is_stdout(target)
    show(values, rows | input_rows, as_json, to_stderr)
    if values["warning"] and not (as_json and to_stderr):  # There, it would spoil the JSON.
        print(f"afdm: {values['warning']}", file=sys.stderr)
    if chain.failure is not None:
        raise chain.failure
    if values["warning"]:
        raise typer.Exit(INCOMPLETE)
