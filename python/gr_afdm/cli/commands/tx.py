"""afdm tx"""

from contextlib import ExitStack
from typing import TYPE_CHECKING, Annotated, Any

from gr_afdm.cli.options import modem as shared
from gr_afdm.cli.options.channel import fading_options
from gr_afdm.cli.options.common import AsJson, given, grouped, measure, option
from gr_afdm.cli.options.quantity import in_seconds
from gr_afdm.cli.options.radio import LeadIn, radio_options
from gr_afdm.cli.options.waveform import waveform_options
from gr_afdm.cli.reports.output import show
from gr_afdm.cli.reports.transmit import transmit_line, transmit_report
from gr_afdm.cli.reports.whole_file import sent_file_report
from gr_afdm.link.schemes import DEFAULT_SCHEME

if TYPE_CHECKING:
    from gr_afdm.waveform import Waveform

_INPUT = "Payloads: a file, - for stdin, udp:PORT, zmq-pull:PORT, zmq-sub:PORT or tun:NAME."
_OUTPUT = (
    "Samples: a recording, - for stdout, uhd:ARGS, osmosdr:ARGS, soapy:ARGS, zmq-push:PORT or "
    "zmq-pub:PORT."
)
_TEST_PACKETS = "Send this many known packets for afdm measure, in place of an input; 0 for no end."


@grouped(tuning=radio_options, waveform=waveform_options("sdr"), fading=fading_options)
def tx(
    waveform: "Waveform",
    tuning: dict[str, Any],
    fading: dict[str, Any],
    source: Annotated[str, option(shared.ENDS, _INPUT, "--input")] = "-",
    target: Annotated[str, option(shared.ENDS, _OUTPUT, "--output")] = "-",
    test_packets: Annotated[int | None, measure(shared.PACKETS, _TEST_PACKETS, "COUNT")] = None,
    mcs: shared.Mcs = DEFAULT_SCHEME,
    packet_size: shared.PacketSize = 500,
    gap: shared.Gap = None,
    whole_file: shared.SendWholeFile = None,
    redundancy: shared.Redundancy = None,
    kind: shared.Kinds = None,
    papr: shared.Papr = None,
    sample_rate: shared.SampleRate = None,
    chip_rate: shared.ChipRate = None,
    override: shared.Format = None,
    shift: shared.Shift = 0.0,
    throttle: shared.Throttle = False,
    lead_in: LeadIn = None,
    as_json: AsJson = False,
) -> None:
    """Send bytes as bursts, to a recording, a pipe, a socket or a radio.

    A regular file is sent whole, with its hash and repair packets. Without a rate, it sends the
    preset's chip rate at two samples a chip: 2 MS/s for sdr. With any of the channel options it
    sends the signal faded, and scaled so that it does not clip. Transmit only where you are
    licensed to.
    """
    from gr_afdm.cli.reports.status import run_with_status
    from gr_afdm.cli.running.ends import open_sink
    from gr_afdm.cli.running.experiment_sender import ExperimentSender
    from gr_afdm.cli.running.rates import Rates
    from gr_afdm.endpoints.packets import read_payloads
    from gr_afdm.flowgraphs.station import Station
    from gr_afdm.flowgraphs.transmit import TransmitChain
    from gr_afdm.link.format.burst import check_mcs

    rates, mcs = Rates(sample_rate, chip_rate), check_mcs(mcs.lower())
    redundancy = shared.redundancy_for(source, whole_file, redundancy)
    if test_packets is not None and (source != "-" or redundancy is not None):
        raise ValueError(
            "--test-packets makes its own payloads. Leave out --input and --whole-file."
        )
    experiment = ExperimentSender(test_packets, packet_size, fading, target)
    with ExitStack() as stack:
        payloads = experiment.packets or stack.enter_context(
            read_payloads(source, packet_size, redundancy)
        )
        tuning |= given(lead_in=lead_in, low_latency=payloads.size is None)
        sink, waveform, rate = open_sink(stack, target, override, waveform, rates, tuning, shift)
        gap = in_seconds(gap, waveform.chip_rate)
        station = Station("AFDM transmitter")
        options = mcs, gap, shift, throttle, experiment.stages(rate)
        chain = TransmitChain(
            station, waveform, payloads, sink, rate, *options, kind=kind, papr=papr
        )
        experiment.attach(chain)
        # In a pipeline, the terminal's one line belongs to the last command.
        seconds = run_with_status(station, None if target == "-" else lambda: transmit_line(chain))
    values, rows = transmit_report(chain)
    file_values, file_rows = sent_file_report(payloads)
    values, rows = values | file_values, rows | file_rows
    experiment.add_to_report(values, rows)
    show(values | {"seconds": seconds}, rows, as_json, to_stderr=shared.is_stdout(target))
    if chain.failure is not None:
        raise chain.failure
