"""The options of a continuous channel. Each group returns arguments of `continuous_channel`."""

from typing import Annotated, Any

from gr_afdm.cli.options.common import given, grouped, measure, option
from gr_afdm.cli.options.interferers import INTERFERER_HELP, read_interferer
from gr_afdm.cli.options.quantity import quantity

_PANEL, _FAULTS, _ANTENNAS = "Channel", "Interference and radio faults", "Two antennas"
_PROFILES = (
    "awgn, rayleigh (the default), rician, railway, epa, eva, etu, tdl-a, tdl-b, tdl-c, ntn-tdl-a, "
    "ntn-tdl-b, ntn-tdl-c, ntn-tdl-d, highway, highway-nlos, leo, leo-nlos, train; or a folder "
    "that afdm measure wrote."
)


def fading_options(
    profile: Annotated[str | None, option(_PANEL, _PROFILES)] = None,
    paths: Annotated[int | None, option(_PANEL, "How many Rayleigh paths; 5.")] = None,
    path: Annotated[
        list[str] | None,
        option(_PANEL, "A fixed path, such as 2us,-800,-3. Repeat it.", metavar="DELAY,HZ,DB"),
    ] = None,
    doppler: Annotated[
        float | None,
        measure(_PANEL, "A profile's largest shift; 2k, or its standard's.", "DOPPLER"),
    ] = None,
    delay_spread: Annotated[
        float | None, measure(_PANEL, "A profile's longest delay, such as 5us.", "SECONDS")
    ] = None,
    k_factor: Annotated[
        float | None, measure(_PANEL, "Add a direct path, this far above the fading ones.", "DB")
    ] = None,
    doppler_rate: Annotated[
        float | None, measure(_PANEL, "Make every Doppler shift drift.", "HZ/S")
    ] = None,
    pass_time: Annotated[
        float | None,
        measure(_PANEL, "Start this long after a satellite or train is closest.", "SECONDS"),
    ] = None,
    seed: Annotated[int | None, option(_PANEL, "The same seed gives the same draws; 0.")] = None,
) -> dict[str, Any]:
    """What the user gave of the arguments of `seeded_rays`."""
    if path and profile:
        raise ValueError("--path and --profile both describe the channel. Give one of them.")
    example = "delay, Doppler and dB, such as 2us,-800,-3"
    fixed = [_numbers("--path", text, example, "SECONDS", "DOPPLER", "DB") for text in path or ()]
    return given(
        profile=fixed or profile,
        count=paths,
        doppler=doppler,
        max_delay=delay_spread,
        k_factor_db=k_factor,
        doppler_rate=doppler_rate,
        pass_time=pass_time,
        seed=seed,
    )


def fault_options(
    interferer: Annotated[
        list[str] | None, option(_FAULTS, INTERFERER_HELP, metavar="KIND,DB")
    ] = None,
    backoff: Annotated[
        float | None,
        measure(_FAULTS, "Add an amplifier that saturates this far above the signal.", "DB"),
    ] = None,
    phase_noise: Annotated[
        float | None, measure(_FAULTS, "The oscillator's linewidth, such as 20.", "DOPPLER")
    ] = None,
    iq_imbalance: Annotated[
        str | None, option(_FAULTS, "The receiver's, such as 0.5,3.", metavar="DB,DEGREES")
    ] = None,
) -> dict[str, Any]:
    imbalance = None
    if iq_imbalance is not None:
        degrees = iq_imbalance.strip().removesuffix("°").removesuffix("deg")
        imbalance = _numbers("--iq-imbalance", degrees, "dB and degrees: 0.5,3", "DB", "NUMBER")
    return given(
        interferers=[read_interferer(text) for text in interferer] if interferer else None,
        backoff_db=backoff,
        phase_noise=phase_noise,
        iq_imbalance=imbalance,
    )


def _antenna_options(
    antennas: Annotated[
        int | None, option(_ANTENNAS, "2 for a second, with its own fading and noise; 1.")
    ] = None,
    second_gain: Annotated[
        float | None, measure(_ANTENNAS, "Scale the second's samples, noise and all.", "DB")
    ] = None,
    second_snr: Annotated[
        float | None, measure(_ANTENNAS, "The second's SNR, if not --snr.", "DB")
    ] = None,
) -> dict[str, Any]:
    return given(antennas=antennas, second_gain_db=second_gain, second_snr_db=second_snr)


@grouped(fading=fading_options, faults=fault_options, pair=_antenna_options)
def channel_options(
    fading: dict[str, Any],
    faults: dict[str, Any],
    pair: dict[str, Any],
    snr: Annotated[str, option(_PANEL, "The signal-to-noise ratio.", metavar="DB")] = "20",
    carrier_offset: Annotated[
        float | None, measure(_PANEL, "Between the two ends.", "DOPPLER")
    ] = None,
    clock_ppm: Annotated[
        float | None, measure(_PANEL, "The receiver's clock offset.", "PPM")
    ] = None,
) -> dict[str, Any]:
    """The arguments of `continuous_channel`: the SNR, count and seed, and what else was given."""
    offsets = given(carrier_offset=carrier_offset, clock_ppm=clock_ppm)
    basics = {"snr_db": quantity(snr, "DB", "--snr"), "count": 5, "seed": 0}
    return basics | fading | offsets | faults | pair


def _numbers(flag: str, text: str, wanted: str, *units: str) -> list[float]:
    parts = text.split(",")
    if len(parts) != len(units):
        raise ValueError(f"{flag} is {text!r}. Give {wanted}.")
    pairs = zip(parts, units, strict=True)
    return [float(quantity(part, unit, f"A part of {flag}")) for part, unit in pairs]
