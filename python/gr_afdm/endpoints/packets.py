"""Open the source or the sink of payloads that a name stands for."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from gr_afdm.endpoints import addresses
from gr_afdm.endpoints.file_output import FileOutput
from gr_afdm.endpoints.files import Reader
from gr_afdm.endpoints.payloads import PayloadReader, PayloadWriter, packetize, packetize_at_once
from gr_afdm.endpoints.recordings.formats import is_nameless
from gr_afdm.link.whole_file.sender import FileSender, send_file


class _ByteStream(PayloadReader):
    def __init__(self, reader: Reader, size: int) -> None:
        self.size, self._reader, self._packet_size = reader.size, reader, size
        self._payloads = packetize(reader.chunks(), size, reader.size is None)
        self._at_once = self._cut_at_once()

    def __iter__(self) -> Iterator[bytes | None]:
        return self._payloads

    def take(self, now: float) -> bytes | None:
        return next(self._at_once, None)

    def rewind(self) -> bool:
        if self.size is not None:
            self._reader.rewind()
            self._at_once = self._cut_at_once()
        return self.size is not None

    def _cut_at_once(self) -> Iterator[bytes | None]:
        return packetize_at_once(self._reader.chunks(self._packet_size, 0), self._packet_size)


class WholeFile(PayloadReader):
    """The packets of a file, with its length, its hash and repair packets."""

    def __init__(self, sender: FileSender) -> None:
        self.sender, self.size = sender, sender.size

    def __iter__(self) -> Iterator[bytes]:
        return iter(self.sender)


def names_regular_file(name: str) -> bool:
    """Whether a name is a regular file's own, and not that of a pipe, a socket or stdin."""
    is_path = addresses.kind_of(name) == addresses.FILE and not is_nameless(name)
    return is_path and Path(name).is_file()


@contextmanager
def read_payloads(name: str, size: int, redundancy: float | None = None) -> Iterator[PayloadReader]:
    """A file or pipe is cut into payloads of `size` bytes; a datagram or PDU is one payload.

    Args:
        redundancy: If not None, send a whole file, with this many repair packets for each of data.
    """
    allowed = ("udp", "tun", *addresses.ZMQ_INPUTS)
    kind, details = addresses.split(name, "a source of payloads", allowed)
    if kind == addresses.FILE:
        with Reader(name) as reader:
            if redundancy is None:
                yield _ByteStream(reader, size)
                return
            # A file of /proc has no size, and other contents each time.
            source = Path(name) if reader.size and names_regular_file(name) else reader.chunks()
            with send_file(source, size, redundancy) as sender:
                yield WholeFile(sender)
    elif redundancy is not None:
        raise ValueError(f"--whole-file needs a file or a pipe for --input, and {name} is not one.")
    elif kind in addresses.ZMQ_INPUTS:
        from gr_afdm.endpoints.network.zeromq import read_pdus

        with read_pdus(kind, details) as socket:
            yield socket
    else:
        from gr_afdm.endpoints.network.ip import Tun, UdpReader

        with Tun(details) if kind == "tun" else UdpReader(details) as network:
            yield network


@contextmanager
def write_payloads(
    name: str, live: bool, whole_file: bool | None = False, batch: bool = False
) -> Iterator[PayloadWriter]:
    """Payloads go into a file or pipe, or each into one datagram or PDU.

    Args:
        live: The samples cannot wait, so a payload that a socket does not take at once is dropped.
        whole_file, batch: As for `FileOutput`.
    """
    allowed = ("udp", "tun", *addresses.ZMQ_OUTPUTS)
    kind, details = addresses.split(name, "a sink of payloads", allowed)
    if kind == addresses.FILE:
        with FileOutput(name, whole_file, batch) as file:
            yield file
    elif whole_file:
        raise ValueError(f"--whole-file needs a file or a pipe for --output, not {name}.")
    elif kind in addresses.ZMQ_OUTPUTS:
        from gr_afdm.endpoints.network.zeromq import ZmqPduWriter

        with ZmqPduWriter(kind, details, live) as socket:
            yield socket
    elif kind == "udp":
        from gr_afdm.endpoints.network.ip import UdpWriter

        with UdpWriter(details, live) as datagrams:
            yield datagrams
    else:
        from gr_afdm.endpoints.network.ip import Tun

        with Tun(details, sends=False) as interface:
            yield interface.writer


@contextmanager
def both_ways(
    source: str, target: str, size: int, lossless: bool = False
) -> Iterator[tuple[PayloadReader, PayloadWriter]]:
    """A live source and sink. An interface that is both is opened once.

    Args:
        lossless: The link loses nothing and asks the sink's `ready`, so every payload is written as
            it is. Otherwise a whole file from `afdm tx` is recognized.
    """
    if source == target and addresses.kind_of(source) == "tun":
        from gr_afdm.endpoints.network.ip import Tun

        with Tun(source.partition(":")[2]) as interface:
            yield interface, interface.writer
    else:
        live = not (lossless and addresses.kind_of(target) == "zmq-push")
        with (
            read_payloads(source, size) as reader,
            write_payloads(target, live, False if lossless else None) as writer,
        ):
            yield reader, writer
