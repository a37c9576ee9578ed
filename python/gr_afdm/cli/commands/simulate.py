"""afdm simulate"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import gr_afdm
from gr_afdm.cli.commands.reproduce import Folder, Seed, Workers
from gr_afdm.cli.options.common import AsJson, given, grouped, option
from gr_afdm.cli.options.figures import Style
from gr_afdm.cli.options.waveform import waveform_options
from gr_afdm.cli.reports.output import progress, show
from gr_afdm.link.schemes import DEFAULT_SCHEME, KINDS
from gr_afdm.methods import EQUALIZERS, ESTIMATORS, MODULATIONS

if TYPE_CHECKING:
    from gr_afdm.study.sweeps.results import Result
    from gr_afdm.waveform import Waveform

_SWEEP = "Sweep: each takes a list, such as a,b,c"
_SYMBOLS = "BER and NMSE"
_PACKETS = "Packet loss: each takes a list"
_OWN = "or your own as FILE.py:FUNCTION"


def _axes(
    snr: Annotated[
        str | None, option(_SWEEP, "Also FIRST:LAST:STEP; 0:20:5.", metavar="DB")
    ] = None,
    kinds: Annotated[
        str | None, option(_SWEEP, f"{', '.join(KINDS)}.", "--waveform", metavar="NAMES")
    ] = None,
    estimator: Annotated[
        str | None,
        option(
            _SWEEP,
            f"{', '.join(ESTIMATORS)}, known, bound, {_OWN}; "
            "mf-gfs, or joint for packets and with --waveform.",
        ),
    ] = None,
    equalizer: Annotated[
        str | None, option(_SWEEP, f"{', '.join(EQUALIZERS)}, {_OWN}; lmmse.")
    ] = None,
    refinements: Annotated[
        str | None, option(_SWEEP, "Rounds of data-aided refinement; 0.", metavar="COUNT")
    ] = None,
    modulation: Annotated[str | None, option(_SWEEP, f"{', '.join(MODULATIONS)}; qpsk.")] = None,
    paths: Annotated[str | None, option(_SWEEP, "How many paths; 5.", metavar="COUNT")] = None,
    channel: Annotated[
        str | None,
        option(
            _SWEEP,
            "A profile of afdm channel, or a folder from afdm measure; rayleigh for packets. "
            f"For BER and NMSE also uniform (the default), jakes, {_OWN}.",
        ),
    ] = None,
    changes: Annotated[
        list[str] | None,
        option(
            _SWEEP,
            "A field of the waveform or an option of a method, such as resolution=5,20. "
            "May be repeated.",
            "--set",
            metavar="NAME=VALUES",
        ),
    ] = None,
    doppler: Annotated[
        str | None, option(_SWEEP, "The largest shift, if not the channel's own.", metavar="HZ")
    ] = None,
    backoff: Annotated[
        str | None,
        option(_SWEEP, "Add an amplifier that saturates this far above the signal.", metavar="DB"),
    ] = None,
    mcs: Annotated[str | None, option(_PACKETS, f"The scheme; {DEFAULT_SCHEME}.")] = None,
    packet_size: Annotated[str | None, option(_PACKETS, "500.", metavar="BYTES")] = None,
    carrier_offset: Annotated[
        str | None, option(_PACKETS, "Each packet's is within ± this; 0.", metavar="HZ")
    ] = None,
    clock_ppm: Annotated[
        str | None,
        option(_PACKETS, "Each packet's clock error is within ± this; 0.", metavar="PPM"),
    ] = None,
    fractional_delay: Annotated[
        bool, option(_SYMBOLS, "Draw delays between whole chips.", "--fractional-delay")
    ] = False,
    whole_doppler: Annotated[
        bool, option(_SYMBOLS, "Round Doppler shifts to whole subcarriers.", "--whole-doppler")
    ] = False,
    no_pilot: Annotated[
        bool, option(_SYMBOLS, "Data in every bin, for --estimator known.", "--no-pilot")
    ] = False,
    known_noise: Annotated[
        bool, option(_SYMBOLS, "Give the equalizer the true noise level.", "--known-noise")
    ] = False,
) -> dict[str, Any]:
    typed = {name: value for name, value in given(**locals()).items() if value is not False}
    return typed | {"pilot": False} if typed.pop("no_pilot", False) else typed


@grouped(axes=_axes, waveform=waveform_options("paper"))
def simulate(
    context: typer.Context,
    waveform: "Waveform",
    axes: dict[str, Any],
    output: Folder,
    metric: Annotated[
        str, option("Report", "ber, nmse, or loss of packets with --preset sdr.")
    ] = "ber",
    as_json: AsJson = False,
    style: Style = None,
    errors: Annotated[int, option("Run", "Stop a point when this many draws had an error.")] = 100,
    min_draws: Annotated[int, option("Run", "But not before this many draws.")] = 1000,
    max_draws: Annotated[int, option("Run", "And at this many in any case.")] = 100_000,
    seed: Seed = 0,
    workers: Workers = None,
    scheduler: Annotated[
        str | None, option("Run", "Use a Dask cluster's workers.", metavar="ADDRESS")
    ] = None,
) -> None:
    """Sweep a link's settings, and measure its errors. Repeat it to resume, or to add points."""
    from gr_afdm import study
    from gr_afdm.cli.options.trials import make_trials

    trials = make_trials(waveform, metric, axes, context.meta.get("settings"))
    with progress(f"{len(trials)} points", 1) as advance:
        results = study.simulate(
            trials,
            errors=errors,
            min_draws=min_draws,
            max_draws=max_draws,
            seed=seed,
            workers=workers,
            scheduler=scheduler,
            output=output,
            progress=advance,
        )
    _report(results, output, as_json)


def _report(results: "list[Result]", output: Path, as_json: bool) -> None:
    from gr_afdm.study.sweeps.results import abscissa, labels, numbers

    along, rows = abscissa(results), {}
    for label, result in zip(labels(results), results, strict=True):
        name, flat = next(iter(result.measures)), numbers(result)
        key, form, unit = ("nmse_db", ".1f", " dB") if name == "nmse" else (name, ".2e", "")
        value, low, high = (
            "none" if flat[key + end] is None else format(flat[key + end], form)
            for end in ("", "_low", "_high")
        )
        place = f"{result.settings[along]:g}"
        place = f"{place} dB" if along == "snr_db" else f"{along}={place}"
        measured = f"{name if name == 'loss' else name.upper()} {value}{unit} ({low} to {high})"
        rows[f"{label} at {place}"] = f"{measured}, {result.draws:,} draws"
    if (release := results[0].release) == gr_afdm.__version__:
        rows["Written"] = f"{output}: results.csv, results.json, results.png, results.pdf"
    else:
        rows["Read"] = f"{output}, which gr-afdm {release} made"
    points = [{"settings": result.settings, **numbers(result)} for result in results]
    show({"output": str(output), "gr_afdm": release, "points": points}, rows, as_json)
