"""Open a recording in the right format."""

import logging
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from gr_afdm.endpoints.files import Reader
from gr_afdm.endpoints.recordings import file_meta, names, numpy_file, recorders, wav
from gr_afdm.endpoints.recordings.encodings import Encoding
from gr_afdm.endpoints.recordings.formats import (
    DETACHED_HEADERS,
    FILE_META,
    RAW,
    SIGMF_DATA,
    format_of,
    is_nameless,
    named_format,
)
from gr_afdm.endpoints.recordings.layout import Description, Layout, Span, Stated
from gr_afdm.endpoints.recordings.lookahead import Lookahead
from gr_afdm.endpoints.recordings.reading import Bytes, RecordingReader
from gr_afdm.endpoints.recordings.writing import RecordingWriter

log = logging.getLogger("gr_afdm")

_NAME_ROUNDING = 1e-3  # A name may give as few as three digits.
_RAW = {kind: Encoding.of(datatype)._replace(bits=bits) for kind, (datatype, bits) in RAW.items()}
_HEADERS: dict[str, tuple[Callable[[bytes], bool], Callable[[Lookahead], Layout]]] = {
    "wav": (wav.is_wav, wav.read_header),
    "npy": (numpy_file.is_npy, numpy_file.read_header),
    "sdriq": (recorders.is_sdriq, recorders.read_sdriq_header),
}
"""For each format whose header states its encoding: how to recognize that, and how to read it."""
_SIGNATURE_BYTES = 32  # enough to recognize those


@contextmanager
def read_recording(name: str, override: str | None = None) -> Iterator[RecordingReader]:
    """Open a recording. `override` names its format; else its header does, or its extension.

    Raises:
        ValueError: The format is unknown, or a header cannot be read.
        OSError: A file cannot be opened.
    """
    kind = named_format(name) if override is None else format_of(name, override)
    origin = "--format" if override else "the default" if is_nameless(name) else names.ORIGIN
    source: Bytes
    with ExitStack() as stack:
        # A data file alone can be read as bare samples, but not its metadata or an archive.
        if kind == "sigmf" or (named_format(name) == "sigmf" and not _is_sigmf_data(name)):
            from gr_afdm.endpoints.recordings.sigmf_reading import open_samples

            (source, layout), found = open_samples(name, stack, _RAW.get(str(kind))), "sigmf"
        else:
            stream, layout, found = _open_stream(name, kind, override is not None, stack)
            source = numpy_file.Interleaved(stream, layout) if layout.row_bytes else stream
        named = names.read_name(name)
        stated = _merge(name, layout.stated, named)
        stated["format"] = Stated(found, origin if found == kind else "the file's header")
        reader = RecordingReader(source, layout._replace(stated=stated))
        reader.doubts = {key: why for key, why in named.doubts.items() if key not in layout.stated}
        yield reader


def _open_stream(
    name: str, kind: str | None, forced: bool, stack: ExitStack
) -> tuple[Lookahead, Layout, str]:
    """The bytes of anything but SigMF, their layout, and their true format."""

    def opened(path: str) -> Lookahead:
        reader = stack.enter_context(Reader(path))
        reader.widen()
        return Lookahead(reader)

    if name.lower().endswith(DETACHED_HEADERS):
        headers, name = opened(name), name[: -len(DETACHED_HEADERS)]
        kind = kind if forced else named_format(name)
    else:
        headers = None
        if not is_nameless(name) and Path(beside := name + DETACHED_HEADERS).is_file():
            headers = opened(beside)  # Other programs use this extension too.
            headers = headers if file_meta.is_file_meta(_start(headers)) else None
    source = opened(name)
    encoding = _RAW.get(str(kind))
    if source.size is None and headers is None and encoding is not None:
        return source, Layout(encoding, spans=_piped_spans(source, encoding)), str(kind)
    start = b"" if source.size is None or (forced and not encoding) else _start(source)
    forced = forced and encoding is not None
    if (found := _recognized(start) or kind) in _HEADERS:
        layout = _HEADERS[found][1](source)
        if encoding is not None and forced and encoding != layout.encoding:
            log.warning("%s states %s samples; using %s as told.", name, layout.encoding, kind)
            layout = layout._replace(encoding=encoding)
        return source, layout, found
    if file_meta.is_file_meta(start) or (kind == FILE_META and headers is None):
        return source, file_meta.read_headers(source, True, encoding, forced), FILE_META
    if headers is not None:
        return source, file_meta.read_headers(headers, False, encoding, forced), FILE_META
    kind = kind or format_of(name)  # which raises, to ask for --format
    return source, Layout(_RAW[kind], recorders.read_portapack_text(name)), kind


