"""afdm loopback"""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from gr_afdm.cli.options import modem as shared
from gr_afdm.cli.options.channel import channel_options
from gr_afdm.cli.options.common import AsJson, given, grouped, option
from gr_afdm.cli.options.receiver import SuppressInterference, method_options
from gr_afdm.cli.options.waveform import waveform_options
from gr_afdm.cli.reports.output import show
from gr_afdm.link.schemes import DEFAULT_SCHEME, SCHEMES
from gr_afdm.methods import EQUALIZERS, ESTIMATORS, MODULATIONS

if TYPE_CHECKING:
    from gr_afdm.waveform import Waveform

_PACKETS = shared.PACKETS
_SYMBOLS = "Uncoded link"
_TUNING = "Uncoded link: the estimator's options"


def _estimator_options(
    resolution: Annotated[int | None, option(_TUNING, "ρ, the grid's steps; 20.")] = None,
    search_steps: Annotated[int | None, option(_TUNING, "T_G, Fibonacci steps; 8.")] = None,
    max_paths: Annotated[int | None, option(_TUNING, "T_iter, paths at most; 15.")] = None,
    threshold: Annotated[float | None, option(_TUNING, "σ, when to stop; 0.001.")] = None,
    search_tolerance: Annotated[float | None, option(_TUNING, "ε, the search's; 0.001.")] = None,
    fibonacci: Annotated[
        tuple[int, int, int, int] | None, option(_TUNING, "1 1 1 1.", metavar="A B P Q")
    ] = None,
) -> dict[str, Any]:
    return given(**locals())


def _symbol_options(
    symbols: Annotated[int | None, option(_SYMBOLS, "How many random symbols; 20000.")] = None,
    fractional_delay: Annotated[
        bool, option(_SYMBOLS, "Draw delays between whole chips.", "--fractional-delay")
    ] = False,
    modulation: Annotated[str | None, option(_SYMBOLS, f"{', '.join(MODULATIONS)}; qpsk.")] = None,
    refinements: Annotated[int | None, option(_SYMBOLS, "Data-aided rounds; 0.")] = None,
) -> dict[str, Any]:
    return given(**locals() | {"fractional_delay": fractional_delay or None})


def _packet_options(
    mcs: Annotated[str | None, option(_PACKETS, f"{', '.join(SCHEMES)}; {DEFAULT_SCHEME}.")] = None,
    packet_size: Annotated[int | None, option(_PACKETS, "Bytes in a packet; 500.")] = None,
    packets: Annotated[int | None, option(_PACKETS, "How many random packets; 200.")] = None,
    kind: shared.Kinds = None,
    papr: shared.Papr = None,
) -> dict[str, Any]:
    return given(**locals())


@grouped(
    waveform=waveform_options("paper"),
    channel=channel_options,
    packet=_packet_options,
    symbol=_symbol_options,
    tuning=_estimator_options,
)
def loopback(
    waveform: "Waveform",
    channel: dict[str, Any],
    packet: dict[str, Any],
    symbol: dict[str, Any],
    tuning: dict[str, Any],
    source: Annotated[str | None, option("Data", "A file to send.", "--input")] = None,
    target: Annotated[
        str | None, option("Data", "Where to write what arrives.", "--output")
    ] = None,
    whole_file: shared.SendWholeFile = None,
    redundancy: shared.Redundancy = None,
    estimator: Annotated[
        str | None, option("Receiver", f"{', '.join(ESTIMATORS)}; mf-gfs, or joint for packets.")
    ] = None,
    equalizer: Annotated[str | None, option("Receiver", f"{', '.join(EQUALIZERS)}; lmmse.")] = None,
    suppress_interference: SuppressInterference = True,
    as_json: AsJson = False,
) -> None:
    """Run a link through a simulated channel, and report its errors and its speed.

    --preset paper runs the paper's uncoded link, with a new channel for each symbol. The other
    presets run the packet radio. An option of either link selects it with any preset. The status
    is 1 if a file did not arrive intact.
    """
    if target is not None and source is None:
        raise ValueError("--output needs --input: the file to send.")
    method = method_options(estimator, equalizer)
    basics = {name: channel.pop(name) for name in ("snr_db", "count", "seed")}
    if (symbol or tuning) and (packet or channel):
        raise ValueError(
            "The uncoded link has no packets, profiles or offsets. "
            "For those, leave out the uncoded link's and the estimator's options."
        )
    uncoded = bool(symbol or tuning) or (waveform.rolloff is None and not (packet or channel))
    if uncoded:
        from gr_afdm.cli.running.symbol_loopback import Link, run_symbols

        count, basics["paths"] = symbol.pop("symbols", 20000), basics.pop("count")
        link = Link(waveform, estimator_options=tuning, **basics, **symbol, **method)
        values, rows = run_symbols(link, count, source, target)
    else:
        from gr_afdm.cli.running.packet_loopback import run_packets

        method["suppress_interference"] = suppress_interference
        if source is not None:
            packet["redundancy"] = shared.redundancy_for(source, whole_file, redundancy)
        values, rows = run_packets(waveform, channel | basics, source, target, **packet, **method)
    show(values, rows, as_json, to_stderr=shared.is_stdout(target or ""))
    if source is not None and not values["intact"]:
        raise typer.Exit(1)
