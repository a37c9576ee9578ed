"""afdm link"""

from contextlib import ExitStack
from typing import TYPE_CHECKING, Annotated, Any

from gr_afdm.cli import modem_options as shared
from gr_afdm.cli import modem_report as reports
from gr_afdm.cli.options import AsJson, given, grouped, option, waveform_options
from gr_afdm.cli.report import show

if TYPE_CHECKING:
    from gr_afdm.waveform import Waveform

_TX = "Samples out: uhd:ARGS, osmosdr:ARGS, zmq-push:PORT, zmq-pub:PORT or a pipe."
_RX = "Samples in: uhd:ARGS, osmosdr:ARGS, zmq-pull:PORT, zmq-sub:PORT or a pipe."
_TUN = "Carry the IP packets of this interface, such as afdm0,10.9.0.1/24."
_INPUT = "In place of --tun, the payloads to send, as for afdm tx."
_OUTPUT = "In place of --tun, where payloads go, as for afdm rx."


def _tunings(
    tx_frequency: shared.Frequency = None,
    tx_gain: shared.Gain = None,
    tx_antenna: shared.Antenna = None,
    tx_lo_offset: shared.LoOffset = None,
    tx_ppm: shared.Ppm = None,
    rx_frequency: shared.Frequency = None,
    rx_gain: shared.Gain = None,
    rx_antenna: shared.Antenna = None,
    rx_lo_offset: shared.LoOffset = None,
    rx_ppm: shared.Ppm = None,
) -> dict[str, dict[str, Any]]:
    tunings: dict[str, dict[str, Any]] = {"tx": {}, "rx": {}}
    for name, value in given(**locals() | {"tunings": None}).items():
        end, _, field = name.partition("_")
        tunings[end][field] = value
    return tunings


@grouped(tunings=_tunings, waveform=waveform_options("sdr"))
def link(
    waveform: "Waveform",
    tunings: dict[str, dict[str, Any]],
    tx: Annotated[str, option(shared.ENDS, _TX, show_default=False)],
    rx: Annotated[str, option(shared.ENDS, _RX, show_default=False)],
    tun: Annotated[str | None, option(shared.ENDS, _TUN, metavar="NAME,ADDRESS")] = None,
    source: Annotated[str | None, option(shared.ENDS, _INPUT, "--input")] = None,
    target: Annotated[str | None, option(shared.ENDS, _OUTPUT, "--output")] = None,
    mcs: shared.Mcs = "qpsk-1/2",
    packet_size: shared.PacketSize = 500,
    gap: shared.Gap = None,
    sample_rate: shared.SampleRate = None,
    chip_rate: shared.ChipRate = None,
    override: shared.Format = None,
    taps: shared.Taps = None,
    as_json: AsJson = False,
) -> None:
    """Run a transmitter and a receiver together, so that IP or any packets cross both ways.

    It is full duplex: with radios, give each direction its own frequency. Without radios it keeps
    to the sample rate as they would. It runs until it is interrupted, or its samples end.
    """
    from gr_afdm.cli import modem_setup as setup
    from gr_afdm.cli.listening import Listening
    from gr_afdm.cli.status import run_with_status
    from gr_afdm.endpoints.packets import both_ways
    from gr_afdm.flowgraphs.receive import ReceiveChain
    from gr_afdm.flowgraphs.station import Station
    from gr_afdm.flowgraphs.transmit import TransmitChain
    from gr_afdm.link.burst import check_mcs

    if (source is None, target is None) != (tun is not None,) * 2:
        raise ValueError("Give either --tun, or both --input and --output.")
    source, target, mcs = source or f"tun:{tun}", target or f"tun:{tun}", check_mcs(mcs.lower())
    if source == rx == "-" or target == tx == "-":
        raise ValueError("Samples and payloads cannot share stdin or stdout. Name another.")
    setup.check_separate(source, tx, target)
    setup.check_separate(rx, tx, target)
    waveform, rate = setup.Rates(sample_rate, chip_rate).settle(waveform)
    rates = setup.Rates(rate, waveform.chip_rate)
    with ExitStack() as stack:
        listening, station = Listening(stack, taps), Station("AFDM link")
        payloads, output = stack.enter_context(both_ways(source, target, packet_size))
        samples, _, rx_rate = setup.open_source(stack, rx, override, waveform, rates, tunings["rx"])
        sink, _, tx_rate = setup.open_sink(stack, tx, override, waveform, rates, tunings["tx"])
        hearing = ReceiveChain(station, waveform, samples, rx_rate, output)
        sending = TransmitChain(station, waveform, payloads, sink, tx_rate, mcs, gap, throttle=True)
        sending.end_when(lambda: hearing.ended)
        listening.attach(station, hearing, None, tunings["rx"].get("frequency"), sending.counters)

        def line() -> str:
            return f"{reports.transmit_line(sending)} | {reports.receive_line(hearing)}"

        quiet = shared.shows_payloads(target)
        seconds = run_with_status(station, None if quiet else line, listening.tick)
        listening.publish_counters()
    sent, sent_rows = reports.transmit_report(sending)
    heard, heard_rows = reports.receive_report(hearing)
    values = {"tx": sent, "rx": heard, "seconds": seconds}
    del sent_rows["Signal"]
    to_stderr = shared.is_stdout(target) or shared.is_stdout(tx)
    show(values, sent_rows | heard_rows, as_json, to_stderr)
    if hearing.failure is not None:
        raise hearing.failure
