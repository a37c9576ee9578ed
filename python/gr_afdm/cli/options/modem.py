"""The options that tx, rx, channel and link share."""

import sys
from typing import Annotated

from gr_afdm.cli.options.common import FromSettings, mark_origin, measure, option
from gr_afdm.endpoints.files import STDOUT_NAMES
from gr_afdm.endpoints.recordings.formats import FORMATS
from gr_afdm.link.schemes import KINDS, MAX_PAYLOAD, REDUNDANCY, SCHEMES

ENDS, SAMPLES, PACKETS = "Input and output", "Samples", "Packets"

_SAMPLE_RATE = "Such as 2M. A recording needs it unless its header or its name has one."
_CHIP_RATE = "The same at both ends; by default a recording's own, or half the sample rate."
_SOURCES = (
    "Samples: a recording, - for stdin (the default), uhd:ARGS, osmosdr:ARGS, soapy:ARGS, "
    "zmq-pull:PORT or zmq-sub:PORT. Give it twice for two antennas."
)
Sources = Annotated[list[str] | None, option(ENDS, _SOURCES, "--input")]
SampleRate = Annotated[
    float | None, measure(SAMPLES, _SAMPLE_RATE, "SAMPLE_RATE", callback=mark_origin)
]
ChipRate = Annotated[float | None, measure(SAMPLES, _CHIP_RATE, "CHIP_RATE", callback=mark_origin)]
Format = Annotated[
    str | None,
    option(SAMPLES, f"{', '.join(FORMATS)}; by default the file's own.", "--format"),
]
_SHIFT = "How far above the samples' centre the signal lies."
Shift = Annotated[float, measure(SAMPLES, _SHIFT, "HZ", "--frequency-shift")]
InputShift = Annotated[
    float | None,
    measure(SAMPLES, _SHIFT, "HZ", "--frequency-shift", callback=mark_origin),
]
"""None leaves it to the recording and to --frequency."""
Throttle = Annotated[
    bool, option(SAMPLES, "Keep to the sample rate, as a radio would.", "--throttle")
]
Mcs = Annotated[str, option(PACKETS, f"Modulation and coding: {', '.join(SCHEMES)}.")]
PacketSize = Annotated[
    int,
    measure(PACKETS, f"The bytes of a file or pipe in each packet, 1 to {MAX_PAYLOAD}.", "BYTES"),
]
Gap = Annotated[
    float | None,
    measure(PACKETS, "Silence after each burst, such as 1ms; 128chips.", "TIME_OR_CHIPS"),
]
_WHOLE_FILE = "--whole-file/--no-whole-file"
_SEND_FILE = "Send the input's length, hash and repair packets too: the default for a regular file."
_RECEIVE_FILE = (
    "Take only one checked file, or write every payload as it is. By default, what comes."
)
_REDUNDANCY = f"A whole file's repair packets for each packet of data; {REDUNDANCY}."
_KINDS = f"{', '.join(KINDS)}, in burst format 2. Several, with commas, are sent in turn."
_PAPR = "Lower the peaks to this ratio and send at full scale; auto suits it to the scheme; off."
SendWholeFile = Annotated[bool | None, option(PACKETS, _SEND_FILE, _WHOLE_FILE, show_default=False)]
ReceiveWholeFile = Annotated[
    bool | None, option(PACKETS, _RECEIVE_FILE, _WHOLE_FILE, show_default=False)
]
Redundancy = Annotated[float | None, measure(PACKETS, _REDUNDANCY, "NUMBER", callback=mark_origin)]
Kinds = Annotated[str | None, option(PACKETS, _KINDS, "--waveform", metavar="NAMES")]
Papr = Annotated[str | None, option(PACKETS, _PAPR, metavar="auto|DB|off")]
Taps = Annotated[
    str | None,
    option("Report", "Publish the ZMQ taps here: a port, or HOST:PORT.", metavar="ADDRESS"),
]


def redundancy_for(source: str, whole_file: bool | None, redundancy: float | None) -> float | None:
    """The redundancy to send an input with as a whole file, or None for plain packets."""
    from gr_afdm.endpoints.packets import names_regular_file

    if names_regular_file(source) if whole_file is None else whole_file:
        return REDUNDANCY if redundancy is None else redundancy
    if redundancy is not None and not isinstance(redundancy, FromSettings):
        raise ValueError("--redundancy applies only to a whole file. Add --whole-file.")
    return None


def is_stdout(name: str) -> bool:
    """Whether an output takes stdout, so that the report must go to stderr."""
    return name in STDOUT_NAMES


def shows_payloads(name: str) -> bool:
    """Whether an output is the terminal."""
    return is_stdout(name) and sys.stdout.isatty()
