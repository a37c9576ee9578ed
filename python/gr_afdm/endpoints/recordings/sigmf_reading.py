"""Find the samples of a SigMF recording, and read what its metadata say of them.

The sigmf library maps a data file whole and unpacks a compressed archive into memory. So here it
reads only the metadata, and the samples are streamed.
"""

import json
import lzma
import math
import struct
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from itertools import accumulate, islice, pairwise
from pathlib import Path, PurePosixPath
from typing import Any

import sigmf

from gr_afdm import checks
from gr_afdm.endpoints.files import STANDARD, Reader
from gr_afdm.endpoints.recordings import sigmf_fields
from gr_afdm.endpoints.recordings.encodings import Encoding
from gr_afdm.endpoints.recordings.formats import SIGMF_DATA, SIGMF_META
from gr_afdm.endpoints.recordings.layout import Layout, Span, rate_change, stated_by

ORIGIN = "the SigMF metadata"
MAX_METADATA_BYTES = 1 << 26
MAX_CHANNELS = 2
_MAX_MEMBERS = 1000
_KNOWN_EXTENSIONS = ("afdm", "sdrangel")
_ARCHIVE_ERRORS = (
    *(tarfile.TarError, zipfile.BadZipFile, zlib.error, lzma.LZMAError, struct.error),
    *(EOFError, OSError, ValueError, OverflowError, MemoryError, RuntimeError, IndexError),
)


class Member:
    """A file in an archive, read as a `Reader` is."""

    def __init__(self, archive: str, size: int, open_file: Callable[[], Any]) -> None:
        self.name, self._open = archive, open_file
        self._file: Any = None
        self.size: int | None = size

    def read(self, size: int) -> bytes:
        with _unpacking(self.name):
            self._file = self._file or self._open()
            return self._file.read(min(size, self.size or 0))

    def read_into(self, buffer: memoryview) -> int | None:
        data = self.read(len(buffer))
        buffer[: len(data)] = data
        return len(data) or None

    def skip(self, size: int) -> None:
        while size and (passed := len(self.read(min(size, 1 << 20)))):
            size -= passed


def open_samples(
    name: str, stack: ExitStack, forced: Encoding | None = None
) -> tuple[Reader | Member, Layout]:
    """From either file of a pair, their common stem, or an archive. `stack` closes the files.

    Args:
        forced: The encoding to use, whatever the metadata say.
    """
    if name == STANDARD:
        raise ValueError("SigMF cannot come from stdin. Name its file.")
    path = Path(name)
    paired = path.suffix.lower() in (SIGMF_META, SIGMF_DATA)
    data: Reader | Member
    if paired or not (path.exists() or ".sigmf" in path.name.lower()):
        stem = path.with_suffix("") if paired else path
        with Reader(_beside(stem, stem.name + SIGMF_META)) as reader:
            size = MAX_METADATA_BYTES if reader.size is None else reader.size
            metadata = _metadata(name, reader.read(min(size, MAX_METADATA_BYTES + 1)))
        data = stack.enter_context(Reader(_beside(stem, _dataset(metadata, stem.name))))
    else:
        members = _members(name, stack)
        metas = [member for member in members if member.lower().endswith(SIGMF_META)]
        if len(metas) != 1:
            raise ValueError(f"{name} holds {len(metas)} recordings. Unpack it, and name one.")
        metadata = _metadata(name, members[metas[0]].read(MAX_METADATA_BYTES + 1))
        wanted = _dataset(metadata, metas[0][: -len(SIGMF_META)])
        found = [file for member, file in members.items() if member.lower() == wanted.lower()]
        if not found:
            raise ValueError(f"{name} has no samples: {wanted!r} is not in it.")
        data = found[0]
    try:
        return data, _layout(name, metadata, data.size, forced)
    except ValueError as error:  # It quotes a value, which may be of any length.
        text = str(error)
        shown = text if len(text) < 200 else f"{text[:60]}...{text[-60:]}"
        raise ValueError(f"{name}: {shown}") from None


