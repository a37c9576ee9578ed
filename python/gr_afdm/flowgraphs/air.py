"""Join two stations through a simulated air, by four named pipes in one folder."""

import os
import threading
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from gr_afdm.endpoints.files import Reader, Writer, pipe_closed
from gr_afdm.flowgraphs.runner import BackgroundCall

if TYPE_CHECKING:
    from gr_afdm.channel.air import Air

STATIONS = "a", "b"
_SAMPLE_BYTES = 8
_ABSENT_SECONDS = 0.05  # the time for which `Reader` waits on a silent pipe


def make_pipes(folder: Path) -> list[tuple[Path, Path]]:
    """Each station's --tx and --rx. Pipes that are there already are used."""
    pairs = [(folder / f"{name}-tx.cf32", folder / f"{name}-rx.cf32") for name in STATIONS]
    pipes = [pipe for pair in pairs for pipe in pair]
    if taken := [pipe for pipe in pipes if pipe.exists() and not pipe.is_fifo()]:
        raise ValueError(f"{taken[0]} is there, and is not a named pipe. Name another folder.")
    folder.mkdir(parents=True, exist_ok=True)
    for pipe in pipes:
        if not pipe.exists():
            os.mkfifo(pipe, 0o600)
    return pairs


class _Port:
    """One station's pipes. It is present from its first sample until it closes one of them."""

    def __init__(self, tx: Path, rx: Path, step: int) -> None:
        self._names, self._block = (tx, rx), np.zeros(step, np.complex64)
        self._stack = ExitStack()
        self.reopen()

    def reopen(self) -> None:
        self.close()
        self._reader = self._stack.enter_context(Reader(self._names[0]))
        self._reader.widen()
        self._writer: Writer | None = None
        self._filled, self.present = 0, False

    def close(self) -> None:
        self._stack.close()

    @property
    def full(self) -> bool:
        return self._filled == self._block.nbytes

    def read(self) -> None:
        """Wait briefly for more of the next step."""
        if (count := self._reader.read_into(self._block.data.cast("B")[self._filled :])) is None:
            self.reopen()
        elif count:
            self._filled, self.present = self._filled + count, True

    def take(self) -> np.ndarray:
        """The next step: silence from a station that is absent."""
        self._filled = 0
        return self._block if self.present else np.zeros_like(self._block)

    def write(self, samples: np.ndarray) -> None:
        try:
            if self.present:
                self._writer = self._writer or self._stack.enter_context(Writer(self._names[1]))
                self._writer.write(samples.data)
        except BrokenPipeError:
            pipe_closed.clear()  # A station that leaves does not end the air.
            self.reopen()


class AirStation:
    """Runs an `Air` for `runner.run`. Time starts when both stations have come.

    From then on it waits for each that is present. While one is away, the other hears noise.
    """

    def __init__(
        self, air: "Air", pipes: list[tuple[Path, Path]], step: int, rate: float, samples: float
    ) -> None:
        self._air, self._limit = air, samples
        self._ports = [_Port(tx, rx, step) for tx, rx in pipes]
        self._absent_steps = max(round(_ABSENT_SECONDS * rate / step), 1)
        self._stopped = threading.Event()

    @property
    def present(self) -> list[str]:
        """The names of the stations that are connected."""
        return [name for name, port in zip(STATIONS, self._ports, strict=True) if port.present]

    def start(self) -> None:
        self._running = BackgroundCall(self._run)

    def stop(self) -> None:
        self._stopped.set()

    def wait(self) -> None:
        self._running.ended.wait()
        for port in self._ports:
            port.close()
        self._running.raise_failure()

    def _run(self) -> None:
        ports, steps = self._ports, 0
        while not self._stopped.is_set() and self._air.samples < self._limit:
            # A look for an absent station takes as long as the steps between two looks last.
            looks = steps % self._absent_steps == 0 or not self.present
            for port in ports:
                if not port.full and (port.present or looks):
                    port.read()
            started = self._air.samples or len(self.present) == len(ports)
            if started and self.present and all(port.full for port in ports if port.present):
                heard = self._air.exchange([port.take() for port in ports])
                for port, samples in zip(ports, heard, strict=True):
                    port.write(samples)
                steps += 1
