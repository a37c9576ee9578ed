"""afdm air"""

import math
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer

from gr_afdm.cli.options import modem as shared
from gr_afdm.cli.options.channel import fading_options
from gr_afdm.cli.options.common import AsJson, grouped, measure, option
from gr_afdm.cli.options.quantity import quantity
from gr_afdm.cli.reports.output import show

_AIR, _RADIOS = "Channel", "Radios"
_FOLDER = "Gets the named pipes a-tx.cf32, a-rx.cf32, b-tx.cf32 and b-rx.cf32."
_SNR = "For a burst of afdm tx. Several, with commas, follow each other and then repeat."
_HALF_DUPLEX = "A station hears nothing while it sends."
_SWITCH = "With --half-duplex: the time lost at each end of a turn."


@grouped(fading=fading_options)
def air(
    fading: dict[str, Any],
    folder: Annotated[Path, typer.Argument(help=_FOLDER, show_default=False)],
    snr: Annotated[str, option(_AIR, _SNR, metavar="DB")] = "20",
    snr_period: Annotated[float, measure(_AIR, "The time at each SNR.", "SECONDS")] = 3.0,
    outages: Annotated[
        float, measure(_AIR, "The share of the time with no signal, such as 0.1.", "NUMBER")
    ] = 0.0,
    outage_length: Annotated[float, measure(_AIR, "Of one outage.", "SECONDS")] = 0.01,
    carrier_offset: Annotated[float, measure(_RADIOS, "Between the two ends.", "DOPPLER")] = 0.0,
    delay: Annotated[
        float, measure(_RADIOS, "Of a transmitter's and a receiver's buffers.", "SECONDS")
    ] = 0.0,
    half_duplex: Annotated[bool, option(_RADIOS, _HALF_DUPLEX, "--half-duplex")] = False,
    switch_time: Annotated[float, measure(_RADIOS, _SWITCH, "SECONDS")] = 0.02,
    duration: Annotated[
        float | None, measure(shared.SAMPLES, "End after this much of the signal.", "SECONDS")
    ] = None,
    sample_rate: shared.SampleRate = None,
    chip_rate: shared.ChipRate = None,
    as_json: AsJson = False,
) -> None:
    """Join two stations of `afdm link` through a simulated air, with no radio.

    Give one --tx FOLDER/a-tx.cf32 --rx FOLDER/a-rx.cf32, and the other b's pipes. Either may leave
    and come back. Each direction has its own draw of the paths, scaled to unit power.
    """
    from gr_afdm.flowgraphs.air import AirStation, make_pipes

    pipes = make_pipes(folder)  # first, for stations that start at the same time

    import numpy as np

    from gr_afdm import checks
    from gr_afdm.channel.air import Air, Conditions
    from gr_afdm.channel.profiles import seeded_rays
    from gr_afdm.cli.reports.status import run_with_status
    from gr_afdm.cli.running.rates import Rates
    from gr_afdm.link.format.shaping import POWER
    from gr_afdm.mac.station import step_samples
    from gr_afdm.waveform import Waveform

    waveform, rate = Rates(sample_rate, chip_rate).settle(Waveform.preset("sdr"))
    schedule = [quantity(each, "DB", "--snr") for each in snr.split(",")]
    switch = switch_time if half_duplex else None
    conditions = Conditions(
        schedule, snr_period, outages, outage_length, delay, switch, carrier_offset
    )
    seed = fading.pop("seed", 0)
    rays = [seeded_rays(seed=2 * seed + side, **fading) for side in range(2)]
    rays = [replace(each, gain=each.gain / np.linalg.norm(each.gain)) for each in rays]
    noise = POWER * rate / waveform.chip_rate
    medium = Air(conditions, rays, rate, noise, np.random.default_rng(seed))
    limit = math.inf if duration is None else checks.positive("--duration", duration) * rate
    station = AirStation(medium, pipes, step_samples(waveform, rate), rate, limit)

    def line() -> str:
        return f"{medium.samples / rate:.1f} s  stations: {', '.join(station.present) or 'none'}"

    seconds = run_with_status(station, line)
    values = {"samples": medium.samples, "sample_rate": rate, "seconds": seconds}
    show(values, {"Signal": f"{medium.samples / rate:.3f} s each way"}, as_json)