def _beside(stem: Path, name: str) -> Path:
    """A file in the same folder, in whatever letter case."""
    if (exact := stem.parent / name).exists():
        return exact
    for path in stem.parent.iterdir():
        if path.name.lower() == name.lower():
            return path
    raise ValueError(f"{str(exact)!r} is missing. SigMF needs its metadata and its samples.")


def _members(name: str, stack: ExitStack) -> dict[str, Member]:
    with Reader(name) as reader:
        if reader.size is None:
            raise ValueError(f"A SigMF archive cannot come from a pipe. Save {name} as a file.")
        zipped = reader.read(4) == b"PK\3\4"
    files: list[tuple[str, int, Callable[[], Any]]]
    with _unpacking(name):
        if zipped:
            bundle = stack.enter_context(zipfile.ZipFile(name))
            entries = bundle.infolist()[:_MAX_MEMBERS]
            files = [(e.filename, e.file_size, partial(bundle.open, e)) for e in entries]
        else:
            tar = stack.enter_context(tarfile.open(name))  # noqa: SIM115
            plain = [m for m in islice(tar, _MAX_MEMBERS) if m.isfile() and not m.issparse()]
            files = [(m.name, m.size, partial(tar.extractfile, m)) for m in plain]
    members = {PurePosixPath(path).name: Member(name, size, f) for path, size, f in files}
    # macOS adds a hidden file, ._NAME, beside each one.
    return {member: file for member, file in members.items() if not member.startswith("._")}


@contextmanager
def _unpacking(name: str) -> Iterator[None]:
    try:
        yield
    except _ARCHIVE_ERRORS:
        raise ValueError(f"{name} is not a SigMF archive, or it is damaged or cut off.") from None


def _metadata(name: str, text: bytes) -> Any:
    if len(text) > MAX_METADATA_BYTES:
        raise ValueError(f"The metadata of {name} pass {MAX_METADATA_BYTES >> 20} MB. Trim them.")
    try:
        # Only descriptions can be other than ASCII, so a legacy code page does no harm.
        document = json.loads(text.decode(json.detect_encoding(text), "replace"))
        fields, captures = document["global"], document.get("captures") or []
        if not all(isinstance(part, dict) for part in (fields, *captures)):
            raise TypeError
        version = str(fields.get("core:version", "1")).lstrip("v")
        metadata = sigmf.SigMFFile({"global": fields, "captures": captures, "annotations": []})
    except (json.JSONDecodeError, RecursionError) as error:
        raise ValueError(f"The metadata of {name} are not JSON: {error}.") from None
    except (ValueError, TypeError, KeyError, AttributeError):
        raise ValueError(f'The metadata of {name} lack SigMF\'s "global" or "captures".') from None
    if version.partition(".")[0] not in ("0", "1"):
        raise ValueError(f"{name} is SigMF version {version!r:.20}. This release reads version 1.")
    extensions = fields.get("core:extensions")
    for extension in extensions if isinstance(extensions, list) else ():
        needed = isinstance(extension, dict) and extension.get("optional") is False
        if needed and extension.get("name") not in _KNOWN_EXTENSIONS:
            raise ValueError(
                f"{name} needs the SigMF extension {extension.get('name')!r:.40}, which afdm does "
                'not know. If the samples can be read without it, set its "optional" to true.'
            )
    return metadata


def _dataset(metadata: Any, stem: str) -> str:
    named = metadata.get_global_field("core:dataset")
    return PurePosixPath(named).name if named and isinstance(named, str) else stem + SIGMF_DATA