def _is_sigmf_data(name: str) -> bool:
    return name.lower().endswith(SIGMF_DATA)


def _start(source: Lookahead) -> bytes:
    return source.peek(file_meta.HEADER_BYTES)


def _recognized(start: bytes) -> str | None:
    """The format of the header that these bytes begin, if they do."""
    if file_meta.is_file_meta(start):
        return FILE_META
    return next((kind for kind, (is_one, _) in _HEADERS.items() if is_one(start)), None)


def _piped_spans(source: Lookahead, encoding: Encoding) -> Iterator[Span | None]:
    """A pipe may be silent for long, so its first bytes are looked at only once it is running.

    That is too late to use a header's sample rate, but not to keep headers out of the samples.
    """
    while not source.ready(_SIGNATURE_BYTES):
        yield None
    start = source.peek(_SIGNATURE_BYTES)
    if start[:3] in (b"\x09\x07\x02", b"\x07\x07\x02"):  # a PMT dictionary
        start = _start(source)
    if (kind := _recognized(start)) is None:
        yield Span()
        return
    if kind == FILE_META:
        layout = file_meta.read_headers(source, True, encoding, forced=True)
    else:
        layout = _HEADERS[kind][1](source)
    if (layout.encoding, layout.channels) != (encoding, 1):
        raise ValueError(f"{source.name} is {kind}, not bare {encoding}. Give --format {kind}.")
    log.warning("%s starts with a header. To use its values, give --format %s.", source.name, kind)
    yield from layout.spans


def _merge(name: str, header: Mapping[str, Stated], named: names.Named) -> dict[str, Stated]:
    """A header overrides the name, which anyone may have changed."""
    stated = named.stated | dict(header)
    for key in sorted({"sample_rate", "frequency"} & header.keys() & named.stated.keys()):
        inside, outside = header[key].value, named.stated[key].value
        if abs(inside - outside) <= _NAME_ROUNDING * outside or key in named.doubts:
            continue
        if header[key].origin == wav.AUXI_ORIGIN and outside >= 1 << 32:  # too large for the chunk
            stated[key] = named.stated[key]
            continue
        log.warning(
            "The name of %s gives a %s of %.10g, but %s gives %.10g, which is used.",
            *(name, key.replace("_", " "), outside, header[key].origin, inside),
        )
    return stated


def write_recording(
    name: str,
    override: str | None,
    sample_rate: float,
    frequency: float | None = None,
    **details: Any,
) -> RecordingWriter:
    """Start a recording, for a `with` statement. An old file stays until the first samples come.

    Args:
        details: The other fields of a `Description`.
    """
    description = Description(sample_rate, frequency, **details)
    kind = format_of(name, override)
    if kind == "sigmf" or (kind in RAW and named_format(name) == "sigmf"):
        from gr_afdm.endpoints.recordings.sigmf_writing import sigmf_writer

        return sigmf_writer(name, RAW.get(kind, RAW["cf32"])[0], description)
    if kind == "npy":
        return numpy_file.NumpyWriter(name, description)
    if description.channels > 1:
        raise ValueError(f"{name} can hold only one channel. Use SigMF, such as pair.sigmf-meta.")
    if kind == "wav":
        return wav.WavWriter(name, description)
    if kind not in _RAW:
        raise ValueError(f"{name}: afdm reads the format {kind}, but does not write it. Use SigMF.")
    _check_nothing_contradicts(name, sample_rate)
    return RecordingWriter(name, _RAW[kind], description)


def _check_nothing_contradicts(name: str, sample_rate: float) -> None:
    """Bare samples would be read back at the rate that their name or an older file states."""
    named = names.read_name(name)
    stated = {} if "sample_rate" in named.doubts else named.stated
    rate = (stated | recorders.read_portapack_text(name)).get("sample_rate")
    if rate is not None and abs(rate.value - sample_rate) > _NAME_ROUNDING * sample_rate:
        raise ValueError(
            f"{name} would be read at {rate.value:.10g} samples a second, from {rate.origin}, but "
            f"has {sample_rate:.10g}. Name another."
        )
    if not is_nameless(name) and Path(beside := name + DETACHED_HEADERS).is_file():
        with Reader(beside) as headers:
            if file_meta.is_file_meta(headers.read(file_meta.HEADER_BYTES)):
                raise ValueError(
                    f"{name} would be read with the headers in {beside}. Name another."
                )
