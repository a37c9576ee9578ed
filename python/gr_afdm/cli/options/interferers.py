"""Read the text of --interferer: KIND,DB and then any NAME=VALUE."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gr_afdm.cli.options.quantity import quantity

if TYPE_CHECKING:
    import numpy as np

INTERFERER_HELP = (
    "tone, ook, fsk, chirp, hopping, impulses, pulses or recording, and its level over the signal: "
    "ook,20 or fsk,15,frequency=260k or recording,0,file=band.sigmf. Repeat it."
)
_UNITS = {"duration": "SECONDS", "on": "SECONDS", "off": "SECONDS", "rate": "SAMPLE_RATE"}
_CHUNK = 1 << 14


def read_interferer(text: str) -> tuple[str, float, dict[str, Any]]:
    """One of the `interferers` of `continuous_channel`. A file's name may hold commas."""
    from gr_afdm.channel.interferers import check_names

    kind, *parts = (part.strip() for part in text.split(",", 2))
    pairs = re.split(r",\s*(?=\w+\s*=)", parts[1]) if len(parts) > 1 else []
    if not parts or not all("=" in pair for pair in pairs):
        raise ValueError(
            f"--interferer is {text!r}. Give a kind, a level in dB and any options, "
            "such as ook,20 or fsk,15,frequency=260k."
        )
    options: dict[str, Any] = {}
    for key, _, value in (pair.partition("=") for pair in pairs):
        check_names(kind.lower(), [key := key.strip().lower()])
        if key in options:
            raise ValueError(f"--interferer {text!r} gives {key} twice. Remove one.")
        unit, name = _UNITS.get(key, "HZ"), f"--interferer's {key}"
        options[key] = value.strip() if key == "file" else float(quantity(value, unit, name))
    if kind.lower() == "recording":
        options = _opened(options.get("file")) | {k: v for k, v in options.items() if k != "file"}
    return kind.lower(), quantity(parts[0], "DB", "--interferer's level"), options


def _opened(name: str | None) -> dict[str, Any]:
    """The options `file` and `rate`, for a recording in any format that `afdm rx` reads."""
    import numpy as np

    from gr_afdm.channel.recorded import Recording
    from gr_afdm.endpoints.recordings.opening import read_recording

    if not name:
        raise ValueError("A recording needs its file: --interferer recording,0,file=band.sigmf")
    path = Path(name).expanduser()
    if name == "-" or (path.exists() and not path.is_file()):
        raise ValueError(f"An interferer's recording is read more than once. {name} is not a file.")

    def chunks() -> "Iterator[np.ndarray]":
        with read_recording(str(path)) as reader:
            shape = (_CHUNK, reader.channels) if reader.channels > 1 else (_CHUNK,)
            while (count := reader.read(out := np.empty(shape, np.complex64))) is not None:
                yield out.reshape(_CHUNK, -1)[:count, 0]

    with read_recording(str(path)) as reader:
        return {"file": Recording(str(path), chunks), "rate": reader.sample_rate}
