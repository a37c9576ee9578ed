"""The options that tune a radio."""

from typing import Annotated, Any

from gr_afdm.cli.options.common import given, mark_origin, measure, option

RADIO = "Radio"

Frequency = Annotated[
    float | None, measure(RADIO, "The carrier, such as 433.92M.", "HZ", callback=mark_origin)
]
Gain = Annotated[
    float | None, measure(RADIO, "By default the lowest to send, and mid-range to receive.", "DB")
]
Antenna = Annotated[str | None, option(RADIO, "The connector, by the driver's name for it.")]
LoOffset = Annotated[
    float | None,
    measure(RADIO, "Put the oscillator, and its spike, this far off the signal.", "HZ"),
]
Ppm = Annotated[
    float | None, measure(RADIO, "How fast the radio's crystal runs, to correct it.", "PPM")
]
Bandwidth = Annotated[
    float | None,
    measure(RADIO, "Of the analog filter; by default sized from the signal and its offset.", "HZ"),
]
Channel = Annotated[
    str | None,
    option(RADIO, "The radio's channel; 0,1 receives on two antennas.", metavar="NUMBER"),
]
Subdevice = Annotated[
    str | None, option(RADIO, "The front ends that the channels use, such as A:B.", metavar="SPEC")
]
ClockSource = Annotated[
    str | None,
    option(RADIO, "The frequency reference, such as external or gpsdo.", metavar="NAME"),
]
TimeSource = Annotated[
    str | None,
    option(RADIO, "The pulse-a-second reference, such as external or gpsdo.", metavar="NAME"),
]
LeadIn = Annotated[
    float | None,
    measure(RADIO, "Silence before each burst; by default 600us on a USRP.", "SECONDS"),
]


def radio_options(
    frequency: Frequency = None,
    gain: Gain = None,
    antenna: Antenna = None,
    lo_offset: LoOffset = None,
    ppm: Ppm = None,
    bandwidth: Bandwidth = None,
    channel: Channel = None,
    subdevice: Subdevice = None,
    clock_source: ClockSource = None,
    time_source: TimeSource = None,
) -> dict[str, Any]:
    """The fields of a `Tuning` that a transmitter and a receiver share."""
    return given(**locals())


def duplex_radio_options(
    tx_frequency: Frequency = None,
    tx_gain: Gain = None,
    tx_antenna: Antenna = None,
    tx_lo_offset: LoOffset = None,
    tx_ppm: Ppm = None,
    tx_bandwidth: Bandwidth = None,
    tx_channel: Channel = None,
    tx_subdevice: Subdevice = None,
    tx_clock_source: ClockSource = None,
    tx_time_source: TimeSource = None,
    tx_lead_in: LeadIn = None,
    rx_frequency: Frequency = None,
    rx_gain: Gain = None,
    rx_antenna: Antenna = None,
    rx_lo_offset: LoOffset = None,
    rx_ppm: Ppm = None,
    rx_bandwidth: Bandwidth = None,
    rx_channel: Channel = None,
    rx_subdevice: Subdevice = None,
    rx_clock_source: ClockSource = None,
    rx_time_source: TimeSource = None,
) -> dict[str, dict[str, Any]]:
    """The fields of a `Tuning` for "tx" and for "rx"."""
    tunings: dict[str, dict[str, Any]] = {"tx": {}, "rx": {}}
    for name, value in given(**locals() | {"tunings": None}).items():
        end, _, field = name.partition("_")
        tunings[end][field] = value
    return tunings
