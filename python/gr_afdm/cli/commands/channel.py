"""afdm channel"""

import math
import time
from contextlib import ExitStack, suppress
from typing import TYPE_CHECKING, Annotated, Any

from gr_afdm.cli.options import modem as shared
from gr_afdm.cli.options.channel import channel_options
from gr_afdm.cli.options.common import AsJson, SettingsFile, grouped, measure, option
from gr_afdm.cli.reports.output import show, si

if TYPE_CHECKING:
    from gr_afdm.cli.running.propagation import Propagation
    from gr_afdm.endpoints.streams import SampleWriter

_INPUT = "Samples: a recording, - for stdin, zmq-pull:PORT or zmq-sub:PORT."
_OUTPUT = (
    "Samples: a recording, - for stdout (the default), zmq-push:PORT or zmq-pub:PORT. "
    "Give it twice for two antennas."
)
_LEVEL = "The power that --snr refers to. By default it is measured from the input."
_REPLAY = "Use the paths that afdm measure recorded in this folder, in place of a profile."
_TOLERANCE_DB = 0.3
_ROUNDING_SHARE = 0.25  # of the noise, which is 1 dB


@grouped(air=channel_options)
def channel(
    air: dict[str, Any],
    source: Annotated[str, option(shared.ENDS, _INPUT, "--input")] = "-",
    targets: Annotated[list[str] | None, option(shared.ENDS, _OUTPUT, "--output")] = None,
    sample_rate: shared.SampleRate = None,
    chip_rate: shared.ChipRate = None,
    override: Annotated[
        str | None, option(shared.SAMPLES, "The input's, if not its extension's.", "--format")
    ] = None,
    output_format: Annotated[
        str | None, option(shared.SAMPLES, "The output's, if not its extension's.")
    ] = None,
    throttle: shared.Throttle = False,
    level: Annotated[float | None, measure("Channel", _LEVEL, "DBFS")] = None,
    replay: Annotated[str | None, option("Channel", _REPLAY, metavar="DIR")] = None,
    settings: SettingsFile = None,
    as_json: AsJson = False,
) -> None:
    """Pass samples through fading paths, offsets, noise, interferers and radio faults.

    The SNR is the power of the input's signal, without its pauses, over the noise in a band one
    chip rate wide. The power is measured, and so is the chip rate if nothing states it.
    """
    from gr_afdm import checks
    from gr_afdm.channel.replay import Replay
    from gr_afdm.cli.reports.status import status_line
    from gr_afdm.cli.running.ends import open_recording
    from gr_afdm.cli.running.measured_input import can_reopen, quietly
    from gr_afdm.cli.running.propagation import Propagation
    from gr_afdm.cli.running.rates import Rates
    from gr_afdm.cli.running.recorded import DEFAULT
    from gr_afdm.endpoints.samples import open_writer
    from gr_afdm.waveform import Waveform

    power = None if level is None else 10 ** (checks.number("--level", level, -200, 200) / 10)
    opening = source, override, Waveform.preset("sdr"), Rates(sample_rate, chip_rate)
    targets, start = targets or ["-"], time.perf_counter()
    antennas = checks.integer("The number of antennas", air.get("antennas", len(targets)), 1, 2)
    air, to_stdout = air | {"antennas": antennas}, any(map(shared.is_stdout, targets))
    if replay is not None:
        if air.keys() & {"profile", "doppler", "max_delay", "backoff_db"}:
            raise ValueError(
                "--replay gives the paths. Leave out --profile and --path, and any --doppler, "
                "--delay-spread or --backoff."
            )
        air["profile"] = "awgn"
    with ExitStack() as stack:
        reader, waveform, rate = open_recording(stack, *opening)
        if reader.channels > 1:
            raise ValueError(f"{source} has {reader.channels} channels. Give a recording with one.")
        stated = None if reader.origins["chip_rate"] == DEFAULT else waveform.chip_rate
        chain = Propagation(rate, air, power, stated, Replay(replay, rate) if replay else None)
        names = "waveform", "shift", "start_time", "rate_is_guess"
        kept = {name: getattr(reader, name) for name in names}
        opened = open_writer(targets, output_format, rate, reader.frequency, antennas, **kept)
        writer = stack.enter_context(opened)
        if can_reopen([source]):
            with quietly():
                chain.calibrate(open_recording(stack, *opening)[0])
        line = None if to_stdout else lambda: f"{chain.samples / rate:.1f} s"
        with status_line(line) as tick, suppress(KeyboardInterrupt):
            chain.run(reader, writer, throttle, tick)
    values = _values(chain, writer, air, rate) | {"seconds": time.perf_counter() - start}
    values["profile"] = "replay" if replay else values["profile"]
    show(values, _rows(values), as_json, to_stderr=to_stdout)
    noise = chain.power * rate / chain.bandwidth * 10 ** (-air["snr_db"] / 10)
    if noise and writer.rounding_noise > _ROUNDING_SHARE * noise:
        raise ValueError(
            f"The output's integers are too coarse for an SNR of {air['snr_db']:g} dB: rounding "
            f"took {10 * math.log10(1 + writer.rounding_noise / noise):.1f} dB off it. Write cf32."
        )


def _values(
    chain: "Propagation", writer: "SampleWriter", air: dict[str, Any], rate: float
) -> dict[str, Any]:
    """The SNR is the one that the whole input had."""
    level, measured = 10 * math.log10(chain.power), chain.meter.power()
    input_level = None if measured is None else 10 * math.log10(measured)
    error = 0 if input_level is None else input_level - level
    gains = chain.simulator.rays[0].gain
    return {
        "samples": writer.samples,
        "clipped": writer.clipped,
        "sample_rate": rate,
        "chip_rate": chain.bandwidth,
        "profile": air.get("profile", "rayleigh"),
        "snr_db": air["snr_db"] + (error if abs(error) > _TOLERANCE_DB else 0),
        "path_gain_db": 10 * math.log10(float((abs(gains) ** 2).sum())),
        "level_dbfs": level,
        "input_level_dbfs": input_level,
        "antennas": air["antennas"],
        "interferers": [{"kind": k, "level_db": db} for k, db, _ in air.get("interferers", ())],
    }


def _rows(values: dict[str, Any]) -> dict[str, str]:
    profile, gain, level = values["profile"], values["path_gain_db"], values["input_level_dbfs"]
    rows = {
        "Channel": profile if isinstance(profile, str) else "fixed paths",
        "SNR": f"{values['snr_db']:.1f} dB in {si(values['chip_rate'], 'Hz')}, for a signal at "
        f"{values['level_dbfs'] if level is None else level:.1f} dBFS",
        "Signal": f"{values['samples']:,} samples at {si(values['sample_rate'], 'S/s')}",
    }
    if abs(gain) > _TOLERANCE_DB:
        rows["SNR"] += f"; {values['snr_db'] + gain:.1f} dB after these paths"
    if values["antennas"] > 1:
        rows["Signal"] += ", for each of two antennas"
    if others := values["interferers"]:
        rows["Interferers"] = ", ".join("{kind} at {level_db:+g} dB".format(**x) for x in others)
    if values["clipped"]:
        rows["Clipping"] = f"{values['clipped']:,} samples at full scale. Write cf32 to keep them."
    return rows
