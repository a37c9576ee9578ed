"""afdm link"""

import sys
from contextlib import ExitStack
from typing import TYPE_CHECKING, Annotated, Any

import typer

from gr_afdm.cli.options import modem as shared
from gr_afdm.cli.options.common import AsJson, grouped, option
from gr_afdm.cli.options.quantity import in_seconds
from gr_afdm.cli.options.radio import duplex_radio_options
from gr_afdm.cli.options.receiver import receiver_options
from gr_afdm.cli.options.waveform import waveform_options
from gr_afdm.cli.reports.output import show
from gr_afdm.link.schemes import DEFAULT_SCHEME, SCHEMES

if TYPE_CHECKING:
    from gr_afdm.waveform import Waveform

_LINK = "Link"
_TX = "Samples out: uhd:ARGS, osmosdr:ARGS, soapy:ARGS, zmq-push:PORT, zmq-pub:PORT or a pipe."
_RX = "Samples in: uhd:ARGS, osmosdr:ARGS, soapy:ARGS, zmq-pull:PORT, zmq-sub:PORT or a pipe."
_TUN = "Carry the IP packets of this interface, such as afdm0,10.9.0.1/24."
_INPUT = "In place of --tun, the payloads to send, as for afdm tx."
_OUTPUT = "In place of --tun, where payloads go, as for afdm rx."
_RELIABLE = "Repeat what is lost. Without that the bursts are plain, as for afdm tx and afdm rx."
_HALF_DUPLEX = "Take turns on one frequency. Equal frequencies, or one HackRF, imply it."
_LINK_NUMBER = "The same at both ends, and different for another link in range: 0 to 65535."
_MCS = f"auto (the default; {DEFAULT_SCHEME} with --no-reliable), or: {', '.join(SCHEMES)}."


@grouped(receiving=receiver_options, tunings=duplex_radio_options, waveform=waveform_options("sdr"))
def link(
    waveform: "Waveform",
    receiving: dict[str, Any],
    tunings: dict[str, dict[str, Any]],
    tx: Annotated[str, option(shared.ENDS, _TX, show_default=False)],
    rx: Annotated[str, option(shared.ENDS, _RX, show_default=False)],
    tun: Annotated[str | None, option(shared.ENDS, _TUN, metavar="NAME,ADDRESS")] = None,
    source: Annotated[str | None, option(shared.ENDS, _INPUT, "--input")] = None,
    target: Annotated[str | None, option(shared.ENDS, _OUTPUT, "--output")] = None,
    reliable: Annotated[bool, option(_LINK, _RELIABLE, "--reliable/--no-reliable")] = True,
    half_duplex: Annotated[bool, option(_LINK, _HALF_DUPLEX, "--half-duplex")] = False,
    link_number: Annotated[int, option(_LINK, _LINK_NUMBER)] = 0,
    mcs: Annotated[str | None, option(shared.PACKETS, _MCS)] = None,
    papr: shared.Papr = None,
    packet_size: shared.PacketSize = 500,
    gap: shared.Gap = None,
    sample_rate: shared.SampleRate = None,
    chip_rate: shared.ChipRate = None,
    override: shared.Format = None,
    taps: shared.Taps = None,
    as_json: AsJson = False,
) -> None:
    """Carry IP, files or any packets both ways, with nothing lost and at the best rate.

    It runs until it is interrupted, or its samples end. The status is 3 if a file or a pipe has
    not crossed whole by then. `afdm air` joins two of these with no radio.
    """
    from gr_afdm.cli.reports.link import LinkStatus, plain_line, plain_report
    from gr_afdm.cli.reports.status import run_with_status
    from gr_afdm.cli.running.link_ends import file_hash, is_stream, open_ends, shares_frequency
    from gr_afdm.cli.running.observers import Listening
    from gr_afdm.cli.running.payload_output import INCOMPLETE
    from gr_afdm.cli.running.rates import Rates
    from gr_afdm.flowgraphs.two_way import PipeStation, PlainStation, RadioStation
    from gr_afdm.mac.interface import LinkSettings
    from gr_afdm.mac.rate import AUTO

    if (source is None, target is None) != (tun is not None,) * 2:
        raise ValueError("Give either --tun, or both --input and --output.")
    source, target = source or f"tun:{tun}", target or f"tun:{tun}"
    if source == rx == "-" or target == tx == "-":
        raise ValueError("Samples and payloads cannot share stdin or stdout. Name another.")
    mcs = (mcs or (AUTO if reliable else DEFAULT_SCHEME)).lower()
    half_duplex = half_duplex or shares_frequency(tx, rx, tunings)
    if not reliable and (half_duplex or mcs == AUTO):
        need = "Taking turns on one frequency" if half_duplex else "--mcs auto"
        raise ValueError(f"{need} needs the other end's reports. Leave out --no-reliable.")
    settings = LinkSettings(mcs, papr, half_duplex, link_number, file_hash(source))
    rates = Rates(sample_rate, chip_rate)
    waveform, _ = rates.settle(waveform)
    quiet, warning = shared.shows_payloads(target), None
    with ExitStack() as stack:
        listening = Listening(stack, taps)
        names = source, target, tx, rx
        ends = open_ends(stack, names, packet_size, reliable, override, waveform, rates, tunings)
        parts = waveform, ends, settings, in_seconds(gap, waveform.chip_rate), receiving
        frequency = tunings["rx"].get("frequency")
        if not reliable:
            plain = PlainStation(*parts)
            listening.attach(plain.receiver, None, frequency, plain.sender.counters)
            line = None if quiet else lambda: plain_line(plain)
            seconds = run_with_status(plain, line, listening.tick)
            (values, rows), failure = plain_report(plain), plain.failure
        else:
            paced = not (is_stream(source) and is_stream(target))
            on_pipes = is_stream(tx) and is_stream(rx)
            station = PipeStation(*parts, paced) if on_pipes else RadioStation(*parts)
            status = LinkStatus(station)
            listening.attach(station.receiver, None, frequency, lambda: {"link": status.counters()})
            seconds = run_with_status(station, None if quiet else status.line, listening.tick)
            (values, rows), failure = status.report(), station.failure
            warning = status.incomplete(is_stream(target))
        listening.publish_counters()
    to_stderr = shared.is_stdout(target) or shared.is_stdout(tx)
    show(values | {"warning": warning, "seconds": seconds}, rows, as_json, to_stderr)
    if warning and not (as_json and to_stderr):  # There, it would spoil the JSON.
        print(f"afdm: {warning}", file=sys.stderr)
    if failure:
        raise failure
    if warning:
        raise typer.Exit(INCOMPLETE)
