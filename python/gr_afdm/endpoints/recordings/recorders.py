"""What two recorders state of their samples: SDRangel in a header, and PortaPack in a text file."""

import re
import struct
import zlib
from pathlib import Path

import numpy as np

from gr_afdm.endpoints.files import Reader
from gr_afdm.endpoints.recordings.encodings import Encoding
from gr_afdm.endpoints.recordings.layout import Layout, Stated, stated_by
from gr_afdm.endpoints.recordings.lookahead import Lookahead

# The sample rate, centre frequency, start time and bits; a filler; and the CRC-32 of those.
_SDRIQ = struct.Struct("<IQQI4xI")
_SDRIQ_ENCODINGS = {16: Encoding.of("ci16_le"), 24: Encoding(np.dtype("<i4"), 4, 24)}
_LEAST_MILLISECONDS = 10**11  # Older releases of SDRangel give the time in seconds.
_PORTAPACK_KEYS = {"sample_rate": "sample_rate", "center_frequency": "frequency"}


def is_sdriq(start: bytes) -> bool:
    """Whether a file that begins with these bytes is SDRangel's."""
    if len(start) < _SDRIQ.size:
        return False
    *_, bits, crc = _SDRIQ.unpack_from(start)
    return bits in _SDRIQ_ENCODINGS and crc == zlib.crc32(start[: _SDRIQ.size - 4])


def read_sdriq_header(source: Lookahead) -> Layout:
    """Read up to the first sample."""
    if not is_sdriq(start := source.read(_SDRIQ.size)):
        raise ValueError(
            f"{source.name} has no .sdriq header with a right CRC. To read it as bare samples, "
            "give --format cs16, or cs32 if it has 24 bits."
        )
    rate, frequency, time, bits, _ = _SDRIQ.unpack(start)
    seconds, milliseconds = divmod(time, 1000) if time >= _LEAST_MILLISECONDS else (time, 0)
    stated = stated_by(
        "the .sdriq header",
        sample_rate=float(rate) or None,
        frequency=float(frequency) or None,
        start_time=(seconds, milliseconds / 1000) if seconds else None,
    )
    return Layout(_SDRIQ_ENCODINGS[bits], stated)


def read_portapack_text(name: str) -> dict[str, Stated]:
    """From NAME.TXT, if the samples are NAME.C16 or NAME.C8 and it is there."""
    path = Path(name)
    if path.suffix.lower() not in (".c16", ".c8"):
        return {}
    for text_file in filter(Path.is_file, map(path.with_suffix, (".TXT", ".txt"))):
        with Reader(text_file) as reader:
            text = reader.read(4096).replace(b"\0", b"").decode("latin-1")  # UTF-16 has zeros.
        found = dict(re.findall(r"([a-z_]+) *= *([0-9]{1,12})\b(?![.,])", text))
        values = {ours: float(found.get(key, 0)) or None for key, ours in _PORTAPACK_KEYS.items()}
        return stated_by(text_file.name, **values)
    return {}
