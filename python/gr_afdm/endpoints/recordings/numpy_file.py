"""The header of NumPy's .npy files. NumPy parses it; the samples are streamed."""

import io
import math
import tokenize
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib import format as npy

from gr_afdm.endpoints.recordings.encodings import Encoding
from gr_afdm.endpoints.recordings.formats import is_nameless
from gr_afdm.endpoints.recordings.layout import Description, Layout, Span
from gr_afdm.endpoints.recordings.lookahead import Lookahead
from gr_afdm.endpoints.recordings.writing import RecordingWriter

_PARTS = ("f4", "f8", "i1", "i2", "i4", "u1", "u2", "u4")
_MAX_HEADER_BYTES = 10_000  # NumPy's own limit


def is_npy(start: bytes) -> bool:
    """Whether a file that begins with these bytes is one."""
    return start.startswith(npy.MAGIC_PREFIX)


def read_header(source: Lookahead) -> Layout:
    """Read up to the first sample.

    Raises:
        ValueError: It is no .npy file, or its array is not one of samples.
    """
    shape, column_major, dtype = _array_header(source)
    is_complex = dtype.kind == "c"
    part = np.empty(0, dtype).real.dtype if is_complex else dtype
    # The lengths of the axes from the slowest in the file, with I and Q as the last.
    axes = [length for length in (shape[::-1] if column_major else shape) if length != 1]
    in_rows = len(axes) == 2 and axes[0] == 2 < axes[1]
    axes = (axes[::-1] if in_rows else axes or [1]) + [2] * is_complex
    if part.str[1:] not in _PARTS or axes[1:] not in ([2], [2, 2]):
        raise ValueError(
            f"{source.name} holds {dtype!s:.30} of shape {shape!s:.40}. Save complex "
            "samples, with a row or a column for each antenna."
        )
    layout = Layout(Encoding(part, part.itemsize), channels=len(axes) - 1)
    size = math.prod(shape) * dtype.itemsize
    if not in_rows:
        return layout._replace(spans=_spans(source, size))
    if source.size != source.position + size:
        raise ValueError(f"{source.name} has two rows, so it must be a whole file, and not a pipe.")
    return layout._replace(row_bytes=size // 2)


class Interleaved:
    """The bytes of a file whose layout has `row_bytes`, taken from its two rows in turn."""

    def __init__(self, source: Lookahead, layout: Layout) -> None:
        self.name, self._source, self._row_bytes = source.name, source, layout.row_bytes
        self.size: int | None = 2 * layout.row_bytes
        self._item = np.dtype((np.void, layout.channels * layout.encoding.width))
        self._done = 0  # bytes of each row

    def read_into(self, buffer: memoryview) -> int | None:
        size = min(len(buffer) // 2, self._row_bytes - self._done)
        columns = np.frombuffer(buffer[: 2 * size], self._item).reshape(-1, 2)
        for row in range(2):
            data = self._source.read_at(row * self._row_bytes + self._done, size)
            columns[:, row] = np.frombuffer(data, self._item)
        self._done += size
        return 2 * size or None

    def skip(self, size: int) -> None:
        self._done += size // 2


def _array_header(source: Lookahead) -> tuple[tuple[int, ...], bool, np.dtype]:
    start = source.peek(12)
    first_version = start[6:7] == b"\1"
    size = int.from_bytes(start[8:10] if first_version else start[8:12], "little")
    text = io.BytesIO(source.read(min(size, _MAX_HEADER_BYTES) + (10 if first_version else 12)))
    read = npy.read_array_header_1_0 if first_version else npy.read_array_header_2_0
    try:
        npy.read_magic(text)
        shape, column_major, dtype = read(text)
        if min(shape, default=0) >= 0:
            return shape, column_major, dtype
    except (ValueError, TypeError, SyntaxError, RecursionError, MemoryError, tokenize.TokenError):
        pass
    raise ValueError(f"{source.name} is not a .npy file, or its header is damaged.")


def _spans(source: Lookahead, size: int) -> Iterator[Span]:
    yield Span(0, size or None)  # A recorder that was killed leaves a length of 0.
    if source.peek(1):
        raise ValueError(f"{source.name} goes on after its array. Only the array was read.")


class NumpyWriter(RecordingWriter):
    """Writes complex64, with a column for each channel if there are two."""

    def __init__(self, name: str, description: Description) -> None:
        if is_nameless(name) or Path(name).is_fifo():
            raise ValueError("A .npy file starts with its length, so it cannot go to a pipe.")
        super().__init__(name, Encoding.of("cf32_le"), description)

    def header(self, samples: int | None) -> bytes:
        shape = (samples or 0, self.channels)[: 1 + (self.channels > 1)]
        fields: dict[str, Any] = {"descr": "<c8", "fortran_order": False, "shape": shape}
        npy.write_array_header_1_0(text := io.BytesIO(), fields)
        return text.getvalue()
