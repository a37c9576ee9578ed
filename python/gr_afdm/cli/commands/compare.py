"""afdm compare"""

from typing import Annotated, Any

from gr_afdm.cli.commands.reproduce import Folder, Quick, Seed, Workers
from gr_afdm.cli.options.common import measure, option
from gr_afdm.cli.options.figures import Style
from gr_afdm.cli.options.modem import Papr
from gr_afdm.cli.reports.output import progress

_UNKNOWN = "not measured: outside the sweep, or too few packets"
_RACE_SHARE = 0.95  # of the time; the stock link takes the rest


def compare(
    output: Folder,
    quick: Quick = False,
    channel: Annotated[
        str, option("Run", "A profile of afdm channel, or a folder of afdm measure.")
    ] = "rayleigh",
    code: Annotated[str, option("Run", "For all links: convolutional, ldpc or both.")] = "both",
    power: Annotated[str, option("Run", "What is equal for all links: mean or peak.")] = "mean",
    backoff: Annotated[
        float | None, measure("Run", "An amplifier saturates so far above the mean power.", "DB")
    ] = None,
    papr: Papr = None,
    packets: Annotated[int, option("Run", "The most packets that a point sends.")] = 100,
    seed: Seed = 0,
    workers: Workers = None,
    style: Style = None,
) -> None:
    """Race AFDM, OFDM, OTFS and OCDM at equal airtime, and plot their packet loss and raw BER."""
    from gr_afdm import __version__, checks
    from gr_afdm.flowgraphs.stock_ofdm import StockOfdmTrial, silence_logs
    from gr_afdm.link.format.peaks import check_papr
    from gr_afdm.storage.atomic import replace_file
    from gr_afdm.storage.convert import to_csv
    from gr_afdm.storage.guard import results_folder
    from gr_afdm.study.comparison import LOADS, Comparison, stock_figure
    from gr_afdm.study.output.plot import save_figure
    from gr_afdm.study.sweeps.effort import Effort

    codes = [*LOADS] if checks.choice("--code", code, (*LOADS, "both")) == "both" else [code]
    checks.choice("--power", power, ("mean", "peak"))
    checks.integer("--packets", packets, 1, 100_000)
    effort, limit = Effort(quick, seed, workers).checked(), check_papr(papr)
    race = Comparison(channel, packets, power == "peak", backoff, limit)
    notes = {"channel": str(race.channel), "seed": seed, "quick": quick}
    sending = {"power": power, "backoff_db": backoff, "papr": limit}
    run = {"command": "compare", "gr_afdm": __version__, "codes": codes, "packets": packets}
    silence_logs()
    with results_folder(output, run | notes | sending), progress("Packets", 1) as advance:
        racing = effort._replace(progress=lambda share: advance(share * _RACE_SHARE))
        figures, needs = race.run(racing, codes)
        pictures = [save_figure(figure, output, notes | sending)[0] for figure in figures]
        replace_file(output / "summary.csv", to_csv([n | notes | sending for n in needs]).encode())
        stock = stock_figure(effort, race.channel, StockOfdmTrial)
        pictures.append(save_figure(stock, output, notes)[0])
    print(f"The {power} power over the noise at which 10% are lost, with its 95% interval:")
    print("\n".join([*map(_need_text, needs), *map(str, pictures)]))


def _need_text(need: dict[str, Any]) -> str:
    snr, low, high = (
        "?" if need[key] is None else f"{need[key]:.1f}" for key in ("snr_db", "low", "high")
    )
    value = _UNKNOWN if need["snr_db"] is None else f"{snr} dB ({low} to {high})"
    return f"  {need['mcs']:15} ±{need['doppler_hz']:<6.5g} Hz  {need['link']:20} {value}"
