"""Cut a stream of bytes into payloads."""

from collections.abc import Iterable, Iterator

from gr_afdm import checks
from gr_afdm.link.schemes import MAX_PAYLOAD


def packetize(chunks: Iterable[bytes], size: int, live: bool) -> Iterator[bytes | None]:
    """Payloads of `size` bytes, for `transmitter.feed`. The last may be shorter.

    Args:
        chunks: As from `Reader.chunks`: b"" means that the source is silent for now.
        live: The source is a pipe. What it has sent then goes out whenever it falls silent.
    """
    size = checks.integer("The packet size", size, 1, MAX_PAYLOAD)

    def payloads() -> Iterator[bytes | None]:
        rest = b""
        for chunk in chunks:
            rest += chunk
            whole = len(rest) - len(rest) % size if chunk else len(rest)
            yield from (rest[start : min(start + size, whole)] for start in range(0, whole, size))
            rest = rest[whole:]
            if live:
                yield None
        if rest:
            yield rest

    return payloads()
