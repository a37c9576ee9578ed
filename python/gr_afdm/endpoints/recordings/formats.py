"""The formats of recordings, by name and by extension."""

import re
from pathlib import Path

from gr_afdm.endpoints.files import STANDARD

RAW = {
    "cf32": ("cf32_le", None),
    "cf64": ("cf64_le", None),
    "cs32": ("ci32_le", None),
    "cs16": ("ci16_le", None),
    "cu16": ("cu16_le", None),
    "cs8": ("ci8", None),
    "cu8": ("cu8", None),
    "sc16q11": ("ci16_le", 12),
}
"""The formats without a header: SigMF's name for their samples, and any fewer bits in use."""
FILE_META = "gr-meta"
FORMATS = (*RAW, "wav", "npy", "sdriq", "sigmf", FILE_META)
SIGMF_META, SIGMF_DATA = ".sigmf-meta", ".sigmf-data"
DETACHED_HEADERS = ".hdr"

_ALIASES = {
    "cfile": "cf32",
    "fc32": "cf32",
    "fc64": "cf64",
    "ci32": "cs32",
    "sc16": "cs16",
    "ci16": "cs16",
    "sc8": "cs8",
    "ci8": "cs8",
    # Universal Radio Hacker counts the bits of I and Q together.
    "complex": "cf32",
    "complex32s": "cs16",
    "complex32u": "cu16",
    "complex16s": "cs8",
    "complex16u": "cu8",
    # SatDump names one part.
    "f32": "cf32",
    "f64": "cf64",
    "s32": "cs32",
    "s16": "cs16",
    "s8": "cs8",
    "u8": "cu8",
    # PortaPack
    "c16": "cs16",
    "c8": "cs8",
    "rf64": "wav",
    "sigmf-meta": "sigmf",
    "sigmf-data": "sigmf",
    "hdr": FILE_META,
}
_ARCHIVES = (".sigmf.gz", ".sigmf.xz", ".sigmf.zip")
_GQRX = re.compile(r"_\d+_\d+_fc(?![a-z0-9]).*\.raw$", re.IGNORECASE)


def format_of(name: str, override: str | None = None) -> str:
    """One of FORMATS. A stream with no name to go by carries cf32.

    Raises:
        ValueError: The name shows no format, or `override` is not one.
    """
    kind = named_format(name) if override is None else _format_called(override)
    if kind is not None:
        return kind
    problem = f"The name {name} does not show its format"
    if override is not None:
        problem = f"Unknown format {override!r}"
    raise ValueError(f"{problem}. Give --format, with one of: {', '.join(FORMATS)}.")


def named_format(name: str) -> str | None:
    """The format that a name shows, if any."""
    if is_nameless(name) or _GQRX.search(Path(name).name):
        return "cf32"
    return "sigmf" if name.lower().endswith(_ARCHIVES) else _format_called(Path(name).suffix)


def is_nameless(name: str) -> bool:
    """Whether this is stdin, stdout or a device, whose name says nothing of its samples."""
    return name == STANDARD or bool(re.fullmatch(r"/dev/(fd/)?\w+", name))


def _format_called(word: str) -> str | None:
    word = word.lower().lstrip(".")
    return _ALIASES.get(word, word if word in FORMATS else None)
