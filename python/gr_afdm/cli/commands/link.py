"""afdm link"""

from contextlib import ExitStack
from typing import TYPE_CHECKING, Annotated, Any

from gr_afdm.cli.options import modem as shared
from gr_afdm.cli.options.common import AsJson, grouped, option
from gr_afdm.cli.options.quantity import in_seconds
from gr_afdm.cli.options.radio import duplex_radio_options
from gr_afdm.cli.options.receiver import receiver_options
from gr_afdm.cli.options.waveform import waveform_options
from gr_afdm.cli.reports.output import show
from gr_afdm.cli.reports.receive import receive_line, receive_report
from gr_afdm.cli.reports.transmit import transmit_line, transmit_report
from gr_afdm.link.schemes import DEFAULT_SCHEME

if TYPE_CHECKING:
    from gr_afdm.waveform import Waveform

_TX = "Samples out: uhd:ARGS, osmosdr:ARGS, soapy:ARGS, zmq-push:PORT, zmq-pub:PORT or a pipe."
_RX = "Samples in: uhd:ARGS, osmosdr:ARGS, soapy:ARGS, zmq-pull:PORT, zmq-sub:PORT or a pipe."
_TUN = "Carry the IP packets of this interface, such as afdm0,10.9.0.1/24."
_INPUT = "In place of --tun, the payloads to send, as for afdm tx."
_OUTPUT = "In place of --tun, where payloads go, as for afdm rx."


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
    mcs: shared.Mcs = DEFAULT_SCHEME,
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
    from gr_afdm.cli.reports.status import run_with_status
    from gr_afdm.cli.running import ends as setup
    from gr_afdm.cli.running.observers import Listening
    from gr_afdm.cli.running.radios import check_radios, is_radio
    from gr_afdm.cli.running.rates import Rates
    from gr_afdm.endpoints.packets import both_ways
    from gr_afdm.flowgraphs.receive import ReceiveChain
    from gr_afdm.flowgraphs.station import Station
    from gr_afdm.flowgraphs.transmit import TransmitChain
    from gr_afdm.link.format.burst import check_mcs

    if (source is None, target is None) != (tun is not None,) * 2:
        raise ValueError("Give either --tun, or both --input and --output.")
    source, target, mcs = source or f"tun:{tun}", target or f"tun:{tun}", check_mcs(mcs.lower())
    if source == rx == "-" or target == tx == "-":
        raise ValueError("Samples and payloads cannot share stdin or stdout. Name another.")
    setup.check_separate(source, tx, target)
    setup.check_separate(rx, tx, target)
    check_radios(tx, rx)
    waveform, rate = Rates(sample_rate, chip_rate).settle(waveform)
    gap = in_seconds(gap, waveform.chip_rate)
    # Without --sample-rate, each radio takes the rate that suits it.
    rx_rates, tx_rates = (
        Rates(sample_rate if is_radio(end) else rate, waveform.chip_rate) for end in (rx, tx)
    )
    with ExitStack() as stack:
        listening, station = Listening(stack, taps), Station("AFDM link")
        payloads, output = stack.enter_context(both_ways(source, target, packet_size))
        samples, _, rx_rate = setup.open_source(
            stack, rx, override, waveform, rx_rates, tunings["rx"]
        )
        sink, _, tx_rate = setup.open_sink(stack, tx, override, waveform, tx_rates, tunings["tx"])
        receiver = ReceiveChain(station, waveform, samples, rx_rate, output, **receiving)
        sender = TransmitChain(station, waveform, payloads, sink, tx_rate, mcs, gap, throttle=True)
        sender.end_when(lambda: receiver.ended)
        listening.attach(receiver, None, tunings["rx"].get("frequency"), sender.counters)

        def line() -> str:
            return f"{transmit_line(sender)} | {receive_line(receiver)}"

        quiet = shared.shows_payloads(target)
        seconds = run_with_status(station, None if quiet else line, listening.tick)
        listening.publish_counters()
    sent, sent_rows = transmit_report(sender)
    received, received_rows = receive_report(receiver)
    values = {"tx": sent, "rx": received, "seconds": seconds}
    del sent_rows["Signal"]
    to_stderr = shared.is_stdout(target) or shared.is_stdout(tx)
    show(values, sent_rows | received_rows, as_json, to_stderr)
    if failure := receiver.failure or sender.failure:
        raise failure