def _layout(name: str, metadata: Any, size: int | None, forced: Encoding | None) -> Layout:
    field, captures = metadata.get_global_field, metadata.get_captures() or [{}]
    datatype = field("core:datatype")
    channels = checks.integer("core:num_channels", field("core:num_channels", 1), 1)
    if isinstance(datatype, str) and datatype.startswith("r") and channels == 2:
        datatype, channels = f"c{datatype[1:]}", 1  # I and Q, as from a stereo WAV file
    encoding = forced or Encoding.of(datatype)
    if channels > MAX_CHANNELS:
        raise ValueError(f"It has {channels:.10g} channels. Save one or two by themselves.")
    rates = _rates(field("core:sample_rate"), captures)
    offset = checks.integer("core:offset", field("core:offset", 0))
    if size is not None:
        size -= checks.integer("core:trailing_bytes", field("core:trailing_bytes", 0))
    spans = _spans(name, captures, offset, channels * encoding.size, size)
    frequencies = tuple(span.frequency for span in spans if span.frequency is not None)
    frequency = frequencies[0] if frequencies else None
    stated = stated_by(ORIGIN, sample_rate=rates[0], frequency=frequency, start_time=spans[0].time)
    stated |= stated_by(ORIGIN, **sigmf_fields.read_extension(name, field))
    # The reader's own `frequency`, which an option may correct, holds until a different one.
    spans = [*_without_repeats(spans, frequency)]
    rates = rates[:1] * (len(spans) - len(rates)) + rates
    return Layout(encoding, stated, _at_one_rate(name, spans, rates), channels, frequencies)


def _rates(stated: Any, captures: list[dict[str, Any]]) -> list[float | None]:
    """Each capture's. SigMF has one rate for them all, but SDRangel states one in each."""
    rates = []
    for capture in captures:
        stated = capture.get("sdrangel:sample_rate") or capture.get("core:sample_rate") or stated
        rates.append(None if stated is None else checks.positive("core:sample_rate", stated))
    return rates


def _at_one_rate(name: str, spans: list[Span], rates: list[float | None]) -> Iterator[Span]:
    for span, rate in zip(spans, rates, strict=True):
        if span.size != 0 and rates[0] and rate and not math.isclose(rate, rates[0], rel_tol=1e-6):
            raise rate_change(name, rates[0], rate)
        yield span


def _spans(
    name: str, captures: list[dict[str, Any]], offset: int, sample_bytes: int, size: int | None
) -> list[Span]:
    """One for each capture, after one for any samples before the first."""
    starts = [checks.integer("core:sample_start", c.get("core:sample_start", 0)) for c in captures]
    headers = [checks.integer("core:header_bytes", c.get("core:header_bytes", 0)) for c in captures]
    hertz = [capture.get("core:frequency") for capture in captures]
    frequencies = [None if f is None else checks.number("core:frequency", f) for f in hertz]
    times = sigmf_fields.read_times(name, captures)
    lost = _lost(captures, starts)
    if any(lost) and not any(times):
        times[0] = 0, 0.0  # The gaps need a time to count from.
    if starts[0] > offset:
        starts, headers = [offset, *starts], [headers[0], 0, *headers[1:]]
        frequencies, times, lost = [None, *frequencies], [None, *times], [0, *lost]
    starts = [*accumulate(starts, max)]
    sizes: list[int | None] = [(end - start) * sample_bytes for start, end in pairwise(starts)]
    used = sum(headers) + (starts[-1] - starts[0]) * sample_bytes
    sizes.append(None if size is None else max(size - used, 0))
    return [*map(Span, headers, sizes, times, frequencies, lost)]


def _lost(captures: list[dict[str, Any]], starts: list[int]) -> list[int]:
    """The samples missing before each capture, by `core:global_index`."""
    missing: list[int] = []  # in all, so far
    for capture, start in zip(captures, starts, strict=True):
        if (index := capture.get("core:global_index")) is None:
            missing.append(missing[-1] if missing else 0)
        else:
            missing.append(checks.integer("core:global_index", index, 0, 1 << 64) - start)
    return [0, *(max(after - before, 0) for before, after in pairwise(missing))]


def _without_repeats(spans: list[Span], frequency: float | None) -> Iterator[Span]:
    for span in spans:
        if span.frequency in (None, frequency):
            yield span._replace(frequency=None)
        else:
            frequency = span.frequency
            yield span
