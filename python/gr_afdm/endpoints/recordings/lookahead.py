"""A byte stream whose next bytes can be looked at before they are read, even on a pipe."""

from gr_afdm.endpoints.files import STANDARD, Reader


class Lookahead:
    """Wraps a `Reader`, and has its `read`, `read_into` and `skip`."""

    def __init__(self, reader: Reader) -> None:
        self._reader, self._held, self._ended = reader, b"", False
        self.name = "The input" if reader.name == STANDARD else reader.name
        self.size = reader.size
        self.position = 0

    def ready(self, size: int) -> bool:
        """Whether `peek(size)` would return at once. It waits a moment for a silent pipe."""
        if len(self._held) < size and not self._ended:
            buffer = memoryview(bytearray(size - len(self._held)))
            count = self._reader.read_into(buffer)
            self._held, self._ended = self._held + buffer[: count or 0], count is None
        return len(self._held) >= size or self._ended

    def peek(self, size: int) -> bytes:
        """Wait for the next `size` bytes, and leave them unread. Fewer means the end."""
        while not self.ready(size):
            pass
        return self._held[:size]

    def read(self, size: int) -> bytes:
        data = self.peek(size)
        self._held, self.position = self._held[size:], self.position + len(data)
        return data

    def read_into(self, buffer: memoryview) -> int | None:
        if self._held:
            data = self.read(min(len(buffer), len(self._held)))
            buffer[: len(data)] = data
            return len(data)
        count = None if self._ended else self._reader.read_into(buffer)
        self.position += count or 0
        return count

    def read_at(self, distance: int, size: int) -> bytes:
        """Bytes of a regular file from that far past `position`, which stays."""
        return self._reader.read_at(self.position + distance, size)

    def skip(self, size: int) -> None:
        if rest := size - len(self.read(min(size, len(self._held)))):
            self._reader.skip(rest)
            self.position += rest
