"""Open the source or the sink of samples that a name stands for, or two for two antennas."""

import os
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager
from pathlib import Path
from typing import Any

from gr_afdm.endpoints import addresses, files
from gr_afdm.endpoints.pairs import PairReader, PairWriter
from gr_afdm.endpoints.recordings.opening import read_recording, write_recording
from gr_afdm.endpoints.streams import SampleReader, SampleWriter

Names = str | Sequence[str]


def listed(names: Names) -> list[str]:
    """One name or two, as a list. More are refused."""
    names = [names] if isinstance(names, str) else list(names)
    if len(names) not in (1, 2):
        raise ValueError(f"There are {len(names)} names. Give one, or two for two antennas.")
    if len(names) == 2 and names[0] == names[1] and not Path(names[0]).is_file():
        raise ValueError(f"{names[0]} cannot carry both antennas. Name another for the second.")
    return names


@contextmanager
def open_reader(names: Names, override: str | None = None) -> Iterator[SampleReader]:
    """A recording, a pipe or a ZMQ socket. Two of them become the channels of one reader."""
    names = listed(names)
    with ExitStack() as stack:
        readers = [stack.enter_context(_reader(name, override)) for name in names]
        yield readers[0] if len(readers) == 1 else PairReader(names, readers)


@contextmanager
def open_writer(
    names: Names,
    override: str | None,
    sample_rate: float,
    frequency: float | None = None,
    channels: int | None = None,
    **details: Any,
) -> Iterator[SampleWriter]:
    """A recording, a pipe or a ZMQ socket. Two channels go to two of them, or to one SigMF file.

    Args:
        channels: None for as many as there are names.
        details: The other fields of a recording's `Description`.
    """
    names = listed(names)
    if len(names) > (channels := channels or len(names)):
        raise ValueError("There are two outputs, but only one channel. Name one.")
    details["channels"] = channels // len(names)
    with ExitStack() as stack:
        opened = (_writer(name, override, sample_rate, frequency, details) for name in names)
        writers = [stack.enter_context(writer) for writer in opened]
        yield writers[0] if len(writers) == 1 else PairWriter(writers)


def _reader(name: str, override: str | None) -> AbstractContextManager[SampleReader]:
    kind, address = addresses.split(name, "a source of samples here", addresses.ZMQ_INPUTS)
    if kind != addresses.FILE:
        from gr_afdm.endpoints.network.zeromq import ZmqSampleReader

        return ZmqSampleReader(kind, address)
    if name == files.STANDARD and os.isatty(0):
        raise ValueError("There are no samples to read. Give --input, or pipe them in.")
    return read_recording(name, override)


def _writer(
    name: str, override: str | None, rate: float, frequency: float | None, details: dict[str, Any]
) -> AbstractContextManager[SampleWriter]:
    kind, address = addresses.split(name, "a sink of samples here", addresses.ZMQ_OUTPUTS)
    if kind != addresses.FILE:
        from gr_afdm.endpoints.network.zeromq import ZmqSampleWriter

        if details["channels"] > 1:
            raise ValueError(f"{name} can carry only one channel. Give an output for each.")
        return ZmqSampleWriter(kind, address, rate)
    if name == files.STANDARD and os.isatty(files.stdout_descriptor):
        raise ValueError("Samples are not for a terminal. Give --output, or pipe them on.")
    return write_recording(name, override, rate, frequency, **details)
