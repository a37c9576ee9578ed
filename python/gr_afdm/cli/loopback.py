"""afdm loopback"""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from gr_afdm.cli.options import AsJson, Seed, given, grouped, option, waveform_options
from gr_afdm.cli.report import show
from gr_afdm.methods import EQUALIZERS, ESTIMATORS, MODULATIONS

if TYPE_CHECKING:
    from gr_afdm.waveform import Waveform

_SYMBOLS = "Uncoded link"
_TUNING = "Estimator options"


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


@grouped(waveform=waveform_options("paper"), tuning=_estimator_options)
def loopback(
    waveform: "Waveform",
    tuning: dict[str, Any],
    source: Annotated[str | None, option("Data", "A file to send.", "--input")] = None,
    target: Annotated[
        str | None, option("Data", "Where to write what arrives.", "--output")
    ] = None,
    snr: Annotated[float, option("Channel", "The signal-to-noise ratio.", metavar="DB")] = 20.0,
    paths: Annotated[int, option("Channel", "How many paths.")] = 5,
    seed: Seed = 0,
    symbols: Annotated[int, option(_SYMBOLS, "How many symbols of random bits.")] = 20000,
    fractional_delay: Annotated[
        bool, option(_SYMBOLS, "Draw delays between whole chips.", "--fractional-delay")
    ] = False,
    modulation: Annotated[str, option(_SYMBOLS, ", ".join(MODULATIONS))] = "qpsk",
    estimator: Annotated[str, option("Receiver", ", ".join(ESTIMATORS))] = "mf-gfs",
    equalizer: Annotated[str, option("Receiver", ", ".join(EQUALIZERS))] = "lmmse",
    refinements: Annotated[int, option(_SYMBOLS, "Rounds of data-aided refinement.")] = 0,
    as_json: AsJson = False,
) -> None:
    """Run the link through a simulated channel, and report its errors and its speed."""
    from gr_afdm.cli.symbol_loopback import Link, run_symbols
    from gr_afdm.endpoints.files import STANDARD, check_distinct

    if target is not None and source is None:
        raise typer.BadParameter("--output needs --input: the file to send.")
    check_distinct(source, target)
    link = Link(
        waveform,
        snr,
        modulation,
        paths,
        fractional_delay,
        estimator,
        tuning,
        refinements,
        equalizer,
        seed,
    )
    show(*run_symbols(link, symbols, source, target), as_json, to_stderr=target == STANDARD)
